import type { Connection } from '../connection.js';
import { allowsSnapshot, ifAnswered, optionalViews, IS_THIS_DATABASE } from '../database.js';
import {
  type ConcealedColumn,
  type NamedColumn,
  OBJECT_NAME,
  readConcealed,
  readUnreadable,
} from '../rights.js';
import type { FeedRequest } from '../types.js';
import {
  type Capture,
  type CapturedColumns,
  CHANGE_TABLE,
  NO_CAPTURE,
  readCapture,
  readCapturedColumns,
} from './capture-instances.js';
import { LOG_SCAN_SQL } from './capture-job.js';
import { readTracking, type Tracking } from './change-tracking.js';
import { LOWEST_OPEN_SQL } from './rowversion.js';

/** What the database offers this login. */
export interface Survey {
  readonly database: string;
  readonly user: string;
  readonly writable: boolean;
  readonly snapshot: boolean;
  readonly compatibilityLevel: number;
  /** Whether the server's edition has CDC. */
  readonly canCapture: boolean;
  /** Whether the login, and so a view, can read another database. Asked only for a view or query on rowversion. */
  readonly reachesOtherDatabases: boolean;
  readonly hasLowestOpenRowversion: boolean;
  /** Whether the server has Change Tracking at all. */
  readonly canTrack: boolean;
  readonly tracking?: Tracking & { readonly retentionSeconds: number | null };
  readonly cdcIsOn: boolean;
  readonly capture: Capture;
  readonly captured?: CapturedColumns;
  /** The ids of the change tables that the login may read. */
  readonly readableChangeTables: ReadonlySet<number>;
  readonly seesLogScans: boolean;
  /** The ids of tracked tables whose changes the login may not read. */
  readonly untrackable: ReadonlySet<number>;
  readonly unreadable: readonly NamedColumn[];
  readonly concealed: readonly ConcealedColumn[];
  /** The ids of tables under row-level security. */
  readonly filtered: ReadonlySet<number>;
}

interface DatabaseRecord {
  readonly name: string;
  readonly user_name: string;
  readonly updateability: string | null;
  readonly is_cdc_enabled: boolean;
  readonly compatibility_level: number;
}

const SECONDS_PER_UNIT = [0, 60, 3600, 86_400];

const OTHER_DATABASES_SQL = `SELECT TOP (1) 1 AS found FROM sys.databases
  WHERE database_id > 4 AND database_id <> DB_ID() AND HAS_DBACCESS(name) = 1`;

export async function surveyDatabase(
  connection: Connection,
  requests: readonly FeedRequest[],
): Promise<Survey> {
  const views = await optionalViews(connection);
  const idsOf = async (sql: string): Promise<Set<number>> => {
    const found = await ifAnswered(connection.records<{ id: number }>(sql));
    return new Set(found?.map(({ id }) => id));
  };
  const database = await connection.record<DatabaseRecord>(
    `SELECT name, USER_NAME() AS user_name, is_cdc_enabled, compatibility_level,
       CAST(DATABASEPROPERTYEX(DB_NAME(), 'Updateability') AS varchar(20)) AS updateability
     FROM sys.databases WHERE name = DB_NAME()`,
  );
  const answers = async (sql: string): Promise<boolean> =>
    (await ifAnswered(connection.records(sql))) !== undefined;
  const canTrack =
    views.change_tracking_databases && (await answers('SELECT CHANGE_TRACKING_CURRENT_VERSION() AS version'));
  const tracking = canTrack ? await readTracking(connection) : undefined;
  const isTracking = tracking !== undefined && tracking.version !== null;
  const capture = (database.is_cdc_enabled && (await ifAnswered(readCapture(connection)))) || NO_CAPTURE;
  const captures = capture.instances.size > 0;
  const none = new Set<number>();

  return {
    database: database.name,
    user: database.user_name,
    writable: database.updateability !== 'READ_ONLY',
    snapshot: await allowsSnapshot(connection),
    compatibilityLevel: database.compatibility_level,
    canCapture: connection.server.hasCdc,
    reachesOtherDatabases:
      requests.some(
        ({ selection, choice }) => choice === 'rowversion' && selection.relation.kind !== 'table',
      ) && (await ifAnswered(connection.records(OTHER_DATABASES_SQL)))?.length !== 0,
    hasLowestOpenRowversion: await answers(`SELECT ${LOWEST_OPEN_SQL} AS lowest`),
    canTrack,
    tracking: isTracking ? { ...tracking, retentionSeconds: await trackingRetention(connection) } : undefined,
    untrackable: isTracking
      ? await idsOf(
          `SELECT t.object_id AS id FROM sys.change_tracking_tables AS t
           JOIN sys.objects AS o ON o.object_id = t.object_id JOIN sys.schemas AS s ON s.schema_id = o.schema_id
           WHERE HAS_PERMS_BY_NAME(${OBJECT_NAME}, 'OBJECT', 'VIEW CHANGE TRACKING') = 0`,
        )
      : none,
    cdcIsOn: database.is_cdc_enabled,
    capture,
    captured: captures ? await ifAnswered(readCapturedColumns(connection)) : undefined,
    readableChangeTables: captures
      ? await idsOf(
          `SELECT object_id AS id FROM cdc.change_tables WHERE HAS_PERMS_BY_NAME(${CHANGE_TABLE}, 'OBJECT', 'SELECT') = 1`,
        )
      : none,
    seesLogScans: captures && (await answers(LOG_SCAN_SQL)),
    unreadable: await readUnreadable(connection),
    concealed: await readConcealed(connection),
    filtered: views.security_predicates
      ? await idsOf('SELECT target_object_id AS id FROM sys.security_predicates WHERE predicate_type = 0')
      : none,
  };
}

async function trackingRetention(connection: Connection): Promise<number | null> {
  const [found] = await connection.records<{ cleans: number; period: number; unit: number }>(
    `SELECT CAST(is_auto_cleanup_on AS int) AS cleans, retention_period AS [period], retention_period_units AS unit
     FROM sys.change_tracking_databases WHERE ${IS_THIS_DATABASE}`,
  );
  return found?.cleans ? found.period * (SECONDS_PER_UNIT[found.unit] ?? 0) : null;
}
