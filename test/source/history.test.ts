import { beforeAll, expect, it } from 'vitest';
import { historyIsBroken } from '../../src/source/index.js';
import { enableCdc, enableChangeTracking, sourceSupports } from '../support/databases.js';
import { countRequests, createSourceWithRowversions, follow, open, select, selectionOf } from './fixture.js';

const { cdc, changeTracking, minActiveRowversion } = sourceSupports;

let database, source;
beforeAll(async () => {
  database = await createSourceWithRowversions();
  source = open(database.url);
});

let tables = 0;
const create = (table) => database.run(`CREATE TABLE ${table} (id int PRIMARY KEY, rv rowversion)`);
const remade = (table) => ({ lost: `dbo.${table} was dropped and made again.`, broken: true });

async function start(choice, enable?) {
  const table = `t${++tables}`;
  await create(table);
  await enable?.(database, [table]);
  return { table, follower: await follow(source, await select(source, table), choice) };
}

it.each(['scan', ...(minActiveRowversion ? ['rowversion'] : [])])(
  'the %s feed notices a table that is made again, even after a window in which it was gone',
  async (choice) => {
    const { table, follower } = await start(choice);
    const before = follower.position;
    await database.run(`DROP TABLE ${table}`);
    follower.position = await source.withWindow([follower], async ({ parts }) => parts[0].next);
    await create(table);
    expect(await follower.advance()).toEqual(remade(table));
    expect(historyIsBroken(before, (await source.startPositions([follower.feed]))[0])).toBe(true);
  },
);

it('a scan position with no marks stays valid, and gains them', async () => {
  const { follower } = await start('scan');
  const marked = follower.position;
  follower.position = { feed: 'scan' };
  await follower.advance();
  expect(follower.position).toEqual(marked);
  expect(marked.objectId).toBe(follower.feed.selection.relation.objectId);
});

it('scans poll for free, and open a window in as many requests for 200 as for one', async () => {
  const [{ follower }, other] = [await start('scan'), await start('scan')];
  const crowd = Array.from({ length: 200 }, (_, n) => ({ ...(n % 2 ? follower : other.follower) }));
  const requestsFor = (followers) => countRequests(() => source.withWindow(followers, async () => undefined));
  expect(await countRequests(() => source.poll(crowd))).toBe(0);
  expect(await requestsFor(crowd)).toBe(await requestsFor([follower]));
});

it('a view that is made again is no break, though a cursor must read it again', async () => {
  const { table } = await start('scan');
  const view = `CREATE VIEW shown AS SELECT id FROM ${table}`;
  await database.run(view);
  const selection = await select(source, 'shown', ['id']);
  const [scan, cursor] = [
    await follow(source, selection, 'scan'),
    await follow(source, selection, { cursor: 'id' }),
  ];
  const query = await follow(
    source,
    selectionOf(await source.describeQuery('SELECT id FROM shown'), ['id']),
    'scan',
  );
  await database.run(`DROP VIEW shown\nGO\n${view}`);

  expect([scan.position.objectId, query.position.objectId]).toEqual([null, null]);
  expect((await scan.advance()).rows).toEqual([]);
  expect(await cursor.advance()).toEqual({ lost: 'dbo.shown was dropped and made again.' });
  expect(historyIsBroken(cursor.position, (await source.startPositions([cursor.feed]))[0])).toBe(false);
});

it.skipIf(!changeTracking || !cdc).each([
  ['changeTracking', enableChangeTracking],
  ['cdc', enableCdc],
])(
  'a table that is made again without %s is a break, and a mere change of feed is none',
  async (choice, enable) => {
    const { table, follower } = await start(choice, enable);
    const scan = await follow(source, follower.feed.selection, 'scan');
    expect(historyIsBroken(follower.position, scan.position)).toBe(false);
    scan.position = follower.position;
    expect(await scan.advance()).toEqual({ lost: expect.stringContaining('is now scan') });

    await database.run(`DROP TABLE ${table}`);
    await create(table);
    expect([await follower.advance(), await scan.advance()]).toEqual([remade(table), remade(table)]);
  },
);
