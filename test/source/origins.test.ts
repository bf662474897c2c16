import { beforeAll, describe, expect, it } from 'vitest';
import { createSource, enableCdc, enableChangeTracking, sourceSupports } from '../support/databases.js';
import { follow, open, select } from './fixture.js';

/** The origins of one window, by key; a deleted key has a minus before it. */
async function originsOf(follower) {
  const { batches } = await follower.advance();
  return Object.fromEntries(
    batches.flatMap(({ rows, deletedKeys, origins }) => [
      ...rows.map((row) => [row[0], origins.get(row)]),
      ...deletedKeys.map((key) => [`-${key[0]}`, origins.get(key)]),
    ]),
  );
}

const insertedOf = async (follower) =>
  Object.fromEntries(Object.entries(await originsOf(follower)).map(([key, { inserted }]) => [key, inserted]));

// CDC does not capture a computed column, so `twice` makes it read from the table.
for (const [title, choice, others] of [
  ['Change Tracking', 'changeTracking', ['n']],
  ['Change Tracking, keys only', 'changeTracking', []],
  ['CDC', 'cdc', ['n']],
  ['CDC, keys only', 'cdc', []],
  ['CDC, read from the table', 'cdc', ['twice']],
]) {
  describe.skipIf(!sourceSupports[choice])(`the origins of ${title}`, () => {
    let database, source;
    beforeAll(async () => {
      database = await createSource();
      await database.run(`CREATE TABLE t (id int PRIMARY KEY, tag int NOT NULL UNIQUE, n int, twice AS n * 2)
        GO
        INSERT t (id, tag) VALUES (1, 1), (2, 2), (3, 3), (4, 4), (5, 5), (6, 6), (7, 7), (8, 8), (9, 9)`);
      await (choice === 'cdc' ? enableCdc : enableChangeTracking)(database, ['t']);
      source = open(database.url, { batchRows: 2 });
    });
    const start = async (key = 'id') => follow(source, await select(source, 't', [key], others), choice);

    it('name the transaction that last changed each key', async () => {
      const follower = await start();
      await database.run(`BEGIN TRAN UPDATE t SET n = 1 WHERE id IN (1, 2); DELETE t WHERE id = 9 COMMIT
        UPDATE t SET n = 2 WHERE id IN (2, 3)`);
      const origins = await originsOf(follower);
      const [first, second] = [origins[1].transaction, origins[3].transaction];
      expect([origins[-9].transaction, origins[2].transaction]).toEqual([first, second]);
      expect(first).not.toBe(second);
    });

    it('tell a key that was inserted since the position from one that was only updated', async () => {
      const follower = await start();
      await database.run(`
        UPDATE t SET n = 3 WHERE id = 1
        UPDATE t SET tag = tag + 100 WHERE id IN (2, 3)
        DELETE t WHERE id = 4; INSERT t (id, tag) VALUES (4, 4); UPDATE t SET tag = 104 WHERE id = 4
        BEGIN TRAN DELETE t WHERE id = 5; INSERT t (id, tag) VALUES (5, 5) COMMIT
        UPDATE t SET id = 16 WHERE id = 6
        INSERT t (id, tag) VALUES (20, 20); UPDATE t SET n = 3 WHERE id = 20
        DELETE t WHERE id = 7`);
      const [yes, no] = [true, false];
      expect(await insertedOf(follower)).toEqual({
        1: no,
        2: no,
        3: no,
        4: yes,
        5: yes,
        '-6': no,
        16: yes,
        20: yes,
        '-7': no,
      });

      await database.run('UPDATE t SET n = 4 WHERE id = 20');
      expect(await insertedOf(follower)).toEqual({ 20: no });
    });

    if (choice === 'cdc') {
      it('take an update that gives a row a key for an insert of that key', async () => {
        const follower = await start('tag');
        await database.run('UPDATE t SET tag = 208 WHERE id = 8; UPDATE t SET id = 11 WHERE tag = 1');
        expect(await insertedOf(follower)).toEqual({ '-8': false, 208: true, 1: false });
      });
    }
  });
}
