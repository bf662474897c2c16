import type { Connection } from './connection.js';
import { hasCode } from './errors.js';
import { literal } from './sql.js';
import type { SourceIdentity } from './types.js';

/** Catalog views that some editions and engines lack. */
const OPTIONAL_VIEWS = [
  'change_tracking_databases',
  'database_recovery_status',
  'internal_tables',
  'partitions',
  'security_predicates',
  'synonyms',
] as const;

export type OptionalViews = Readonly<Record<(typeof OPTIONAL_VIEWS)[number], boolean>>;

const viewsByConnection = new WeakMap<Connection, OptionalViews>();

/** The answer is cached for each connection, since the next connection may reach another server. */
export async function optionalViews(connection: Connection): Promise<OptionalViews> {
  const known = viewsByConnection.get(connection);
  if (known) return known;
  const tests = OPTIONAL_VIEWS.map(
    (view) =>
      `CAST(CASE WHEN OBJECT_ID(${literal(`sys.${view}`)}) IS NULL THEN 0 ELSE 1 END AS bit) AS [${view}]`,
  );
  const views = await connection.record<OptionalViews>(`SELECT ${tests.join(', ')}`);
  viewsByConnection.set(connection, views);
  return views;
}

export async function allowsSnapshot(connection: Connection): Promise<boolean> {
  const { state } = await connection.record<{ state: number }>(
    'SELECT CAST(snapshot_isolation_state AS int) AS state FROM sys.databases WHERE name = DB_NAME()',
  );
  return state === 1;
}

export async function readIdentity(connection: Connection): Promise<SourceIdentity> {
  const guid = await recoveryGuidSql(connection, 'family_guid');
  const found = await connection.record<{ server: string | null; name: string; guid: string | null }>(
    `SELECT @@SERVERNAME AS server, DB_NAME() AS name, ${guid} AS guid`,
  );
  return { server: found.server ?? '', database: found.name, guid: found.guid?.toLowerCase() ?? null };
}

/** A condition on `database_id`. On Azure SQL Database, some views have the id of `sys.databases` and not `DB_ID()`. */
export const IS_THIS_DATABASE =
  'database_id IN (DB_ID(), (SELECT d.database_id FROM sys.databases AS d WHERE d.name = DB_NAME()))';

/** An expression that changes when the database is restored; NULL where the server does not tell. */
export function forkSql(connection: Connection): Promise<string> {
  return recoveryGuidSql(connection, 'recovery_fork_guid');
}

async function recoveryGuidSql(connection: Connection, column: string): Promise<string> {
  if (!(await optionalViews(connection)).database_recovery_status) return 'CAST(NULL AS varchar(36))';
  return `(SELECT CAST(r.${column} AS varchar(36)) FROM sys.database_recovery_status AS r WHERE r.database_id = DB_ID())`;
}

/** A checksum that changes when a table, an index, a right or a feed does. It is cheap, as it reads no column lists. */
export async function readCatalogSign(connection: Connection): Promise<string | undefined> {
  const sum = (columns: string, view: string): string =>
    `(SELECT CHECKSUM_AGG(CHECKSUM(${columns})) FROM sys.${view})`;
  const signs = await ifAnswered(
    connection.records(
      `SELECT ${sum('object_id, schema_id, name, modify_date', 'objects')} AS objects,
         ${sum('major_id, minor_id, permission_name, state', 'database_permissions')} AS rights,
         ${sum('object_id', 'change_tracking_tables')} AS tracked,
         ${sum('retention_period, retention_period_units', `change_tracking_databases WHERE ${IS_THIS_DATABASE}`)} AS kept,
         ${await forkSql(connection)} AS fork, @@SERVERNAME AS server,
         create_date, snapshot_isolation_state, is_cdc_enabled, is_read_only
       FROM sys.databases WHERE name = DB_NAME()`,
    ),
  );
  return signs && JSON.stringify(signs);
}

/** The answer to a question, or undefined where the server lacks what it asks about or will not tell. */
export async function ifAnswered<Result>(question: Promise<Result>): Promise<Result | undefined> {
  try {
    return await question;
  } catch (thrown) {
    if (hasCode(thrown, 'SOURCE_DENIED', 'SOURCE_SCHEMA_CHANGED', 'SOURCE_FAILED')) return undefined;
    throw thrown;
  }
}
