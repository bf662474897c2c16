import { beforeAll, describe, expect, it } from 'vitest';
import { cleanUpLater } from '../support/cleanup.js';
import {
  connectToSource,
  createSource,
  enableCdc,
  enableChangeTracking,
  sourceEngine,
  sourceSupports,
} from '../support/databases.js';
import { changeUrl, sharedServer, uniqueName } from '../support/urls.js';
import { waitFor } from '../support/wait.js';
import { chooseFeed, follow, open, readRange, select } from './fixture.js';

const { backup, cdc, changeTracking } = sourceSupports;

describe.skipIf(!changeTracking || !cdc)('a login that has only SELECT', () => {
  const login = uniqueName('reader');
  let database, source;
  beforeAll(async () => {
    const server = await connectToSource(sharedServer('SOURCE'));
    await server.run(`CREATE LOGIN ${login} WITH PASSWORD = 'Only-reads-1'`);
    cleanUpLater(() => server.run(`DROP LOGIN ${login}`));
    database = await createSource();
    await database.run(`
      CREATE TABLE shared (id int PRIMARY KEY, rv rowversion)
      CREATE TABLE hidden (id int PRIMARY KEY)
      CREATE USER ${login} FOR LOGIN ${login}
      GO
      GRANT SELECT ON shared TO ${login}`);
    await enableChangeTracking(database, ['shared']);
    await enableCdc(database, ['shared']);
    source = open(changeUrl(database.url, { username: login, password: 'Only-reads-1' }));
  });

  it('sees only what it was granted', async () => {
    expect((await source.readCatalog()).relations.map(({ label }) => label)).toEqual(['dbo.shared']);
    const hidden = await select(open(database.url), 'hidden');
    await expect(readRange(source, hidden)).rejects.toMatchObject({ code: 'SOURCE_DENIED' });
  });

  it('gets the best feed that it may read, and better ones by the T-SQL that it is given', async () => {
    const selection = await select(source, 'shared');
    let rows = 0;
    const followOne = async () => {
      const follower = await follow(source, selection, 'auto');
      await database.run(`INSERT shared (id) VALUES (${++rows})`);
      expect((await follower.advance()).rows).toEqual([[rows]]);
      return follower.feed;
    };
    const first = await followOne();
    expect(first.kind).toBe('rowversion');

    const { remedy } = await chooseFeed(source, selection, 'cdc').catch((error) => error);
    await database.run(/GRANT.*/.exec(remedy)[0]);
    await database.run((await chooseFeed(source, selection, 'auto')).upgrade.join('\n'));
    expect((await followOne()).kind).toBe('cdc');

    await database.run(first.upgrade.join('\n'));
    expect((await followOne()).kind).toBe('changeTracking');
  });

  it('takes a lost permission for no break, unless the table was truncated too', async () => {
    await database.run(`CREATE TABLE granted (id int PRIMARY KEY)`);
    await enableChangeTracking(database, ['granted']);
    await database.run(`GRANT SELECT, VIEW CHANGE TRACKING ON granted TO ${login}`);
    const follower = await follow(source, await select(source, 'granted'), 'changeTracking');
    await database.run(`INSERT granted VALUES (1); REVOKE VIEW CHANGE TRACKING ON granted FROM ${login}`);
    expect(await follower.advance()).toEqual({ lost: expect.stringContaining('may no longer read') });
    await database.run('TRUNCATE TABLE granted');
    expect((await follower.advance()).broken).toBe(true);
  });
});

it.skipIf(!backup)('notices a restore after new writes have passed the old position', async () => {
  const database = await createSource();
  await database.run(
    'CREATE TABLE t (id int PRIMARY KEY, rv rowversion) CREATE TABLE late (id int PRIMARY KEY)',
  );
  await enableChangeTracking(database, ['t']);
  const server = await connectToSource(sharedServer('SOURCE'));
  await server.run(`BACKUP DATABASE [${database.name}] TO DISK = '${database.name}.bak'`);
  await database.run('INSERT t (id) VALUES (1)');
  const before = open(database.url);
  const identity = await before.identity();
  const followers = [];
  for (const choice of ['changeTracking', 'rowversion', { cursor: 'id' }, 'scan']) {
    followers.push(await follow(before, await select(before, 't'), choice));
  }
  // These would be lost anyway: one has another feed now, and the restore turns the other's tracking off.
  followers.push({ feed: followers[3].feed, position: followers[0].position });
  await enableChangeTracking(database, ['late']);
  followers.push(await follow(before, await select(before, 'late'), 'changeTracking'));
  await before.close();

  await server.run(`ALTER DATABASE [${database.name}] SET SINGLE_USER WITH ROLLBACK IMMEDIATE
    GO
    RESTORE DATABASE [${database.name}] FROM DISK = '${database.name}.bak' WITH REPLACE
    GO
    ALTER DATABASE [${database.name}] SET MULTI_USER`);
  await (await database.connect()).run('INSERT t (id) VALUES (2)\nGO\nINSERT t (id) VALUES (3)');
  const after = open(database.url);
  expect(await after.identity()).toEqual(identity);
  expect(await after.withWindow(followers, async ({ parts }) => parts)).toEqual(
    Array(6).fill({ lost: expect.stringContaining('restored'), broken: true }),
  );
});

// A real server cleans up only after the retention period, which is a minute at least.
it.skipIf(sourceEngine !== 'stand-in')(
  'cleanup expires a table that is behind, and not a quiet one',
  async () => {
    const database = await createSource();
    await database.run('CREATE TABLE busy (id int PRIMARY KEY) CREATE TABLE quiet (id int PRIMARY KEY)');
    await enableChangeTracking(database, ['busy', 'quiet']);
    const source = open(database.url);
    const busy = await follow(source, await select(source, 'busy'), 'auto');
    const quiet = await follow(source, await select(source, 'quiet'), 'auto');
    await database.run('INSERT busy VALUES (1)');
    await quiet.poll();
    await database.run(`EXEC sys.sp_flush_CT_internal_table_on_demand @TableToClean = 'dbo.busy'`);
    expect([await busy.poll(), await quiet.poll()]).toEqual([false, true]);
    expect(await busy.advance()).toEqual({ lost: expect.stringContaining('retention') });
  },
);

it.skipIf(!changeTracking)('a locked table makes a read busy, not silent', async () => {
  const database = await createSource();
  await database.run('CREATE TABLE t (id int PRIMARY KEY)\nGO\nINSERT t VALUES (1)');
  const selection = await select(open(database.url), 't');
  await database.run('BEGIN TRAN SELECT TOP 1 * FROM t WITH (TABLOCKX)');
  const source = open(database.url, { silenceTimeoutMs: 1500 });
  // On a busy machine so short a silence can come first.
  const isBusy = () => readRange(source, selection).catch((error) => error.code === 'SOURCE_BUSY');
  expect(await waitFor(isBusy, 'a lock timeout', 30_000)).toBe(true);
});
