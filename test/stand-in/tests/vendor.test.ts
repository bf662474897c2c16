import { beforeAll, describe, expect, it } from 'vitest';
import { cleanUpLater } from '../../support/cleanup.js';
import {
  connectToSource,
  createLogin,
  createSource,
  enableCdc,
  enableChangeTracking,
  sourceSupports,
  waitForCapture,
} from '../../support/databases.js';
import { numbers } from '../../support/numbers.js';
import { storageForStandIn } from '../../support/servers.js';
import { startStandIn } from '../index.js';
import { onBabelfish, probing, runsCdcTests, sharedSource } from './helpers.js';

describe.skipIf(onBabelfish)('views, synonyms, masks and languages', () => {
  const source = sharedSource(`
    CREATE TABLE card (id int PRIMARY KEY, price decimal(9,2)); INSERT card VALUES (1, 1.5)
    GO
    CREATE VIEW prices AS SELECT price, price * 2 AS twice FROM card
    GO
    CREATE SYNONYM pass FOR dbo.card; CREATE SYNONYM dangling FOR dbo.nothing`);
  const asLogin = async (...how) =>
    probing(
      await connectToSource((await createLogin(source, ...how)).url, { language: null, dateFormat: null }),
    );

  it.runIf(sourceSupports.origins)("tells in browse mode where a view's columns come from", async () => {
    const columns = await source.query(`EXEC sp_describe_first_result_set N'SELECT * FROM prices', NULL, 1`);
    expect(columns.map((one) => [one.name, one.source_table, one.is_hidden])).toEqual([
      ['price', 'card', false],
      ['twice', null, false],
      ['id', 'card', true],
    ]);
  });

  it('reads through a synonym with a right to the synonym alone', async () => {
    const login = await asLogin(['SELECT ON pass']);
    expect(await login.lines('SELECT id FROM pass')).toEqual(['1']);
    expect([
      await login.errorOf('SELECT id FROM card'),
      await source.errorOf('SELECT * FROM dangling'),
    ]).toEqual([229, 5313]);
  });

  it('takes a synonym in CHANGETABLE, and refuses a synonym for a synonym', async () => {
    await enableChangeTracking(source, ['card']);
    await source.run('CREATE SYNONYM chained FOR dbo.pass; UPDATE card SET price = price');
    expect(await source.lines('SELECT id FROM CHANGETABLE(CHANGES pass, 0) c')).toEqual(['1']);
    expect(await source.errorOf('SELECT id FROM chained')).toBe(470);
  });

  it("reads dates in the login's language", async () => {
    const login = await asLogin([], 'DEFAULT_LANGUAGE = German');
    const month = `SELECT @@LANGUAGE AS l, MONTH(CAST('01.02.2024' AS datetime)) AS m`;
    expect([await login.lines(month), await login.lines(`SET LANGUAGE us_english; ${month}`)]).toEqual([
      ['Deutsch|2'],
      ['us_english|1'],
    ]);
  });

  it.runIf(sourceSupports.masks)('masks results, and expressions over them, but not conditions', async () => {
    await source.run(
      `CREATE TABLE secret (id int, pin varchar(9) MASKED WITH (FUNCTION = 'default()')); INSERT secret VALUES (1, '4111')`,
    );
    const login = await asLogin(['SELECT ON secret']);
    const select = `SELECT id, pin, CONCAT(id, pin) AS joined, LEN(pin) AS n FROM secret WHERE pin = '4111'`;
    expect([await login.lines(select), await source.lines(select)]).toEqual([
      ['1|xxxx|xxxx|0'],
      ['1|4111|14111|4'],
    ]);
  });

  it.runIf(sourceSupports.masks)('masks results of computed columns, and what INSERT copies', async () => {
    await source.run(`CREATE TABLE wage (n int MASKED WITH (FUNCTION = 'default()'), twice AS n * 2);
      CREATE TABLE copied (n int); INSERT wage VALUES (21)`);
    const login = await asLogin(['SELECT ON wage', 'INSERT ON copied']);
    await login.run('INSERT copied SELECT n FROM wage');
    expect(await login.lines('SELECT twice FROM wage')).toEqual(['0']);
    expect(await source.lines('SELECT twice, copied.n FROM wage, copied')).toEqual(['42|0']);
  });

  it.runIf(runsCdcTests)('loses in CDC the letters that the code page of the database lacks', async () => {
    const own = probing(await createSource());
    await own.run('CREATE TABLE word (w varchar(9) COLLATE Cyrillic_General_CI_AS PRIMARY KEY)');
    await enableCdc(own, ['word']);
    await own.run(`INSERT word VALUES (N'aЖ')`);
    await waitForCapture(own);
    expect(await own.lines('SELECT w FROM cdc.dbo_word_CT')).toEqual(['a?']);
  });

  it('makes a writer wait for a reader that has stopped taking rows', async () => {
    await source.run(
      `CREATE TABLE wide (id int PRIMARY KEY, a char(7000)); INSERT wide SELECT n, 'x' FROM ${numbers(4000)}`,
    );
    const reader = await source.connect();
    const resume = await reader.stall('SELECT * FROM wide');
    await expect
      .poll(() => source.errorOf('SET LOCK_TIMEOUT 50; BEGIN TRAN; DELETE wide; ROLLBACK'), {
        timeout: 20_000,
      })
      .toBe(1222);
    await resume();
    expect(await source.errorOf('DELETE wide')).toBe('no error');
  });
});

