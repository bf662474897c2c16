import { once } from 'node:events';
import sql from 'mssql';
import { cleanUpLater } from './cleanup.js';
import { engineOf, featuresOf, type Engine } from './engines.js';
import { changeUrl, sharedServer, uniqueName } from './urls.js';
import { waitFor } from './wait.js';

export const sourceEngine = (process.env.TEST_SOURCE_ENGINE ?? 'stand-in') as Engine;
export const sourceSupports = featuresOf(sourceEngine);

export type SourceConnection = Awaited<ReturnType<typeof connectToSource>>;
export type Source = Awaited<ReturnType<typeof createSource>>;

/** The driver's settings for an mssql:// URL. Apart from the product's parser, so as not to share its faults. */
export function driverConfig(url: string): sql.config {
  const { hostname, port, username, password, pathname, searchParams } = new URL(url);
  return {
    server: hostname,
    port: Number(port || 1433),
    user: decodeURIComponent(username),
    password: decodeURIComponent(password),
    database: decodeURIComponent(pathname.slice(1)),
    connectionTimeout: 60_000,
    requestTimeout: 0,
    options: {
      encrypt: searchParams.get('encrypt') !== 'false',
      trustServerCertificate: searchParams.get('trustServerCertificate') === 'true',
    },
  };
}

/** One session, so that a transaction or a SET lasts from one call to the next. */
export async function connectToSource(url: string, options: object = {}) {
  const config = driverConfig(url);
  const pool = new sql.ConnectionPool({
    ...config,
    options: { ...config.options, appName: 'test set-up', ...options },
    pool: { min: 1, max: 1, acquireTimeoutMillis: 120_000 },
  });
  // Tests end sessions on purpose; a request that is affected fails by itself.
  pool.on('error', () => undefined);
  await pool.connect();
  return {
    /** Runs a script, batch by batch between its GO lines. */
    async run(script: string) {
      for (const batch of script.split(/^[ \t]*GO[ \t]*\r?$/im)) {
        if (batch.trim()) await pool.request().batch(batch);
      }
    },
    /** The rows of the batch's first result. */
    async query(tsql: string) {
      return [...((await pool.request().batch(tsql)).recordset ?? [])];
    },
    /** Runs a query and stops taking its rows. Gives a function that takes the rest. */
    async stall(tsql: string) {
      const request = Object.assign(pool.request(), { stream: true });
      const ended = request.batch(tsql);
      await once(request, 'row');
      request.pause();
      return () => (request.resume(), ended);
    },
    close: cleanUpLater(() => pool.close()),
  };
}

export async function identifyEngine(connection: SourceConnection): Promise<Engine> {
  const [{ version }] = await connection.query('SELECT @@VERSION AS version');
  return engineOf(version);
}

/** A fresh source database. `server` is a login that may create one; by default the tests' shared server. */
export async function createSource(options: { collation?: string; server?: string } = {}) {
  const { collation, server = sharedServer('SOURCE') } = options;
  const name = uniqueName('src');
  const url = changeUrl(server, { pathname: `/${name}` });
  const admin = await connectToSource(server);
  await createDatabase(admin, `CREATE DATABASE [${name}]${collation ? ` COLLATE ${collation}` : ''}`);

  const connections: SourceConnection[] = [];
  const connect = async () => {
    const connection = await connectToSource(url);
    connections.push(connection);
    return connection;
  };
  const drop = cleanUpLater(async () => {
    await Promise.all(connections.map((connection) => connection.close()));
    try {
      await dropDatabase(admin, name, await identifyEngine(admin));
    } finally {
      await admin.close();
    }
  });
  const { run, query } = await connect();
  return { url, name, run, query, connect, drop };
}

async function createDatabase(admin: SourceConnection, statement: string) {
  for (let attempt = 1; ; attempt++) {
    try {
      return await admin.run(statement);
    } catch (error) {
      // Babelfish fails one of two databases that are created or dropped at the same moment.
      if (attempt === 50 || !/tuple concurrently|deadlock/.test(String(error))) throw error;
    }
  }
}

async function dropDatabase(admin: SourceConnection, name: string, engine: Engine) {
  if (engine !== 'babelfish') {
    await admin.run(`ALTER DATABASE [${name}] SET SINGLE_USER WITH ROLLBACK IMMEDIATE`);
    return admin.run(`DROP DATABASE [${name}]`);
  }
  // Babelfish has no SINGLE_USER, and a session that was just ended holds its database a moment longer.
  const dropped = async () => {
    const sessions = `SELECT session_id FROM sys.dm_exec_sessions
      WHERE database_id = DB_ID('${name}') AND session_id IS NOT NULL`;
    for (const session of await admin.query(sessions)) await admin.run(`KILL ${session.session_id}`);
    await admin.run(`DROP DATABASE [${name}]`);
    return true;
  };
  await waitFor(dropped, `database ${name} to be dropped`, 30_000);
}
