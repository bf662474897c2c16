import { beforeAll, describe, expect, it } from 'vitest';
import { keyText } from '../../src/source/index.js';
import { createSource, sourceSupports } from '../support/databases.js';
import { numbers } from '../support/numbers.js';
import { open, readKeys, readRange, select, selectionOf, sorted } from './fixture.js';

const ROWS = 23;
const two = `RIGHT('0' + CAST(n AS varchar(2)), 2)`;
const scattered = `RIGHT('0' + CAST(n * 7 % 23 AS varchar(2)), 2)`;
const mixedCase = `CASE n % 3 WHEN 0 THEN 'a-' WHEN 1 THEN 'B' ELSE 'A' END + ${scattered}`;

const typed = (value, type) => (type.includes('char') ? value : `CAST(${value} AS ${type})`);

/** The columns of a key, and their values for the number `n`. */
const KEYS = [
  [['int'], ['n - 10']],
  [['tinyint'], ['n * 11']],
  [['bigint'], ['9007199254740990 + n']],
  [['int'], ['CASE n WHEN 23 THEN 2147483647 ELSE n END']],
  [['decimal(38,20)'], ['9007199254740992 + n * 0.00000000000000000001']],
  [['money'], ['922337203685477 + n * 0.0001']],
  [['float'], ['n / 7e0']],
  [['real'], ['n / 7e0']],
  [['char(8)'], [mixedCase]],
  [['varchar(8) COLLATE Cyrillic_General_CI_AS'], [`CASE n % 2 WHEN 0 THEN N'ж' ELSE N'Я' END + ${two}`]],
  [['nvarchar(8)'], [`CASE n % 2 WHEN 0 THEN N'倉' ELSE N'é' END + ${two}`]],
  [['varbinary(4)'], ['CAST(n * 7919 AS binary(4))']],
  [['uniqueidentifier'], [`${two} + 'aa0000-0000-0000-0000-' + ${scattered} + '0000000000'`]],
  [['date'], [`'2024-01-' + ${two}`]],
  [['smalldatetime'], [`'2024-01-01T10:' + ${two} + ':00'`]],
  [['datetime'], [`'2024-01-01T10:00:00.' + ${two} + CASE n % 2 WHEN 0 THEN '3' ELSE '7' END`]],
  [['datetime2(7)'], [`'2024-01-01T10:00:00.12345' + ${two}`], 'sevenDigits'],
  [['time(6)'], [`'10:00:00.1234' + ${two}`]],
  [
    ['datetimeoffset(3)'],
    [`'2024-01-01T10:' + ${two} + CASE n % 2 WHEN 0 THEN ':00+05:00' ELSE ':00-03:00' END`],
  ],
  [['hierarchyid'], [`'/' + CAST(n AS varchar(2)) + '/'`], 'hierarchyid'],
  [
    ['varchar(9)', 'bit', 'int'],
    [`CASE n % 3 WHEN 0 THEN 'north' WHEN 1 THEN 'NORTH' ELSE 'east' END`, 'n % 2', 'n'],
  ],
];

let database, source;
beforeAll(async () => {
  database = await createSource();
  source = open(database.url);
});

async function readEachRange(selection, rowsEach) {
  const ranges = await source.cutRanges(selection, rowsEach);
  expect([ranges[0].after, ranges.at(-1).upTo]).toEqual([null, null]);
  const parts = [];
  for (const range of JSON.parse(JSON.stringify(ranges)))
    parts.push(await readRange(source, selection, range));
  return parts;
}

