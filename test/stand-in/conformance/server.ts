import { engineOf } from '../../support/engines.js';
import { connectToSource, createSource } from '../../support/source-database.js';
import { waitFor } from '../../support/wait.js';
import { DEFAULT_VERSION, VERSIONS } from '../versions.js';
import { kindOf } from './report.js';

/** The reason why no test can run. */
export class CannotRun extends Error {}

const ENGINES = { 'sql-server': 'SQL Server', babelfish: 'Babelfish', 'stand-in': 'Stand-in' };
/** Azure SQL Database and Managed Instance call themselves version 12, whatever they can do. */
const AZURE_EDITIONS = ['5', '8'];

const PROPERTIES = ['ProductVersion', 'Edition', 'EngineEdition', 'Collation']
  .map((name) => `CAST(SERVERPROPERTY('${name}') AS nvarchar(128)) AS ${name}`)
  .join(', ');

/** The newest name in `VERSIONS` that is not newer than the product. */
export function versionOf(product: string, engineEdition?: string) {
  if (AZURE_EDITIONS.includes(engineEdition)) return DEFAULT_VERSION;
  const release = (text: string) => parseFloat(text);
  const names = Object.keys(VERSIONS).sort();
  return names.findLast((name) => release(VERSIONS[name]) <= release(product)) ?? names[0];
}

function whyNoConnection(error) {
  if (error.code === 'ELOGIN') return 'The server refused the login. Check the user, password and database.';
  if (/certificate/i.test(error.message))
    return "The server's certificate is not trusted. To accept it, add trustServerCertificate=true to the URL.";
  return `Cannot reach the server (${kindOf(error)}). Check the host and port, and that it accepts TCP connections.`;
}

/** Without a running Agent, every CDC test would wait for its whole timeout. */
async function whyNoCdc(scratch) {
  try {
    await scratch.run(`EXEC sys.sp_cdc_enable_db
      GO
      CREATE TABLE dbo.probe (id int PRIMARY KEY)
      GO
      EXEC sys.sp_cdc_enable_table N'dbo', N'probe', @role_name = NULL
      GO
      INSERT dbo.probe VALUES (1)`);
  } catch (error) {
    return `it could not be enabled (${kindOf(error)})`;
  }
  const captured = async () => (await scratch.query('SELECT id FROM cdc.dbo_probe_CT')).length > 0;
  return waitFor(captured, 'a captured row', 60_000).then(
    () => undefined,
    () => 'nothing was captured within a minute (is SQL Server Agent running?)',
  );
}

/** Finds out what the server is, and that the login may make a database. Call it inside `withCleanup`. */
export async function examine(url: string) {
  const admin = await connectToSource(url).catch((error) => {
    throw new CannotRun(whyNoConnection(error));
  });
  const [found] = await admin.query(`SELECT @@VERSION AS banner, ${PROPERTIES}`);
  const scratch = await createSource({ server: url }).catch((error) => {
    throw new CannotRun(
      `The login could not create a scratch database (${kindOf(error)}). Use one in the dbcreator role, or sysadmin to test CDC too.`,
    );
  });
  return {
    engine: ENGINES[engineOf(found.banner)],
    product: found.ProductVersion,
    version: versionOf(found.ProductVersion, found.EngineEdition),
    edition: found.Edition,
    collation: found.Collation,
    noCdc: await whyNoCdc(scratch),
  };
}
