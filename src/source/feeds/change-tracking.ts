import type { Connection } from '../connection.js';
import { forkSql, optionalViews } from '../database.js';
import { Parameters, tableSql } from '../sql.js';
import type { Feed, Follower, LostPosition, Position } from '../types.js';
import { type OriginReading, presentStateOf } from './changes.js';
import { probeInPoll, probeInWindow, type Prober } from './probe.js';
import {
  differs,
  type FeedReader,
  isLost,
  labelOf,
  noLongerAvailable,
  NOT_QUIET,
  overtaken,
  replaced,
  RESTORED,
  feedsOf,
  tableOf,
  whereTableOf,
  unchanged,
} from './reader.js';

/** The driver gives a bigint as text. */
interface TrackedTable {
  readonly schema_name: string;
  readonly name: string;
  readonly object_id: number;
  readonly begin_version: string | null;
  /** NULL where the login may not read the changes. */
  readonly min_version: string | null;
  readonly side_table: number | null;
  /** Known only until the first tracked commit after `begin_version`. */
  readonly first_rows: string | null;
}

export interface Tracking {
  /** NULL where the database has Change Tracking off. */
  readonly version: string | null;
  readonly fork: string | null;
  /** By quoted name. */
  readonly tables: ReadonlyMap<string, TrackedTable>;
}

const SIDE_TABLE_SQL = `(SELECT MAX(i.object_id) FROM sys.internal_tables AS i
  WHERE i.parent_object_id = t.object_id AND i.internal_type = 209)`;
const FIRST_ROWS_SQL = `CASE WHEN t.begin_version = CHANGE_TRACKING_CURRENT_VERSION() THEN
  (SELECT SUM(p.[rows]) FROM sys.partitions AS p WHERE p.object_id = t.object_id AND p.index_id IN (0, 1)) END`;

/** Takes one request, which reads only the catalog. The version is read first, so the tables are at least as recent. */
export async function readTracking(connection: Connection, feeds?: readonly Feed[]): Promise<Tracking> {
  const views = await optionalViews(connection);
  const [[database], tables] = await connection.results<[Omit<Tracking, 'tables'>, TrackedTable]>(
    `SELECT CHANGE_TRACKING_CURRENT_VERSION() AS version, ${await forkSql(connection)} AS fork;
     SELECT s.name AS schema_name, o.name, t.object_id, t.begin_version,
       CHANGE_TRACKING_MIN_VALID_VERSION(t.object_id) AS min_version,
       ${views.internal_tables ? SIDE_TABLE_SQL : 'CAST(NULL AS int)'} AS side_table,
       ${views.partitions ? FIRST_ROWS_SQL : 'CAST(NULL AS bigint)'} AS first_rows
     FROM sys.change_tracking_tables AS t
     JOIN sys.objects AS o ON o.object_id = t.object_id JOIN sys.schemas AS s ON s.schema_id = o.schema_id
     ${whereTableOf('t.object_id', feeds)}`,
  );
  return {
    version: database?.version ?? null,
    fork: database?.fork ?? null,
    tables: new Map(
      tables.map((table) => [tableSql({ schema: table.schema_name, name: table.name }), table]),
    ),
  };
}

export const changeTrackingReader: FeedReader = {
  async start(connection, feeds) {
    const tracking = await readTracking(connection, feeds);
    return feeds.map((feed) => {
      const position = positionNow(tracking, feed);
      if (isLost(position)) throw noLongerAvailable(position);
      return position;
    });
  },

  async poll(connection, followers) {
    const tracking = await readTracking(connection, feedsOf(followers));
    const busy = await withChanges(probeInPoll, connection, tracking, followers);
    // Changes that were cleaned up during the probe would look like no changes, so the versions are read again.
    const after = busy ? await readTracking(connection, feedsOf(followers)) : tracking;
    return followers.map((follower) => {
      const next = advance(tracking, follower);
      const quiet = !isLost(next) && !busy?.has(follower) && !isLost(advance(after, follower));
      return quiet ? { quiet, next } : NOT_QUIET;
    });
  },

  prepare: (connection, followers) =>
    Promise.resolve(async () => {
      const tracking = await readTracking(connection, feedsOf(followers));
      const busy = await withChanges(probeInWindow, connection, tracking, followers);
      const parts = followers.map((follower) => {
        const next = advance(tracking, follower);
        if (isLost(next)) return next;
        if (!busy?.has(follower)) return unchanged(next);
        // Outside a snapshot this also gives rows newer than `next`. They come again, which harms nothing.
        const changes = (): ReturnType<typeof presentStateOf> => {
          const parameters = new Parameters();
          return presentStateOf(
            connection,
            follower.feed.selection,
            changesSql(follower, parameters),
            originSince(follower.position),
            parameters,
          );
        };
        return { next, changes };
      });
      const confirm = async (): Promise<void> => {
        if (connection.inSnapshot || !busy) return;
        const after = await readTracking(connection, feedsOf(followers));
        const late = followers.find((one) => !isLost(advance(tracking, one)) && isLost(advance(after, one)));
        if (late) throw overtaken(late.feed);
      };
      return { parts, confirm };
    }),
};

