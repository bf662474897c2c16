import { describe, expect, it } from 'vitest';
import { cleanUpLater } from '../../support/cleanup.js';
import {
  connectToSource,
  createSource,
  enableChangeTracking,
  sourceEngine,
  sourceSupports,
} from '../../support/databases.js';
import { changeUrl, sharedServer, uniqueName } from '../../support/urls.js';
import { onBabelfish, probing } from './helpers.js';

const SNAPSHOT = 'SET TRANSACTION ISOLATION LEVEL SNAPSHOT; BEGIN TRAN;';
const VERSION = 'SELECT CHANGE_TRACKING_CURRENT_VERSION() AS v';
const LOWEST = `SELECT CHANGE_TRACKING_MIN_VALID_VERSION(OBJECT_ID('t')) AS v`;
const changesSince = (version) =>
  `SELECT id, SYS_CHANGE_OPERATION, SYS_CHANGE_VERSION FROM CHANGETABLE(CHANGES t, ${version}) c ORDER BY id`;

/** A table with rows 1 and 2, and two sessions. */
async function twoSessions({ tracked = true } = {}) {
  const one = probing(await createSource());
  await one.run(
    'CREATE TABLE t (id int PRIMARY KEY, n int, rv rowversion); INSERT t (id, n) VALUES (1, 0), (2, 0)',
  );
  if (tracked) await enableChangeTracking(one, ['t']);
  return [one, probing(await one.connect())];
}

describe.skipIf(onBabelfish)('transactions', () => {
  it('refuses a snapshot at the first read unless the database allows it', async () => {
    const [one] = await twoSessions({ tracked: false });
    await one.run(SNAPSHOT);
    expect(await one.errorOf('SELECT * FROM t')).toBe(3952);
  });

  it.runIf(sourceSupports.memoryOptimized)('refuses a snapshot of a memory-optimized table', async () => {
    const [one] = await twoSessions();
    await one.run('CREATE TABLE m (id int PRIMARY KEY NONCLUSTERED) WITH (MEMORY_OPTIMIZED = ON)');
    await one.run(SNAPSHOT);
    expect(await one.errorOf('SELECT * FROM m')).toBe(41332);
  });

  it('takes a snapshot at the first read, and keeps it', async () => {
    const [one, other] = await twoSessions();
    await one.run(SNAPSHOT);
    await other.run('UPDATE t SET n = 1');
    expect(await one.lines(VERSION)).toEqual(['1']);
    await other.run('UPDATE t SET n = 2');
    expect(await one.lines(`${VERSION} UNION ALL SELECT SUM(n) FROM t`)).toEqual(['1', '2']);
    expect(await one.lines(changesSince(0))).toEqual(['1|U|1', '2|U|1']);
    expect(await one.errorOf('UPDATE t SET n = 3')).toBe(3960);
  });

  it('fails a snapshot that DDL has overtaken', async () => {
    const [one, other] = await twoSessions();
    await one.run(`${SNAPSHOT} SELECT * FROM t`);
    await other.run('ALTER TABLE t ADD more int');
    expect(await one.errorOf('SELECT * FROM t')).toBe(3961);
  });

  it('loses no concurrent update', async () => {
    const sessions = await twoSessions();
    const loop = 'DECLARE @i int = 0; WHILE @i < 50 BEGIN UPDATE t SET n += 1 WHERE id = 1; SET @i += 1 END';
    await Promise.all(sessions.map((session) => session.run(loop)));
    expect(await sessions[0].lines(`SELECT n FROM t WHERE id = 1 UNION ALL ${VERSION}`)).toEqual([
      '100',
      '100',
    ]);
  });

  it('times out on a lock, and picks a deadlock victim', async () => {
    const [one, other] = await twoSessions();
    await one.run('BEGIN TRAN; UPDATE t SET n = 1 WHERE id = 1');
    await other.run('BEGIN TRAN; UPDATE t SET n = 2 WHERE id = 2');
    expect(await other.errorOf('SET LOCK_TIMEOUT 10; DELETE t WHERE id = 1; SET LOCK_TIMEOUT -1')).toBe(1222);
    const outcomes = await Promise.all([
      one.errorOf('DELETE t WHERE id = 2'),
      other.errorOf('DELETE t WHERE id = 1'),
    ]);
    expect(outcomes.sort()).toEqual([1205, 'no error']);
  });

  it('holds MIN_ACTIVE_ROWVERSION at an open transaction', async () => {
    const [one, other] = await twoSessions();
    const lag = 'SELECT CAST(@@DBTS AS bigint) - CAST(MIN_ACTIVE_ROWVERSION() AS bigint) AS lag';
    await one.run('BEGIN TRAN; UPDATE t SET n = n WHERE id = 1');
    await other.run('INSERT t (id) VALUES (3), (4)');
    expect(await other.lines(lag)).toEqual(['2']);
    await one.run('COMMIT');
    expect(await other.lines(lag)).toEqual(['-1']);
    expect(await other.lines('SELECT id FROM t WHERE rv = @@DBTS')).toEqual(['4']);
  });
});

