import { beforeAll, describe, expect, it } from 'vitest';
import { createSource, enableCdc, sourceSupports } from '../support/databases.js';
import { waitFor } from '../support/wait.js';
import { follow, open, readRange, select, settle } from './fixture.js';

describe.skipIf(!sourceSupports.cdc)('the CDC feed', () => {
  let database, source;
  beforeAll(async () => {
    database = await createSource();
    await database.run(`
      CREATE TABLE seat (id int PRIMARY KEY, tag char(1) NOT NULL UNIQUE)
      CREATE TABLE line (id int PRIMARY KEY, q int NOT NULL, total AS q * 5)
      CREATE TABLE note (id int PRIMARY KEY, n int, body text NOT NULL)
      CREATE TABLE sku (id int PRIMARY KEY, n int)
      CREATE TABLE purged (id int PRIMARY KEY)
      CREATE TABLE toggled (id int PRIMARY KEY)
      CREATE TABLE quiet (id int PRIMARY KEY)
      GO
      INSERT seat VALUES (1, 'a'), (2, 'b'), (3, 'c')
      INSERT line (id, q) VALUES (1, 2), (2, 2)
      INSERT note VALUES (1, 0, 'x'), (2, 0, 'y')
      INSERT sku VALUES (1, 1), (2, 2)`);
    await enableCdc(database, ['seat', 'line', 'note', 'sku', 'purged', 'toggled', 'quiet']);
    source = open(database.url, { batchRows: 1 });
  });
  const start = async (table, key?) => follow(source, await select(source, table, key), 'cdc');
  const naming = (table, instance) =>
    `@source_schema = N'dbo', @source_name = N'${table}', @capture_instance = N'${instance}'`;

  it('never gives half of a deferred update as a delete, even one row to a batch', async () => {
    const [byId, byTag] = [await start('seat'), await start('seat', ['tag'])];
    await database.run('UPDATE seat SET id = id + 1; UPDATE seat SET tag = CHAR(ASCII(tag) + 1)');
    expect(await byId.advance()).toMatchObject({
      rows: [
        [2, 'b'],
        [3, 'c'],
        [4, 'd'],
      ],
      deletedKeys: [[1]],
    });
    expect(await byTag.advance()).toMatchObject({
      rows: [
        ['b', 2],
        ['c', 3],
        ['d', 4],
      ],
      deletedKeys: [['a']],
    });
  });

  it.skipIf(!sourceSupports.commandOrder)('reads a computed column from the table, and says so', async () => {
    const follower = await start('line');
    expect(follower.feed.warnings[0].message).toContain('total');
    await database.run('UPDATE line SET q = 3; DELETE line WHERE id = 2');
    expect(await follower.advance()).toMatchObject({ rows: [[1, 3, 15]], deletedKeys: [[2]] });
  });

  it('keeps a large value that an update did not touch', async () => {
    const follower = await start('note');
    await database.run('UPDATE note SET n = 1 WHERE id = 1; DELETE note WHERE id = 2');
    expect(await follower.advance()).toMatchObject({ rows: [[1, 1, 'x']], deletedKeys: [[2]] });
  });

  it('follows a column that its instance lacks, and then moves to a new instance without a gap', async () => {
    await database.run('ALTER TABLE sku ADD grade int NOT NULL DEFAULT 7');
    const follower = await start('sku');
    await database.run('UPDATE sku SET n = 5 WHERE id = 1');
    await database.run(`EXEC sys.sp_cdc_enable_table ${naming('sku', 'sku_2')}, @role_name = NULL`);
    await database.run('UPDATE sku SET grade = 8, n = 6 WHERE id = 2');
    expect((await follower.advance()).rows).toEqual([
      [1, 5, 7],
      [2, 6, 8],
    ]);

    await database.run(`EXEC sys.sp_cdc_disable_table ${naming('sku', 'dbo_sku')}`);
    await database.run('UPDATE sku SET grade = 9 WHERE id = 1');
    expect((await follower.advance()).rows).toEqual([[1, 5, 9]]);
    expect(follower.rows()).toEqual(await readRange(source, follower.feed.selection));
  });

  it('loses a position that cleanup has passed, but not that of a quiet table that was polled', async () => {
    const [behind, quiet] = [await start('purged'), await start('quiet')];
    await database.run('INSERT purged VALUES (1)\nGO\nINSERT purged VALUES (2)');
    expect(await quiet.poll()).toBe(true);
    for (const instance of ['dbo_purged', 'dbo_quiet']) {
      await database.run(`EXEC sys.sp_cdc_cleanup_change_table @capture_instance = N'${instance}',
        @low_water_mark = 0x${quiet.position.lsn}, @threshold = 5000`);
    }
    expect([await behind.poll(), await quiet.poll()]).toEqual([false, true]);
    expect(await behind.advance()).toEqual({ lost: expect.stringContaining('were purged') });
  });

  it('notices capture being turned off and on', async () => {
    const follower = await start('toggled');
    await database.run(`EXEC sys.sp_cdc_disable_table ${naming('toggled', 'dbo_toggled')}`);
    expect(await follower.advance()).toEqual({ lost: expect.stringContaining('no longer on') });
    await database.run('INSERT toggled VALUES (1)');
    await enableCdc(database, ['toggled']);
    expect(await follower.advance()).toEqual({ lost: expect.stringContaining('off and on'), broken: true });
  });

  it.each([{ lsn: 'f'.repeat(20) }, { fork: 'another' }])(
    'takes the position %o for a restore',
    async (part) => {
      const follower = await start('quiet');
      Object.assign(follower.position, part);
      expect(await follower.advance()).toEqual({ lost: expect.stringContaining('restored'), broken: true });
    },
  );

  it('tells a stopped capture job from an idle database, and goes on when it runs again', async () => {
    const follower = await start('quiet');
    const impatient = open(database.url, { silenceTimeoutMs: 1000 });
    await database.run(`EXEC sys.sp_cdc_stop_job @job_type = N'capture'\nGO\nINSERT quiet VALUES (1)`);

    const failsAsStopped = (work) =>
      waitFor(
        () =>
          work().then(
            () => 'no failure',
            (error) => error.code === 'CAPTURE_STOPPED' && error.code,
          ),
        'a verdict',
      );
    expect(await failsAsStopped(() => settle(impatient, follower.feed))).toBe('CAPTURE_STOPPED');
    expect(await waitFor(() => impatient.poll([follower]), 'a poll')).toEqual([{ quiet: false }]);
    const window = () => impatient.withWindow([follower], ({ parts }) => Promise.resolve(parts));
    expect(await failsAsStopped(window)).toBe('CAPTURE_STOPPED');
    await expect(source.awaitCapture([follower.feed], AbortSignal.timeout(50))).rejects.toMatchObject({
      code: 'INTERRUPTED',
    });

    await database.run(`EXEC sys.sp_cdc_start_job @job_type = N'capture'`);
    expect((await follower.advance()).rows).toEqual([[1]]);
  });

  it('notices capture being turned off for the database, and gives no new position', async () => {
    const follower = await start('quiet');
    await database.run('EXEC sys.sp_cdc_disable_db');
    expect((await follower.advance()).lost).toContain('no longer on');
    await expect(source.startPositions([follower.feed])).rejects.toMatchObject({ code: 'FEED_UNAVAILABLE' });
  });
});