function changesSql({ feed, position }: Follower, parameters: Parameters): string {
  return `CHANGETABLE(CHANGES ${tableOf(feed)}, ${parameters.add(versionOf(position))})`;
}

/** A key that was deleted and inserted again is reported as an update, so only its creation version tells. */
function originSince(position: Position): OriginReading {
  const since = versionOf(position);
  return {
    readings: ['c.SYS_CHANGE_VERSION', 'c.SYS_CHANGE_CREATION_VERSION'].map((sql) => ({
      sql,
    })),
    originOf: ([version, created]) => ({
      transaction: String(version),
      inserted: typeof created === 'string' && BigInt(created) > since,
    }),
  };
}

/** The followers that have changes. Undefined if the version has not moved, in which case no query is run. */
async function withChanges(
  prober: Prober,
  connection: Connection,
  tracking: Tracking,
  followers: readonly Follower[],
): Promise<Set<Follower> | undefined> {
  const valid = followers.filter((follower) => !isLost(advance(tracking, follower)));
  if (valid.every(({ position }) => position.version === tracking.version)) return undefined;
  // Followers that are up to date are probed too, so that the statement stays the same and its plan is reused.
  return prober(connection, valid, (follower, parameters) => `${changesSql(follower, parameters)} AS c`);
}

function positionNow({ version, fork, tables }: Tracking, feed: Feed): Position | LostPosition {
  const table = tables.get(tableOf(feed));
  if (version === null || !table) return { lost: `Change Tracking is no longer on for ${labelOf(feed)}.` };
  if (table.min_version === null)
    return { lost: `The login may no longer read the changes to ${labelOf(feed)}.` };
  return {
    feed: 'changeTracking',
    version,
    fork,
    objectId: table.object_id,
    beginVersion: table.begin_version,
    sideTable: table.side_table,
    hadRows: Number(table.first_rows) > 0,
  };
}

/** Where the follower will stand once it has all changes up to now, if they can still be had. */
function advance(tracking: Tracking, follower: Follower): Position | LostPosition {
  const { feed, position } = follower;
  const next = breakSince(tracking, follower) ?? positionNow(tracking, feed);
  if (isLost(next)) return next;
  if (versionOf(position) < BigInt(tracking.tables.get(tableOf(feed))?.min_version ?? 0)) {
    return {
      lost: `Changes to ${labelOf(feed)} passed the source's retention period before they were read.`,
    };
  }
  return next;
}

function breakSince(
  { version, fork, tables }: Tracking,
  { feed, position }: Follower,
): LostPosition | undefined {
  if (differs(position.fork, fork) || (version !== null && versionOf(position) > BigInt(version)))
    return RESTORED;
  const table = tables.get(tableOf(feed));
  if (!table) return undefined;
  if (position.objectId !== table.object_id) return replaced(feed);
  // TRUNCATE sets begin_version to the present version. If it already had that value, only the row count shows it.
  const emptied = position.hadRows === true && table.first_rows === '0';
  // A login that may not read the changes may get NULL for begin_version too, which is no sign of a truncation.
  const isHidden = table.min_version === null && table.begin_version === null;
  const beganAgain = !isHidden && position.beginVersion !== table.begin_version;
  if (!beganAgain && !emptied && !differs(position.sideTable, table.side_table)) return undefined;
  return {
    lost: `${labelOf(feed)} was truncated, or its Change Tracking was turned off and on.`,
    broken: true,
  };
}

function versionOf(position: Position): bigint {
  return BigInt(position.version ?? 0);
}
