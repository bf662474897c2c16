import { beforeAll, describe, expect, it } from 'vitest';
import { enableCdc, enableChangeTracking, sourceSupports } from '../support/databases.js';
import {
  chooseFeed,
  collect,
  createSourceWithRowversions,
  follow,
  open,
  readRange,
  select,
  selectionOf,
  settle,
} from './fixture.js';
import { numbers } from '../support/numbers.js';

const nothing = () => undefined;
const { changeTracking, cdc, minActiveRowversion } = sourceSupports;
const withoutSnapshot = (database, tables) => enableChangeTracking(database, tables, { snapshot: false });

const FEEDS = [
  {
    title: 'Change Tracking',
    choice: 'changeTracking',
    enable: enableChangeTracking,
    served: changeTracking,
  },
  {
    title: 'Change Tracking without a snapshot',
    choice: 'changeTracking',
    enable: withoutSnapshot,
    served: changeTracking,
  },
  { title: 'CDC', choice: 'cdc', enable: enableCdc, served: cdc },
  { title: 'rowversion', choice: 'rowversion', enable: nothing, served: minActiveRowversion },
  { title: 'a time cursor', choice: { cursor: 'stamp' }, enable: nothing, served: true },
  { title: 'a number cursor', choice: { cursor: 'serial' }, enable: nothing, served: true },
];

for (const { title, choice, enable, served } of FEEDS) {
  describe.skipIf(!served)(title, () => {
    const tables = ['plain', 'batched', 'repeated', 'moved'];
    let database, source, catalog;
    beforeAll(async () => {
      database = await createSourceWithRowversions();
      for (const table of tables) {
        await database.run(`
          CREATE TABLE ${table} (area varchar(9) NOT NULL, slot bigint NOT NULL, amount decimal(38,18), note nvarchar(max),
            stamp datetime2(6) NOT NULL DEFAULT SYSDATETIME(), serial int NOT NULL DEFAULT 1, rv rowversion,
            PRIMARY KEY (area, slot))
          GO
          INSERT ${table} (area, slot, amount) VALUES ('north', 1, 1), ('north', 2, 2), ('south', 1, 3)`);
      }
      await enable(database, tables);
      source = open(database.url, { batchRows: 4 });
      catalog = await source.readCatalog();
    });
    const start = (table) =>
      follow(source, selectionOf(catalog.relation(table), undefined, ['amount', 'note']), choice);
    const touch = 'stamp = SYSDATETIME(), serial = serial + 1';

    it('gives exact inserts and updates, and deletes where it says so', async () => {
      const follower = await start('plain');
      await database.run(`
        INSERT plain (area, slot, amount, note) VALUES ('east', 9007199254740993, 1000.03, N'倉|庫')
        UPDATE plain SET amount = NULL, ${touch} WHERE area = 'south'
        DELETE plain WHERE slot = 2`);
      expect(await follower.poll()).toBe(false);
      await follower.advance();
      expect(follower.rows()).toEqual([
        ['east', '9007199254740993', '1000.030000000000000000', '倉|庫'],
        ['north', '1', '1.000000000000000000', null],
        ...(follower.feed.seesDeletes ? [] : [['north', '2', '2.000000000000000000', null]]),
        ['south', '1', null, null],
      ]);
      expect(await follower.poll()).toBe(follower.feed.kind !== 'cursor');
    });

    it('gives one large transaction in bounded batches, each key once', async () => {
      const follower = await start('batched');
      await database.run(`BEGIN TRAN
        INSERT batched (area, slot, amount) SELECT 'west', n, 3 FROM ${numbers(10)}
        UPDATE batched SET amount = 9, ${touch}
        UPDATE batched SET amount = 4, ${touch}
        COMMIT`);
      const { rows, batches } = await follower.advance();
      expect(rows.map((row) => row[2])).toEqual(Array(13).fill('4.000000000000000000'));
      expect(batches.map((batch) => batch.rows.length)).toEqual([4, 4, 4, 1]);
    });

    it('gives the same again from a position that was not advanced', async () => {
      const follower = await start('repeated');
      const { position } = follower;
      await database.run(`UPDATE repeated SET area = 'North', ${touch} WHERE area = 'north' AND slot = 1`);
      const first = await follower.advance();
      follower.position = position;
      expect((await follower.advance()).rows).toEqual(first.rows);
      expect(follower.rows()).toEqual(await readRange(source, follower.feed.selection));
    });

    it("does not take another feed's position", async () => {
      const follower = await start('moved');
      follower.position = { feed: 'scan' };
      expect(await follower.poll()).toBe(false);
      expect(await follower.advance()).toEqual({
        lost: expect.stringContaining('The feed of dbo.moved was'),
      });
    });

    it('notices a table that was dropped and made again', async () => {
      const follower = await start('moved');
      await database.run(`DROP TABLE moved
        GO
        CREATE TABLE moved (area varchar(9) NOT NULL, slot bigint NOT NULL, amount decimal(38,18), note nvarchar(max),
          stamp datetime2(6), serial int, rv rowversion, PRIMARY KEY (area, slot))`);
      await enable(database, ['moved']);
      expect(await follower.poll()).toBe(false);
      expect(await follower.advance()).toEqual({
        lost: 'dbo.moved was dropped and made again.',
        broken: true,
      });
    });
  });
}

