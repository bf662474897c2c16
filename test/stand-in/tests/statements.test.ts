import { describe, expect, it } from 'vitest';
import { createSource } from '../../support/databases.js';
import { isAtLeast, onBabelfish, probing, sharedSource, skipNewerSyntax } from './helpers.js';

const SHOP = `
  CREATE TABLE customer (id int IDENTITY(10, 5) PRIMARY KEY, code char(3) NOT NULL UNIQUE, city varchar(10) DEFAULT 'Oslo');
  CREATE TABLE invoice (
    id int PRIMARY KEY, customer int REFERENCES customer ON DELETE CASCADE,
    net decimal(9,2) NOT NULL CHECK (net >= 0), gross AS net * 2);
  CREATE TABLE note (invoice int REFERENCES invoice);
  INSERT customer (code) VALUES ('a'), ('B');
  INSERT customer VALUES ('c', NULL);
  INSERT invoice VALUES (1, 10, 1.50), (2, 10, 2), (3, 15, 4), (4, NULL, 8);
  INSERT note VALUES (3)
  GO
  CREATE VIEW big AS SELECT id, net FROM invoice WHERE net > 2`;

const QUERIES = [
  ['SELECT * FROM customer ORDER BY code DESC', ['20|c  |NULL', '15|B  |Oslo', '10|a  |Oslo']],
  ['SELECT id, gross FROM invoice ORDER BY id OFFSET 1 ROWS FETCH NEXT 2 ROWS ONLY', ['2|4', '3|8']],
  ['SELECT CAST(id * 5 AS varchar) AS id FROM invoice ORDER BY id', ['10', '15', '20', '5']],
  [
    'SELECT c.id, COUNT_BIG(i.id) AS n, SUM(net) AS s FROM customer c LEFT JOIN invoice i ON i.customer = c.id GROUP BY c.id ORDER BY 1',
    ['10|2|3.5', '15|1|4', '20|0|NULL'],
  ],
  [
    'SELECT c.id AS c, i.id FROM customer c FULL JOIN invoice i ON i.customer = c.id WHERE c.id IS NULL OR i.id IS NULL ORDER BY 1',
    ['NULL|4', '20|NULL'],
  ],
  ['SELECT id % 2 AS odd, MAX(net) AS m FROM invoice GROUP BY id % 2 HAVING MIN(net) < 2', ['1|4']],
  [
    'SELECT c.id, l.net FROM customer c OUTER APPLY (SELECT TOP 1 net FROM invoice WHERE customer = c.id ORDER BY id DESC) l ORDER BY c.id',
    ['10|2', '15|4', '20|NULL'],
  ],
  ['SELECT id FROM customer c WHERE NOT EXISTS (SELECT 1 FROM invoice WHERE customer = c.id)', ['20']],
  ['SELECT id FROM customer WHERE id NOT IN (SELECT customer FROM invoice)', []],
  [
    `SELECT id FROM customer JOIN (VALUES ('A'), ('b '), ('z')) k (wanted) ON code = wanted ORDER BY id`,
    ['10', '15'],
  ],
  [
    'SELECT ROW_NUMBER() OVER (PARTITION BY customer ORDER BY id DESC) AS n, SUM(net) OVER (ORDER BY id) AS s FROM invoice ORDER BY id',
    ['2|1.5', '1|3.5', '1|7.5', '1|15.5'],
  ],
  [
    `WITH n AS (SELECT value FROM GENERATE_SERIES(1, 9000)) SELECT TOP 2 'i' = ROW_NUMBER() OVER (ORDER BY (SELECT NULL)) FROM n a, n b, n c`,
    ['1', '2'],
  ],
  ['SELECT id FROM big UNION SELECT 3 EXCEPT SELECT 4', ['3']],
  [
    'WITH n (i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 4) SELECT SUM(i) AS s FROM n OPTION (MAXDOP 1)',
    ['10'],
  ],
  [
    `SELECT STRING_AGG(value, ',') WITHIN GROUP (ORDER BY value DESC) AS s FROM GENERATE_SERIES(1, 3)`,
    ['3,2,1'],
  ],
  [`SELECT n FROM OPENJSON('[{"n":9007199254740993}]') WITH (n bigint)`, ['9007199254740993']],
  [
    'DECLARE @i int = 0, @s int = 0; WHILE 1 = 1 BEGIN SET @i += 1; IF @i > 3 BREAK; SELECT @s = @s + id FROM invoice WHERE id <= @i END; SELECT @s AS s',
    ['10'],
  ],
  [
    `DECLARE @n int; EXEC sp_executesql N'SET @out = @in + 1', N'@in int, @out int OUTPUT', 1, @n OUTPUT; SELECT @n AS n`,
    ['2'],
  ],
  [
    'BEGIN TRY INSERT invoice VALUES (1, 10, 0) END TRY BEGIN CATCH SELECT ERROR_NUMBER() AS n END CATCH',
    ['2627'],
  ],
  [
    `SELECT name, max_length, is_computed FROM sys.columns WHERE object_id = OBJECT_ID('dbo.[INVOICE]') AND column_id > 2 ORDER BY column_id`,
    ['net|5|false', 'gross|9|true'],
  ],
  [`SELECT rows FROM sys.partitions WHERE object_id = OBJECT_ID('invoice') AND index_id < 2`, ['4']],
  [
    `SELECT system_type_name, is_nullable FROM sys.dm_exec_describe_first_result_set(N'SELECT net, code + ''x'' AS c FROM big, customer', NULL, 0) WHERE column_ordinal = 1`,
    ['decimal(9,2)|false'],
  ],
];

