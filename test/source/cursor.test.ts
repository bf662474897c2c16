import { beforeAll, describe, expect, it } from 'vitest';
import { createSource } from '../support/databases.js';
import { follow, open, select, selectionOf } from './fixture.js';

let database, source;
beforeAll(async () => {
  database = await createSource();
  source = open(database.url);
});

let tables = 0;
async function start(type, firstValues, options = {}) {
  const table = `t${++tables}`;
  let rows = 0;
  const insert = (...values) =>
    database.run(`INSERT ${table} VALUES ${values.map((value) => `(${++rows}, ${value})`).join(', ')}`);
  await database.run(`CREATE TABLE ${table} (id int PRIMARY KEY, c ${type} NULL)`);
  if (firstValues.length > 0) await insert(...firstValues);
  const follower = await follow(source, await select(source, table), { cursor: 'c', ...options });
  const next = async () => (await follower.advance()).rows.map(([id]) => id);
  return { table, follower, insert, next };
}

it.each([
  ['datetime', `'2024-05-01T10:00:00.007'`],
  ['datetime', `'2024-05-01T10:00:00.003'`],
  ['smalldatetime', `'2024-05-01T10:00:00'`],
  ['datetime2(6)', `'2024-05-01T10:00:00.500003'`],
  ['datetimeoffset(3)', `'2024-05-01T10:00:00.5+05:45'`],
  ['date', `'2024-05-01'`],
  ['bigint', '9007199254740993'],
  ['decimal(20,4)', '-0.0001'],
])('finds a tie in %s at %s, with no overlap', async (type, value) => {
  const { insert, next } = await start(type, [value], { overlap: 0 });
  await insert(value);
  expect(await next()).toEqual([1, 2]);
});

it.each([
  ['datetime', '2024-10-27T02:59:00', '2024-10-27T02:00:01', '2024-10-27T01:00:01'],
  [
    'datetimeoffset(0)',
    '2024-06-01T12:00:00-08:00',
    '2024-06-01T19:50:00+00:00',
    '2024-06-01T23:30:00+05:45',
  ],
  ['date', '2024-05-03', '2024-05-02', '2024-05-01'],
  ['int', '5000', '4000', '3999'],
])('by default finds a late %s behind %s, but leaves old rows alone', async (type, highest, late, old) => {
  const { insert, next } = await start(type, [`'${old}'`, `'${highest}'`]);
  await insert(`'${late}'`);
  expect(await next()).toEqual([2, 3]);
});

it('moves on with the highest value', async () => {
  const { insert, next } = await start('int', [], { overlap: 1 });
  await insert(1, 10);
  expect(await next()).toEqual([1, 2]);
  await insert(20);
  expect(await next()).toEqual([2, 3]);
  expect(await next()).toEqual([3]);
});

it('reads rows with a NULL cursor in every window', async () => {
  const { insert, next } = await start('int', [1, 5000]);
  await insert('NULL');
  expect([await next(), await next()]).toEqual([
    [2, 3],
    [2, 3],
  ]);
});

it('is not carried off by a stamp from the future', async () => {
  const { insert, next } = await start('datetime', [`'2024-01-01'`, `'9999-12-31'`]);
  await next();
  await insert('GETDATE()');
  expect(await next()).toContain(3);
});

it('does not overflow at the start of its type', async () => {
  const { next } = await start('datetime', [`'1753-01-01'`]);
  expect(await next()).toEqual([1]);
});

it('stops reading the overlap once no commit can still be that late', async () => {
  const { follower, insert, next } = await start('datetime2(3)', [`'2024-05-01T10:00:07'`]);
  expect([await next(), await next()]).toEqual([[1], [1]]);
  follower.position.seenAt -= 3 * 3600;
  expect([await next(), await next()]).toEqual([[1], []]);
  await insert(`'2024-05-02T10:00:00'`);
  expect(await next()).toEqual([2]);
  await insert(`'2024-05-02T09:59:00'`);
  expect(await next()).toEqual([2, 3]);
});

