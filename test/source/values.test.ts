import { beforeAll, describe, expect, it } from 'vitest';
import { sourceSupports } from '../support/databases.js';
import { createSourceWithRowversions, open, readRange, select, selectionOf } from './fixture.js';
import { VECTORS } from './vectors.js';

let database, source;
beforeAll(async () => {
  database = await createSourceWithRowversions();
  source = open(database.url);
});

describe('each type', () => {
  const isServed = (needs) => needs === undefined || sourceSupports[needs];
  let relation;
  beforeAll(async () => {
    const served = [...VECTORS.entries()].filter(([, [, , , needs]]) => isServed(needs));
    await database.run(`
      CREATE TABLE vectors (id int PRIMARY KEY, ${served.map(([n, [type]]) => `c${n} ${type} NULL`).join(', ')})
      GO
      INSERT vectors VALUES (1, ${served.map(([, [, literal]]) => literal).join(', ')})
      INSERT vectors (id) VALUES (2)`);
    relation = (await source.readCatalog()).relation('vectors');
  });

  for (const [n, [type, literal, value, needs]] of VECTORS.entries()) {
    it.skipIf(!isServed(needs))(`reads ${literal} in ${type} exactly, and NULL as null`, async () => {
      expect(await readRange(source, selectionOf(relation, ['id'], [`c${n}`]))).toEqual([
        [1, value],
        [2, null],
      ]);
    });
  }

  it('reads them all in one row', async () => {
    const values = VECTORS.filter(([, , , needs]) => isServed(needs)).map(([, , value]) => value);
    expect(await readRange(source, selectionOf(relation))).toEqual([
      [1, ...values],
      [2, ...values.map(() => null)],
    ]);
  });
});

it('reads a rowversion as its eight bytes', async () => {
  await database.run(
    'CREATE TABLE versioned (id int PRIMARY KEY, rv timestamp)\nGO\nINSERT versioned (id) VALUES (1)',
  );
  const [{ rv }] = await database.query('SELECT rv FROM versioned');
  expect(rv).toHaveLength(8);
  expect(await readRange(source, await select(source, 'versioned', ['id'], ['rv']))).toEqual([[1, rv]]);
});

it('does not round a float in a sql_variant', async () => {
  await database.run(`CREATE TABLE loose (id int PRIMARY KEY, v sql_variant)
    GO
    INSERT loose VALUES (1, CAST(1.2345678901234567e10 AS float))`);
  const [[, text]] = await readRange(source, await select(source, 'loose'));
  expect(Number(text)).toBe(Number('1.2345678901234567e10'));
});

it('reads large values whole', async () => {
  await database.run(`CREATE TABLE doc (id int PRIMARY KEY, t nvarchar(max), v varchar(max), b varbinary(max))
    GO
    INSERT doc VALUES (1, REPLICATE(CAST(N'x' AS nvarchar(max)), 300000) + N'END',
      REPLICATE(CAST('y' AS varchar(max)), 70000), CAST(REPLICATE(CAST('z' AS varchar(max)), 200000) AS varbinary(max)))`);
  const [[, t, v, b]] = await readRange(source, await select(source, 'doc'));
  expect([
    t === `${'x'.repeat(300_000)}END`,
    v === 'y'.repeat(70_000),
    b.equals(Buffer.alloc(200_000, 'z')),
  ]).toEqual([true, true, true]);
});

it('reads hundreds of columns', async () => {
  const places = Array.from({ length: 300 }, (_, place) => place);
  await database.run(`CREATE TABLE wide (${places.map((n) => `c${n} int`).join(', ')})
    GO
    INSERT wide VALUES (${places.map((n) => (n % 7 ? n : 'NULL')).join(', ')})`);
  expect(await readRange(source, await select(source, 'wide'))).toEqual([
    places.map((n) => (n % 7 ? n : null)),
  ]);
});