/** Each runs in a transaction that is rolled back. */
const CHANGES = [
  ['DELETE note; UPDATE invoice SET id = id + 1', 'SELECT id FROM invoice ORDER BY id', ['2', '3', '4', '5']],
  [
    `UPDATE customer SET code = IIF(code = 'a', 'b', 'a') WHERE id < 20`,
    'SELECT TOP 2 code FROM customer ORDER BY id',
    ['b  ', 'a  '],
  ],
  [
    `UPDATE i SET net += c.id FROM invoice i JOIN customer c ON c.id = i.customer WHERE c.code = 'b'`,
    'SELECT gross FROM invoice WHERE id = 3',
    ['38'],
  ],
  [`DELETE customer WHERE code = 'A'`, 'SELECT id FROM invoice ORDER BY id', ['3', '4']],
  ['DELETE note; DELETE TOP (3) FROM invoice', 'SELECT COUNT(*) AS n FROM invoice', ['1']],
  ['INSERT invoice (id, net) SELECT id + 4, net FROM invoice', 'SELECT COUNT(*) AS n FROM invoice', ['8']],
  [
    'MERGE invoice t USING (VALUES (1, 9), (7, 9)) s (id, net) ON t.id = s.id WHEN MATCHED THEN UPDATE SET net = s.net WHEN NOT MATCHED THEN INSERT (id, net) VALUES (s.id, s.net);',
    'SELECT id FROM invoice WHERE net = 9 ORDER BY id',
    ['1', '7'],
  ],
  ['SAVE TRAN here; DELETE note; ROLLBACK TRAN here', 'SELECT invoice FROM note', ['3']],
  ['ALTER TABLE note ADD a int NOT NULL DEFAULT 7, b int DEFAULT 7', 'SELECT a, b FROM note', ['7|NULL']],
  [
    'ALTER TABLE note ADD a int\nGO\nUPDATE note SET a = 5; ALTER TABLE note ALTER COLUMN a char(2)',
    'SELECT a FROM note',
    ['5 '],
  ],
  [
    'ALTER TABLE note ADD a int, b int; ALTER TABLE note DROP COLUMN a',
    `SELECT column_id FROM sys.columns WHERE object_id = OBJECT_ID('note') ORDER BY 1`,
    ['1', '3'],
  ],
  [
    'ALTER TABLE note NOCHECK CONSTRAINT ALL; INSERT note VALUES (99); ALTER TABLE note CHECK CONSTRAINT ALL',
    `SELECT is_disabled, is_not_trusted FROM sys.foreign_keys WHERE parent_object_id = OBJECT_ID('note')`,
    ['false|true'],
  ],
  [
    'CREATE UNIQUE INDEX one ON note (invoice) WHERE invoice IS NOT NULL; INSERT note VALUES (NULL), (NULL)',
    'SELECT COUNT(*) AS n FROM note',
    ['3'],
  ],
  [
    `SELECT id INTO #copy FROM big; EXEC sp_rename 'note', 'memo'`,
    'SELECT id FROM #copy JOIN memo ON invoice = id',
    ['3'],
  ],
  [
    'CREATE TYPE code FROM char(3) NOT NULL',
    `SELECT system_type_id, is_nullable FROM sys.types WHERE name = 'code'`,
    ['175|false'],
  ],
  [
    `DBCC CHECKIDENT ('customer', RESEED, 100); INSERT customer (code) VALUES ('d')`,
    'SELECT MAX(id) AS id FROM customer',
    ['105'],
  ],
  ['TRUNCATE TABLE note', 'SELECT COUNT(*) AS n FROM note', ['0']],
];