it('the scan feed stands still, tells of nothing, and takes no other position', async () => {
  const database = await createSourceWithRowversions();
  await database.run('CREATE TABLE t (id int PRIMARY KEY)');
  const source = open(database.url);
  const follower = await follow(source, await select(source, 't'), 'scan');
  const { position } = follower;
  await database.run('INSERT t VALUES (1)');
  expect(await follower.poll()).toBe(true);
  expect((await follower.advance()).batches).toEqual([]);
  expect(follower.position).toEqual(position);

  follower.position = { feed: 'rowversion' };
  expect((await follower.advance()).lost).toContain('was rowversion and is now scan');
});

describe('choosing a feed', () => {
  let database, source;
  beforeAll(async () => {
    database = await createSourceWithRowversions();
    await database.run(`
      CREATE TABLE bare (id int PRIMARY KEY, code int NOT NULL UNIQUE, modified datetime, name varchar(9))
      CREATE TABLE versioned (id int PRIMARY KEY, rv rowversion)
      CREATE TABLE keyless (n int, rv rowversion)
      GO
      CREATE VIEW shown AS SELECT id, rv FROM versioned`);
    source = open(database.url);
  });
  const choose = async (table, choice = 'auto', key?) =>
    chooseFeed(source, await select(source, table, key), choice);

  it('never guesses a cursor, nor trusts the rowversion of a view', async () => {
    expect(await choose('bare')).toMatchObject({
      kind: 'scan',
      reason: expect.stringContaining('no rowversion column'),
    });
    expect((await choose('shown', 'auto', ['id'])).kind).toBe('scan');
    expect((await choose('keyless')).kind).toBe('scan');
  });

  it.each([
    ['bare', 'rowversion', 'FEED_UNAVAILABLE', 'no rowversion column'],
    ['bare', 'cdc', 'FEED_UNAVAILABLE', sourceSupports.cdc ? 'off for the database' : 'CDC'],
    ['bare', { cursor: 'name' }, 'FEED_UNAVAILABLE', 'of type varchar'],
    ['bare', { cursor: 'modifed' }, 'SOURCE_COLUMN_MISSING', 'modifed'],
    ['keyless', { cursor: 'n' }, 'FEED_UNAVAILABLE', 'no key'],
    ['shown', 'changeTracking', 'FEED_UNAVAILABLE', 'not a table'],
  ])('refuses for %s the feed %o', async (table, choice, code, cause) => {
    await expect(choose(table, choice)).rejects.toMatchObject({
      code,
      message: expect.stringContaining(cause),
    });
  });

  it('warns of a cursor with no index, and gives T-SQL that makes one', async () => {
    const { warnings, upgrade } = await choose('bare', { cursor: 'MODIFIED' });
    expect(warnings).toEqual([
      { message: expect.stringContaining('No index'), remedy: expect.stringContaining(upgrade[0]) },
    ]);
    await database.run(upgrade[0]);
    expect((await choose('bare', { cursor: 'modified' })).warnings).toEqual([]);
  });

  it('takes a rowversion only where the server can tell which are committed', async () => {
    expect((await choose('versioned')).kind).toBe(minActiveRowversion ? 'rowversion' : 'scan');
  });

  it.skipIf(!changeTracking || !cdc)('moves up to CDC, and by its own T-SQL to Change Tracking', async () => {
    const { upgrade } = await choose('versioned');
    await enableCdc(database, ['versioned']);
    expect((await choose('versioned')).kind).toBe('cdc');
    await database.run(upgrade.filter((statement) => statement.startsWith('ALTER')).join('\nGO\n'));
    expect(await choose('versioned')).toMatchObject({
      kind: 'changeTracking',
      upgrade: [],
      warnings: [],
      retentionSeconds: 604_800,
    });

    await enableChangeTracking(database, ['bare']);
    await expect(choose('bare', 'changeTracking', ['code'])).rejects.toThrow('not the primary key');
  });

  it.skipIf(!changeTracking || !cdc)('lets feeds of every kind share a window', async () => {
    const selection = await select(source, 'versioned');
    const choices = ['cdc', 'scan', 'changeTracking', { cursor: 'id' }, 'rowversion'];
    const feeds = await source.chooseFeeds(choices.map((choice) => ({ selection, choice })));
    const positions = await source.startPositions(feeds);
    await database.run('INSERT versioned (id) VALUES (5)');
    await settle(source, ...feeds);
    const followers = feeds.map((feed, place) => ({ feed, position: positions[place] }));
    const seen = await source.withWindow(followers, async ({ parts }) => {
      const all = [];
      for (const part of parts)
        all.push([part.next.feed, (await collect(part.changes())).flatMap(({ rows }) => rows)]);
      return all;
    });
    expect(seen).toEqual(feeds.map(({ kind }) => [kind, kind === 'scan' ? [] : [[5]]]));
  });
});
