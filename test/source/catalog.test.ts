import { beforeAll, describe, expect, it } from 'vitest';
import { createSource, sourceEngine, sourceSupports } from '../support/databases.js';
import { createSourceWithRowversions, open, readRange, select, selectionOf } from './fixture.js';

let database, source, catalog;
beforeAll(async () => {
  database = await createSourceWithRowversions();
  await database.run(`
    CREATE SCHEMA sales
    GO
    CREATE TYPE dbo.code FROM varchar(12)
    GO
    CREATE TABLE sales.region (country char(2) NOT NULL, area int NOT NULL, PRIMARY KEY (area, country))
    CREATE TABLE dbo.customer (
      id int IDENTITY PRIMARY KEY, code dbo.code NOT NULL, email nvarchar(40) NULL, memo nvarchar(max),
      area int, country char(2), credit decimal(9,2) NOT NULL, seen datetime, doubled AS credit * 2, rv rowversion,
      FOREIGN KEY (area, country) REFERENCES sales.region (area, country))
    CREATE TABLE [order.line item] ([unit price] money, [数量] int)
    GO
    CREATE UNIQUE INDEX by_code ON dbo.customer (code)
    CREATE UNIQUE INDEX by_email ON dbo.customer (email)
    CREATE INDEX by_seen ON dbo.customer (seen, area)
    INSERT dbo.customer (code, email, credit) VALUES ('a', N'a@example.com', 1.5), ('b', NULL, 1.5)
    INSERT [order.line item] VALUES (2.5, 7)
    GO
    CREATE VIEW dbo.brief AS SELECT code, credit FROM dbo.customer`);
  source = open(database.url);
  catalog = await source.readCatalog();
});

describe('the catalog', () => {
  it('lists tables and views', () => {
    expect(catalog.relations.map(({ label, kind }) => `${kind} ${label}`).sort()).toEqual([
      'table dbo.customer',
      'table dbo.order.line item',
      'table sales.region',
      'view dbo.brief',
    ]);
  });

  it('describes columns by their base types', () => {
    const columns = Object.fromEntries(catalog.relation('customer').columns.map((one) => [one.name, one]));
    expect(columns).toMatchObject({
      id: { type: 'int', identity: true, nullable: false, length: null },
      code: { type: 'varchar', length: 12, collation: expect.stringMatching(/_ci_/i) },
      email: { type: 'nvarchar', length: 40, nullable: true },
      memo: { type: 'nvarchar', length: null },
      credit: { type: 'decimal', precision: 9, scale: 2, computed: false },
      seen: { type: 'datetime', scale: 3 },
      doubled: { computed: true },
      rv: { type: 'rowversion' },
    });
  });

  it('numbers the columns of tables only', async () => {
    const query = await source.describeQuery('SELECT code FROM customer');
    expect(catalog.relation('sales.region').columns.map(({ id }) => id)).toEqual([1, 2]);
    for (const column of [...catalog.relation('brief').columns, ...query.columns])
      expect(column).not.toHaveProperty('id');
  });

  it('takes as keys only indexes that identify every row', () => {
    const { keys, nullableKeys, indexed, foreignKeys } = catalog.relation('customer');
    expect(keys).toEqual([
      { primary: true, columns: ['id'] },
      { primary: false, columns: ['code'] },
    ]);
    expect(nullableKeys).toEqual([{ primary: false, columns: ['email'] }]);
    expect([...indexed].sort()).toEqual(['code', 'email', 'id', 'seen']);
    expect(catalog.relation('sales.region').keys).toEqual([{ primary: true, columns: ['area', 'country'] }]);
    expect(foreignKeys).toEqual([
      {
        columns: ['area', 'country'],
        parent: { schema: 'sales', name: 'region' },
        parentColumns: ['area', 'country'],
        enabled: true,
        trusted: true,
      },
    ]);
  });

  // Babelfish's catalog does not tell that an index is filtered.
  it.skipIf(sourceEngine === 'babelfish')('does not take a filtered index for a key', async () => {
    await database.run('CREATE UNIQUE INDEX by_credit ON dbo.customer (credit) WHERE credit > 100');
    await database.run('CREATE UNIQUE INDEX by_area ON dbo.customer (area) WHERE area IS NOT NULL');
    const { keys, nullableKeys } = (await source.readCatalog()).relation('customer');
    expect([keys.length, nullableKeys.length]).toEqual([2, 1]);
  });

  it('resolves names as the server does, and offers the nearest', () => {
    expect(catalog.relation('[DBO]."Customer"').label).toBe('dbo.customer');
    expect(catalog.column(catalog.relation('customer'), 'EMAIL').name).toBe('email');
    const missing = (code, nearest) =>
      expect.objectContaining({ code, remedy: expect.stringContaining(nearest) });
    expect(() => catalog.relation('region')).toThrow(missing('SOURCE_TABLE_MISSING', '"sales.region"'));
    expect(() => catalog.relation('custmer')).toThrow(missing('SOURCE_TABLE_MISSING', '"dbo.customer"'));
    expect(() => catalog.column(catalog.relation('customer'), 'emial')).toThrow(
      missing('SOURCE_COLUMN_MISSING', '"email"'),
    );
  });

  it('reads a table whatever its names hold', async () => {
    expect(await readRange(source, selectionOf(catalog.relation('[order.line item]')))).toEqual([
      ['2.5000', 7],
    ]);
  });

  it.skipIf(!sourceSupports.bracketInName)('keeps brackets and quotes in names as text', async () => {
    await database.run(`CREATE TABLE [it's]]--] ([a]]'b] int PRIMARY KEY)\nGO\nINSERT [it's]]--] VALUES (1)`);
    const selection = await select(source, `[it's]]--]`);
    await source.withSession((session) => session.assertUnchanged([selection]));
    expect(await readRange(source, selection)).toEqual([[1]]);
  });

  it.skipIf(!sourceSupports.databaseCollation)('keeps cases apart where the database does', async () => {
    const exact = await createSource({ collation: 'Latin1_General_CS_AS' });
    await exact.run(
      'CREATE TABLE Pair (id int PRIMARY KEY, val int, VAL int)\nGO\nINSERT Pair VALUES (1, 1, 2)',
    );
    const other = open(exact.url);
    expect(await readRange(other, await select(other, 'Pair', ['id'], ['VAL', 'val']))).toEqual([[1, 2, 1]]);
    await expect(select(other, 'pair')).rejects.toMatchObject({ code: 'SOURCE_TABLE_MISSING' });
    expect((await other.identity()).database).toBe(exact.name);
  });
});