const REFUSALS = [
  [`INSERT customer (code) VALUES ('A ')`, 2627],
  [`INSERT customer (code) VALUES ('long')`, isAtLeast('2019') ? 2628 : 8152],
  ['INSERT customer DEFAULT VALUES', 515],
  [`INSERT customer (id, code) VALUES (1, 'x')`, 544],
  ['INSERT invoice VALUES (9, 99, 1)', 547],
  ['UPDATE invoice SET net = net - 2', 547],
  ['DELETE customer WHERE id = 15', 547],
  ['CREATE UNIQUE INDEX one ON invoice (customer)', 1505],
  ['TRUNCATE TABLE customer', 4712],
  ['DROP TABLE customer', 3726],
  ['ALTER TABLE invoice DROP COLUMN net', 5074],
  ['CREATE TABLE NOTE (a int)', 2714],
  ['SELECT nothing FROM invoice', 207],
  ['SELECT * FROM nothing', 208],
  ['SELECT id FROM invoice, customer', 209],
  ['SELECT id FROM invoice GROUP BY customer', 8120],
  ['SELECT * FROM (SELECT id FROM invoice ORDER BY id) q', 1033],
  ['SELECT * FROM (SELECT 1) q', 8155],
  ['SELECT * FROM invoice LIMIT 1', 102],
];

describe.skipIf(onBabelfish)('statements', () => {
  const source = sharedSource(SHOP);
  skipNewerSyntax();

  it.each(QUERIES)('%s', async (query, expected) => {
    expect(await source.lines(query)).toEqual(expected);
  });

  it.each(CHANGES)('%s', async (change, query, expected) => {
    await source.run(`BEGIN TRAN; ${change}`);
    const found = await source.lines(query).finally(() => source.run('ROLLBACK'));
    expect(found).toEqual(expected);
    expect(await source.lines('SELECT * FROM note')).toEqual(['3']);
  });

  it.each(REFUSALS)('%s is error %i', async (statement, number) => {
    expect(await source.errorOf(statement)).toBe(number);
    expect(await source.lines('SELECT SUM(net) AS total FROM invoice')).toEqual(['15.5']);
  });

  it('goes on after a failed statement, unless XACT_ABORT is on', async () => {
    const batch = 'BEGIN TRAN; INSERT note VALUES (99); INSERT note VALUES (1)';
    expect(await source.errorOf(batch)).toBe(547);
    expect(await source.lines('SELECT @@TRANCOUNT AS depth, COUNT(*) AS n FROM note; ROLLBACK')).toEqual([
      '1|2',
    ]);
    expect(await source.errorOf(`SET XACT_ABORT ON; ${batch}`)).toBe(547);
    expect(
      await source.lines('SET XACT_ABORT OFF; SELECT @@TRANCOUNT AS depth, COUNT(*) AS n FROM note'),
    ).toEqual(['0|1']);
  });

  it.runIf(isAtLeast('2022'))('finds by an index what it finds without one', async () => {
    await source.run(`
      SELECT value % 7 - 3 AS a, CAST(CHAR(65 + value % 5 + value % 2 * 32) AS varchar(2)) AS b, value AS c INTO heap FROM GENERATE_SERIES(1, 5000);
      SELECT * INTO keyed FROM heap; CREATE UNIQUE CLUSTERED INDEX k ON keyed (a, b, c)`);
    for (const condition of [
      `a >= -1 AND (a > -1 OR (a = -1 AND b > 'c ')) AND (a < 2 OR (a = 2 AND b <= 'B'))`,
      `a IN (-3, 0, 3, NULL) AND b IN ('a', 'E') AND c > 10.5`,
      'a > -1.5 AND a < 1.5 AND a <> 0',
      `a = 1 AND b = 'b' AND c < 99999999999 OR a = 2`,
    ]) {
      const read = (table) =>
        source.lines(`SELECT c FROM ${table} WHERE ${condition} ORDER BY a DESC, b DESC, c DESC`);
      const expected = await read('heap');
      expect(expected.length).toBeGreaterThan(500);
      expect(await read('keyed')).toEqual(expected);
    }
  });

  it('tells names apart by case in a case-sensitive database', async () => {
    const strict = probing(await createSource({ collation: 'Latin1_General_CS_AS' }));
    await strict.run('CREATE TABLE Pair (val int, VAL int); INSERT Pair VALUES (1, 2)');
    expect(await strict.lines('SELECT VAL FROM Pair')).toEqual(['2']);
    expect(await strict.errorOf('SELECT val FROM pair')).toBe(208);
  });
});
