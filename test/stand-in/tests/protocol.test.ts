import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import sql from 'mssql';
import { describe, expect, it } from 'vitest';
import { cleanUpLater } from '../../support/cleanup.js';
import { connectToSource, driverConfig, sourceEngine } from '../../support/databases.js';
import { hasTool } from '../../support/tools.js';
import { storageForStandIn } from '../../support/servers.js';
import { changeUrl, sharedServer } from '../../support/urls.js';
import { startStandIn } from '../index.js';
import { isAtLeast, onBabelfish, sharedSource } from './helpers.js';

async function poolFor(url: string, options = {}) {
  const config = driverConfig(url);
  const pool = new sql.ConnectionPool({
    ...config,
    pool: { max: 1 },
    options: { ...config.options, ...options },
  });
  cleanUpLater(() => pool.close());
  return pool.connect();
}

const MOMENT = new Date('2024-02-29T08:15:30.120Z');
const PARAMETERS = [
  [sql.Bit, true],
  [sql.TinyInt, 255],
  [sql.Int, -5],
  [sql.Int, null],
  [sql.BigInt, '-9223372036854775807'],
  [sql.Decimal(18, 2), -12.25],
  [sql.Money, -12.25],
  [sql.Float, 0.1],
  [sql.VarChar(10), 'smør €'],
  [sql.NVarChar(sql.MAX), '倉'.repeat(9000)],
  [sql.NVarChar(sql.MAX), null],
  [sql.VarBinary(4), Buffer.of(0, 255)],
  [sql.UniqueIdentifier, '00112233-4455-6677-8899-AABBCCDDEEFF'],
  [sql.DateTime, MOMENT],
  [sql.DateTime2(3), MOMENT],
  [sql.DateTimeOffset(7), MOMENT],
];

describe.skipIf(onBabelfish)('the protocol', () => {
  const source = sharedSource(
    `CREATE TABLE t (id int PRIMARY KEY, name nvarchar(max), amount decimal(20,2)); INSERT t VALUES (1, N'one', 9007199254740993.25)`,
  );

  it('refuses a wrong password and an unknown database', async () => {
    for (const wrong of [{ password: 'wrong' }, { pathname: '/nowhere' }]) {
      await expect(
        poolFor(changeUrl(source.url, wrong), { maxRetriesOnTransientErrors: 0 }),
      ).rejects.toMatchObject({ code: 'ELOGIN' });
    }
  });

  it('takes typed parameters, up to 2,100', async () => {
    const pool = await poolFor(source.url);
    const send = (parameters) =>
      parameters
        .reduce((request, [type, value], at) => request.input(`p${at}`, type, value), pool.request())
        .query(`SELECT ${PARAMETERS.map((_, at) => `@p${at} AS c${at}`)}`);
    expect(Object.values((await send(PARAMETERS)).recordset[0])).toEqual(
      PARAMETERS.map(([, value]) => value),
    );
    await send(Array(2098).fill([sql.Int, 1]));
    await expect(send(Array(2099).fill([sql.Int, 1]))).rejects.toMatchObject({ number: 8003 });
  });

  it('keeps an isolation level after a transaction, but not after sp_executesql', async () => {
    const pool = await poolFor(source.url);
    const level = async () =>
      (
        await pool.query(
          'SELECT transaction_isolation_level AS n FROM sys.dm_exec_sessions WHERE session_id = @@SPID',
        )
      ).recordset[0].n;
    await pool.request().input('p', 1).query('SET TRANSACTION ISOLATION LEVEL SERIALIZABLE');
    expect(await level()).toBe(2);
    await (await pool.transaction().begin(sql.ISOLATION_LEVEL.SNAPSHOT)).commit();
    expect(await level()).toBe(5);
  });

  it.runIf(isAtLeast('2022'))('streams an endless result until it is cancelled', async () => {
    const pool = await poolFor(source.url);
    const request = Object.assign(pool.request(), { stream: true });
    void request.query('SELECT value FROM GENERATE_SERIES(1, 2000000000)');
    await once(request, 'row');
    request.cancel();
    expect((await once(request, 'error'))[0].code).toBe('ECANCEL');
    expect((await pool.query('SELECT 1 AS n')).recordset).toEqual([{ n: 1 }]);
  });

  it('cancels a statement that waits for a lock', async () => {
    const pool = await poolFor(source.url, { requestTimeout: 300 });
    await source.run('BEGIN TRAN; UPDATE t SET id = 1');
    await expect(pool.query('DELETE t')).rejects.toMatchObject({
      code: 'ETIMEOUT',
      message: expect.not.stringContaining('cancel'),
    });
    expect(await source.lines('COMMIT; SELECT id FROM t')).toEqual(['1']);
  });

  it.skipIf(!hasTool('tsql'))('answers FreeTDS', () => {
    const { server, port, user, password, database } = driverConfig(source.url);
    const args = ['-H', server, '-p', String(port), '-U', user, '-P', password, '-D', database, '-o', 'fhq'];
    const output = execFileSync('tsql', args, {
      input: 'SELECT * FROM t\ngo\nexit\n',
      encoding: 'utf8',
      stdio: 'pipe',
    });
    expect(output.trim()).toBe('1\tone\t9007199254740993.25');
  });
});

describe.skipIf(sourceEngine !== 'stand-in')('the stand-in itself', () => {
  it('says what it is, and what it does not know', async () => {
    const { query } = await connectToSource(sharedServer('SOURCE'));
    expect((await query('SELECT @@VERSION AS version'))[0].version).toContain('It is not SQL Server');
    await expect(query(`SELECT SOUNDEX('a')`)).rejects.toThrow(
      'The stand-in does not know the function SOUNDEX.',
    );
  });

  it.skipIf(!hasTool('openssl'))('encrypts when it is given a certificate', async () => {
    const request =
      'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=localhost -keyout - -out -';
    const pem = execFileSync('openssl', request.split(' '), { stdio: 'pipe' });
    const { url, stop } = await startStandIn({
      postgresUrl: await storageForStandIn(),
      tls: { key: pem, cert: pem },
    });
    cleanUpLater(stop);
    await expect(poolFor(url, { encrypt: true, serverName: 'localhost' })).rejects.toThrow(/self.signed/);
    for (const encrypt of [true, 'strict']) {
      const pool = await poolFor(url, {
        encrypt,
        serverName: 'localhost',
        cryptoCredentialsDetails: { ca: pem },
      });
      expect((await pool.query('SELECT COUNT(*) AS n FROM GENERATE_SERIES(1, 3)')).recordset).toEqual([
        { n: 3 },
      ]);
    }
  });
});