describe('a key of', () => {
  const isServed = (needs) => needs === undefined || sourceSupports[needs];
  let catalog;
  beforeAll(async () => {
    for (const [table, [types, values, needs]] of KEYS.entries()) {
      if (!isServed(needs)) continue;
      const columns = types.map((type, place) => `k${place} ${type} NOT NULL`).join(', ');
      await database.run(`
        CREATE TABLE t${table} (${columns}, n int, PRIMARY KEY (${types.map((_, place) => `k${place}`).join(', ')}))
        GO
        INSERT t${table} SELECT ${values.map((value, place) => typed(value, types[place])).join(', ')}, n FROM ${numbers(ROWS)}`);
    }
    catalog = await source.readCatalog();
  });

  for (const [table, [types, values, needs]] of KEYS.entries()) {
    it.skipIf(!isServed(needs))(
      `${types.join(', ')} as ${values[0]} is cut evenly and looked up`,
      async () => {
        const selection = selectionOf(catalog.relation(`t${table}`));
        const parts = await readEachRange(selection, 5);
        expect(parts.map((part) => part.length)).toEqual([5, 5, 5, 5, 3]);
        expect(new Set(parts.flat().map((row) => row.at(-1))).size).toBe(ROWS);

        const some = parts.map((part) => part[1]);
        expect(
          await readKeys(
            source,
            selection,
            some.map((row) => keyText(selection, row)),
          ),
        ).toEqual(sorted(some));
      },
    );
  }

  it('a small table gives one range', async () => {
    expect(await source.cutRanges(selectionOf(catalog.relation('t3')), ROWS)).toEqual([
      { after: null, upTo: null },
    ]);
  });

  it('text is matched as the source matches it', async () => {
    const selection = selectionOf(catalog.relation(`t${KEYS.length - 1}`));
    const keys = [
      ['North ', 'true', '1'],
      ['north', 'true', '1'],
      ['north', 'true', '99'],
      ["'; --", 'true', '1'],
    ];
    expect(await readKeys(source, selection, keys)).toEqual([['NORTH', true, 1, 1]]);
    expect(await readKeys(source, selection, [])).toEqual([]);
  });
});

it('cuts a key that no index backs into a few ranges, and loses no row with NULL in it', async () => {
  await database.run(`CREATE TABLE heap (a int, b int)
    GO
    INSERT heap SELECT NULLIF(n / 10, 4), NULLIF(n % 10, 3) FROM ${numbers(100)}`);
  const selection = await select(source, 'heap', ['a', 'b']);
  const parts = await readEachRange(selection, 2);
  expect(parts.length).toBeGreaterThan(8);
  expect(parts.length).toBeLessThanOrEqual(16);
  expect(sorted(parts.flat())).toEqual(await readRange(source, selection));
  expect(await source.cutRanges({ ...selection, key: [] }, 2)).toHaveLength(1);
});

describe.runIf(sourceSupports.nullKeys)('a unique key that allows NULL', () => {
  const THREE = '(SELECT 1 AS v UNION ALL SELECT 2 UNION ALL SELECT NULL)';
  beforeAll(() =>
    database.run(`
      CREATE TABLE single (a int NULL UNIQUE)
      CREATE TABLE triple (a int NULL, b varchar(5) NULL, c int NULL, UNIQUE (a, b, c))
      CREATE TABLE worded (a nvarchar(9) NULL UNIQUE)
      GO
      INSERT single SELECT NULLIF(n, 12) FROM ${numbers(12)}
      INSERT triple SELECT a.v, b.v, c.v FROM ${THREE} AS a CROSS JOIN ${THREE} AS b CROSS JOIN ${THREE} AS c
      INSERT worded VALUES (NULL), (N''), (N'NULL'), (NCHAR(127) + N'null')`),
  );

  describe.each([
    ['single', ['a'], 12],
    ['triple', ['a', 'b', 'c'], 27],
    ['worded', ['a'], 4],
  ])('in %s', (table, key, count) => {
    it.each([1, 2, 5])('is cut into ranges of %i that hold each row once', async (rowsEach) => {
      const selection = await select(source, table, key);
      const parts = await readEachRange(selection, rowsEach);
      expect(parts.flat()).toHaveLength(count);
      expect(sorted(parts.flat())).toEqual(await readRange(source, selection));
      expect(Math.max(...parts.map((part) => part.length))).toBeLessThanOrEqual(rowsEach);
    });

    it('is looked up, alone and among others', async () => {
      const selection = await select(source, table, key);
      const rows = await readRange(source, selection);
      const keys = rows.map((row) => keyText(selection, row));
      expect(await readKeys(source, selection, keys)).toEqual(rows);
      for (const [at, row] of rows.entries())
        expect(await readKeys(source, selection, [keys[at]])).toEqual([row]);
    });
  });
});

it('looks up more keys than one request takes parameters', async () => {
  await database.run(
    `CREATE TABLE many (id int PRIMARY KEY)\nGO\nINSERT many SELECT n FROM ${numbers(2200)}`,
  );
  const keys = Array.from({ length: 2300 }, (_, n) => [String(n + 1)]);
  expect(await readKeys(source, await select(source, 'many'), keys)).toEqual(
    keys.slice(0, 2200).map(([id]) => [Number(id)]),
  );
});