it.each([
  ['datetime', '2024-05-02', '2024-05-01', '2024-04-30'],
  ['datetime', '2024-05-02T14:30:07', '2024-05-02', '2024-05-01'],
  ['smalldatetime', '2024-05-02T14:00:00', '2024-05-02T12:00:00', '2024-05-02T11:00:00'],
  [
    'datetimeoffset(0)',
    '2024-05-02T00:00:00+02:00',
    '2024-05-01T00:00:00+02:00',
    '2024-04-30T00:00:00+02:00',
  ],
  ['date', '2024-05-01', '2024-04-01', '2024-03-01'],
  ['int', '20250101', '20241231', '20241230'],
  ['decimal(14,0)', '20240201000100', '20240131235900', '20240131200000'],
  ['bigint', '1714557600000', '1714557000000', '1714550000000'],
])('fits the overlap of a %s at %s to a late %s', async (type, highest, late, old) => {
  const { insert, next } = await start(type, [`'${old}'`, `'${highest}'`]);
  await insert(`'${late}'`);
  expect(await next()).toEqual([2, 3]);
});

it('reads the rows of a whole day all day long, and no longer', async () => {
  const { follower, next } = await start('datetime', [`'2024-05-01'`, `'2024-05-02'`]);
  const after = async (hours) => {
    follower.position.seenAt -= hours * 3600;
    await next();
    return next();
  };
  expect([await after(1), await after(22), await after(4)]).toEqual([[1, 2], [2], []]);
});

describe.each([
  ['decimal(9,0)', 'decimal(9,0)', ['20231230', '20231231', '20240101', '99991231'], ['9000000', '23590000']],
  ['datetime', 'time(0)', ['2023-12-30', '2023-12-31', '2024-01-01', '9999-12-31'], ['09:00', '23:59']],
  ['char(10)', 'int', ['2023-12-30', '2023-12-31', '2024-01-01', '9999-12-31'], ['32400', '86340']],
])('a day as %s and a time as %s', (dayType, timeType, [old, eve, day, never], [early, late]) => {
  it('are followed over midnight, and then from where they stood an overlap ago', async () => {
    const table = `t${++tables}`;
    const insert = (id, ...stamp) => database.run(`INSERT ${table} VALUES (${id}, '${stamp.join("', '")}')`);
    await database.run(`CREATE TABLE ${table} (id int PRIMARY KEY, d ${dayType}, t ${timeType})`);
    for (const row of [
      [1, old, late],
      [2, day, early],
      [3, day, late],
      [9, never, early],
    ])
      await insert(...row);
    const follower = await follow(source, await select(source, table), { cursor: ['d', 't'] });
    const next = async () => (await follower.advance()).rows.map(([id]) => id);
    await insert(4, eve, late);
    expect(await next()).toEqual([2, 3, 4, 9]);
    follower.position.seenAt -= 2 * 3600;
    expect([await next(), await next()]).toEqual([
      [2, 3, 4, 9],
      [3, 9],
    ]);
    follower.position.seenAt -= 2 * 3600;
    expect(await next()).toEqual([2, 3, 9]);
  });
});

it('loses its position when a number starts again from low down', async () => {
  const { table, follower, insert } = await start('int', [9000]);
  await database.run(`DELETE ${table}`);
  await insert(1);
  expect(await follower.advance()).toEqual({ lost: expect.stringContaining('has gone back'), broken: true });
});

it('loses its position when the mapping names another column', async () => {
  const { table, follower } = await start('int', [1]);
  const other = await follow(source, await select(source, table), { cursor: 'id' });
  other.position = follower.position;
  expect(await other.advance()).toEqual({ lost: expect.stringContaining('is now id') });
  other.position.objectId += 1;
  expect((await other.advance()).broken).toBe(true);
});

it('follows a view and a query', async () => {
  const { table, insert } = await start('int', [1, 5000]);
  await database.run(`CREATE VIEW shown AS SELECT id, c FROM ${table}`);
  const relations = [
    (await source.readCatalog()).relation('shown'),
    await source.describeQuery('SELECT id, c FROM shown'),
  ];
  const followers = await Promise.all(
    relations.map((one) => follow(source, selectionOf(one, ['id']), { cursor: 'c' })),
  );
  await insert(5001);
  for (const follower of followers) {
    expect((await follower.advance()).rows).toEqual([
      [2, 5000],
      [3, 5001],
    ]);
  }
});