it.skipIf(!sourceSupports.noCheck)('tells whether an untrusted foreign key has orphans', async () => {
  await database.run(`CREATE TABLE staff (id int PRIMARY KEY, boss int REFERENCES staff (id))
    GO
    ALTER TABLE staff NOCHECK CONSTRAINT ALL
    INSERT staff VALUES (1, NULL), (2, 1), (3, 99)`);
  const describeStaff = async () => (await source.readCatalog()).relation('staff');
  expect((await describeStaff()).foreignKeys).toMatchObject([{ enabled: false, trusted: false }]);

  await database.run('ALTER TABLE staff CHECK CONSTRAINT ALL');
  const staff = await describeStaff();
  expect(staff.foreignKeys).toMatchObject([{ enabled: true, trusted: false }]);
  expect(await source.hasOrphans(staff, staff.foreignKeys[0])).toBe(true);
  await database.run('DELETE staff WHERE id = 3');
  expect(await source.hasOrphans(staff, staff.foreignKeys[0])).toBe(false);
});

describe('views and queries', () => {
  it('reads a view', async () => {
    expect(await readRange(source, selectionOf(catalog.relation('brief'), ['code']))).toEqual([
      ['a', '1.50'],
      ['b', '1.50'],
    ]);
  });

  it('describes and reads a query', async () => {
    const relation = await source.describeQuery(
      `SELECT code, credit AS amount FROM customer WHERE code <> 'b' -- why;`,
    );
    expect(relation.columns).toMatchObject([
      { name: 'code', type: 'varchar', length: 12 },
      { name: 'amount', type: 'decimal', precision: 9, scale: 2 },
    ]);
    const selection = selectionOf(relation, ['code']);
    await source.withSession((session) => session.assertUnchanged([selection]));
    expect(await readRange(source, selection)).toEqual([['a', '1.50']]);
  });

  it.each(['SELECT nope FROM customer', 'SELEC 1', 'DELETE FROM customer'])(
    'refuses the query %s',
    async (query) => {
      await expect(source.describeQuery(query)).rejects.toMatchObject({ code: 'MAPPING_INVALID' });
    },
  );

  it('holds a declared key against the rows', async () => {
    const check = (key) => source.assertKeyIsUnique(selectionOf(catalog.relation('customer'), key));
    await check(['code', 'credit']);
    await expect(check(['credit'])).rejects.toThrow('is the same in several rows');
    await check(['email']);
    await expect(check(['area'])).rejects.toThrow('is the same in several rows');
  });
});

it.each([
  ['ALTER TABLE t ADD extra int', undefined],
  ['ALTER TABLE t DROP COLUMN n', 'The column n is gone'],
  ['ALTER TABLE t ALTER COLUMN n decimal(9,4)', 'was decimal(9,2) and is now decimal(9,4)'],
  ['ALTER TABLE t DROP COLUMN n\nGO\nALTER TABLE t ADD n decimal(9,2)', 'n of dbo.t was replaced'],
  ['DROP TABLE t', 'dbo.t is gone'],
])('judges the change %s', async (change, complaint) => {
  await database.run('DROP TABLE IF EXISTS t\nGO\nCREATE TABLE t (id int PRIMARY KEY, n decimal(9,2))');
  const selection = await select(source, 't');
  await database.run(change);
  const outcome = await source
    .withSession((session) => session.assertUnchanged([selection]))
    .catch((error) => error);
  expect(outcome).toEqual(
    complaint &&
      expect.objectContaining({ code: 'SOURCE_SCHEMA_CHANGED', message: expect.stringContaining(complaint) }),
  );
});

it.runIf(sourceSupports.nullKeys)('notices a key column that has come to allow NULL', async () => {
  await database.run('CREATE TABLE loose (code int NOT NULL)');
  const selection = await select(source, 'loose', ['code']);
  await database.run('ALTER TABLE loose ALTER COLUMN code int NULL');
  await expect(source.withSession((session) => session.assertUnchanged([selection]))).rejects.toThrow(
    'now allows NULL',
  );
});