describe('a stand-in for an old version', () => {
  const started = {};
  beforeAll(async () => {
    const postgresUrl = await storageForStandIn();
    for (const version of ['2008R2', '2014', '2016', '2019', '2025']) {
      started[version] = await startStandIn({ postgresUrl, version });
      cleanUpLater(started[version].stop);
    }
  });

  it.each([
    ['2008R2', 'SELECT 1 AS n ORDER BY n OFFSET 0 ROWS', 102],
    ['2008R2', `SELECT CONCAT('a', 'b')`, 195],
    ['2008R2', 'SELECT IIF(1 = 1, 1, 0)', 195],
    ['2008R2', `SELECT TRY_CONVERT(int, 'a')`, 195],
    ['2008R2', `EXEC sp_describe_first_result_set N'SELECT 1'`, 2812],
    ['2014', 'SELECT is_masked FROM sys.columns', 207],
    ['2014', 'SELECT * FROM sys.security_predicates', 208],
    ['2014', 'DROP TABLE IF EXISTS t', 102],
    ['2016', `SELECT TRIM(' a')`, 195],
    ['2019', 'SELECT * FROM GENERATE_SERIES(1, 2)', 208],
  ])('%s refuses %s, which the newest runs', async (version, sql, number) => {
    const errorOn = async (name) =>
      probing(await connectToSource(started[name].url, { appName: 'any' })).errorOf(sql);
    expect([await errorOn(version), await errorOn('2025')]).toEqual([number, 'no error']);
  });

  it.each([
    ['2014', '2024-01-01 00:00:00.8570000|1', 8152],
    ['2016', '2024-01-01 00:00:00.8566667|0', 8152],
    ['2019', '2024-01-01 00:00:00.8566667|0', 2628],
  ])('%s widens a datetime to %s, and refuses long text with %i', async (version, widened, number) => {
    const own = probing(await createSource({ server: started[version].url }));
    await own.run(
      `CREATE TABLE t (at datetime PRIMARY KEY, c char(1)); INSERT t (at) VALUES ('20240101 00:00:00.857')`,
    );
    const equal = `SELECT COUNT(*) FROM t WHERE at = CAST('20240101 00:00:00.857' AS datetime2)`;
    expect(
      await own.lines(`SELECT CAST(CAST(at AS datetime2) AS varchar) AS at, (${equal}) AS n FROM t`),
    ).toEqual([widened]);
    expect(await own.errorOf(`UPDATE t SET c = 'ab'`)).toBe(number);
  });
});
