import { beforeAll, describe, expect, it } from 'vitest';
import { createSource, sourceSupports } from '../support/databases.js';
import { numbers } from '../support/numbers.js';
import { follow, open, select } from './fixture.js';

describe.skipIf(!sourceSupports.minActiveRowversion)('the rowversion feed', () => {
  let database, source;
  beforeAll(async () => {
    database = await createSource();
    await database.run(`
      ALTER DATABASE [${database.name}] SET ALLOW_SNAPSHOT_ISOLATION ON
      GO
      CREATE TABLE pay (id int PRIMARY KEY, rv rowversion)
      CREATE TABLE rev (id int PRIMARY KEY, n int, rv timestamp)
      GO
      CREATE INDEX by_version ON rev (rv)
      INSERT rev (id, n) SELECT n, 0 FROM ${numbers(300)}
      GO
      CREATE VIEW shown AS SELECT id, n, rv FROM rev`);
    source = open(database.url);
  });

  it('does not pass a writer that is still open', async () => {
    const follower = await follow(source, await select(source, 'pay'), 'rowversion');
    const slow = await database.connect();
    await slow.run('BEGIN TRAN INSERT pay (id) VALUES (1)');
    await database.run('INSERT pay (id) VALUES (2)');
    expect(await follower.poll()).toBe(false);
    expect((await follower.advance()).rows).toEqual([[2]]);
    await slow.run('COMMIT');
    await follower.advance();
    expect(follower.rows()).toEqual([[1], [2]]);
  });

  it.each(sourceSupports.origins ? ['rev', 'shown'] : ['rev'])(
    'reads only the row of %s that changed',
    async (name) => {
      const follower = await follow(source, await select(source, name, ['id']), 'rowversion');
      await database.run('UPDATE rev SET n = 1 WHERE id = 9');
      expect((await follower.advance()).rows).toEqual([[9, 1]]);
      expect((await follower.advance()).rows).toEqual([]);
    },
  );

  it('advances an indexed table quietly while another is busy', async () => {
    const follower = await follow(source, await select(source, 'rev'), 'rowversion');
    const { from } = follower.position;
    await database.run('INSERT pay (id) VALUES (3)');
    expect(await follower.poll()).toBe(true);
    expect(follower.position.from > from).toBe(true);
    await database.run('UPDATE rev SET n = 2 WHERE id = 1');
    expect(await follower.poll()).toBe(false);
  });

  it.each([{ from: '00000000ffffffff' }, { fork: 'another' }])(
    'takes the position %o for a restore',
    async (part) => {
      const follower = await follow(source, await select(source, 'rev'), 'rowversion');
      Object.assign(follower.position, part);
      expect(await follower.poll()).toBe(false);
      expect((await follower.advance()).lost).toContain('restored');
    },
  );
});