describe.skipIf(onBabelfish)('Change Tracking', () => {
  it('numbers transactions as they commit', async () => {
    const [one, other] = await twoSessions();
    await one.run('BEGIN TRAN; UPDATE t SET n = 1 WHERE id = 1');
    await other.run('BEGIN TRAN; INSERT t (id) VALUES (9); ROLLBACK; DELETE t WHERE id = 2');
    await one.run('COMMIT');
    expect(await one.lines(changesSince(0))).toEqual(['1|U|2', '2|D|1']);
  });

  it('gives one row for a key, relative to the version asked for', async () => {
    const [one] = await twoSessions();
    await one.run(`
      INSERT t (id) VALUES (3), (4); UPDATE t SET n = 1 WHERE id = 3; DELETE t WHERE id IN (1, 4);
      INSERT t (id) VALUES (1); UPDATE t SET id = 5 WHERE id = 2`);
    expect(await one.lines(changesSince(0))).toEqual(['1|U|4', '2|D|5', '3|I|2', '4|D|3', '5|I|5']);
    expect(await one.lines(changesSince(1))).toContain('3|U|2');
    expect(await one.errorOf(changesSince('0 + 1'))).toBe(102);
    expect(await one.errorOf('SELECT * FROM CHANGETABLE(CHANGES t, 0)')).toBe(22104);
  });

  it('gives the version of the last insert, also for a key that was deleted and inserted again', async () => {
    const [one] = await twoSessions();
    await one.run('DELETE t WHERE id = 1; INSERT t (id) VALUES (1); UPDATE t SET n = 1');
    expect(
      await one.lines(`SELECT id, SYS_CHANGE_OPERATION, SYS_CHANGE_VERSION, SYS_CHANGE_CREATION_VERSION
        FROM CHANGETABLE(CHANGES t, 0) c WHERE SYS_CHANGE_CREATION_VERSION > 0`),
    ).toEqual(['1|U|3|2']);
  });

  it('records no deletes for TRUNCATE, and raises the lowest valid version', async () => {
    const [one] = await twoSessions();
    await one.run('UPDATE t SET n = 1; TRUNCATE TABLE t');
    expect([await one.lines(changesSince(0)), await one.lines(LOWEST)]).toEqual([[], ['1']]);
    await one.run('ALTER TABLE t DISABLE CHANGE_TRACKING');
    expect([await one.errorOf(changesSince(0)), await one.lines(LOWEST)]).toEqual([22105, ['NULL']]);
  });

  // A real server would first have to wait for the retention period to pass.
  it.skipIf(sourceEngine !== 'stand-in')('expires changes silently, but not within a snapshot', async () => {
    const [one, other] = await twoSessions();
    await one.run(`DELETE t WHERE id = 1; ${SNAPSHOT} ${VERSION}`);
    await other.run(`EXEC sys.sp_flush_CT_internal_table_on_demand @TableToClean = 'dbo.t'`);
    expect([await other.lines(changesSince(0)), await other.lines(LOWEST)]).toEqual([[], ['1']]);
    expect([await one.lines(changesSince(0)), await one.lines(LOWEST)]).toEqual([['1|D|1'], ['0']]);
  });

  it('goes back with a restore, on a new recovery fork', async () => {
    const [one, other] = await twoSessions();
    const [name, file] = [`[${one.name}]`, `DISK = '${one.name}.bak'`];
    const identity =
      'SELECT family_guid, recovery_fork_guid FROM sys.database_recovery_status WHERE database_id = DB_ID()';
    const [before] = await one.query(identity);
    await other.close();
    await one.run(`DELETE t WHERE id = 1; BACKUP DATABASE ${name} TO ${file} WITH INIT; DELETE t`);
    await one.run(
      `USE master; ALTER DATABASE ${name} SET SINGLE_USER WITH ROLLBACK IMMEDIATE; RESTORE DATABASE ${name} FROM ${file} WITH REPLACE`,
    );
    await one.run(`USE ${name}`);
    expect(await one.lines(`${VERSION} UNION ALL SELECT id FROM t`)).toEqual(['1', '2']);
    const [after] = await one.query(identity);
    expect(after.family_guid).toBe(before.family_guid);
    expect(after.recovery_fork_guid).not.toBe(before.recovery_fork_guid);
  });

  it('needs VIEW CHANGE TRACKING, as tables need SELECT to be seen and read', async () => {
    const [admin, name, password] = [
      await connectToSource(sharedServer('SOURCE')),
      uniqueName('reader'),
      'Read-0nly-pass',
    ];
    await admin.run(`CREATE LOGIN ${name} WITH PASSWORD = '${password}'`);
    cleanUpLater(() => admin.run(`DROP LOGIN ${name}`));
    const [owner] = await twoSessions();
    const url = changeUrl(owner.url, { username: name, password });
    await expect(connectToSource(url)).rejects.toMatchObject({ code: 'ELOGIN' });
    await owner.run(`CREATE USER ${name} FOR LOGIN ${name}`);
    const reader = probing(await connectToSource(url));
    expect([
      await reader.lines('SELECT name FROM sys.tables'),
      await reader.errorOf('SELECT id FROM t'),
    ]).toEqual([[], 229]);
    await owner.run(`GRANT SELECT ON SCHEMA::dbo TO ${name}; DENY SELECT ON t (n) TO ${name}`);
    expect(await reader.lines('SELECT name FROM sys.tables')).toEqual(['t']);
    expect([await reader.errorOf('SELECT n FROM t'), await reader.errorOf('DELETE t')]).toEqual([230, 229]);
    expect([await reader.lines(LOWEST), await reader.errorOf(changesSince(0))]).toEqual([['NULL'], 229]);
    await owner.run(`GRANT VIEW CHANGE TRACKING ON t TO ${name}`);
    expect([await reader.lines(LOWEST), await reader.lines(changesSince(0))]).toEqual([['0'], []]);
  });
});
