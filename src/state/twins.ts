import type { Problem } from '../common/errors.js';
import { required } from '../common/required.js';
import type { Position } from '../source/types.js';
import type { Queryable, Transaction } from '../target/transaction.js';
import { IS_AWAITED } from './heartbeats.js';
import { fromStored, type StoredSyncedWith, type SyncedWith } from './synced-with.js';

/** A scan under way. Times here and below are milliseconds on the target's clock. */
export interface Scan {
  /** `keys` only looks for deleted rows. */
  readonly reads: 'rows' | 'keys';
  readonly reason: string;
  readonly startedAt: number;
  /** By output, the rows that twinsync had written when it began. */
  readonly rowsBefore: Readonly<Record<string, number>>;
  /** The outputs whose tables were empty, and can be filled by COPY. */
  readonly empty: readonly string[];
  readonly estimatedRows: number | null;
  /** The outputs that are in their first copy. Absent in a scan that state format 1 began. */
  readonly firstCopy?: readonly string[];
  /** True if the scan restarts the twin from a new position, and false if it is a routine one. */
  readonly restarts?: boolean;
  /** The feed has reported every key that was deleted and inserted again, so any other change of key is a rename. */
  readonly historyIsKnown?: boolean;
  /** The `readParentsSign` value from when the scan began. Absent if the scan may not skip blocks. */
  readonly parentsSign?: string;
}

export interface TwinState {
  readonly id: number;
  readonly tenant: string;
  readonly name: string;
  /** Names the mappings that jobs must be run with. */
  readonly currentMapping: string;
  readonly position: Position | null;
  readonly scan: Scan | null;
  readonly resync: boolean;
  readonly now: number;
  /** Somebody waits for everything that was committed before this moment. */
  readonly wantedAt: number | null;
  /** The target has everything that the feed showed at this moment. */
  readonly syncedAt: number | null;
  /** When the latest complete scan began, and when it ended. */
  readonly scannedAt: number | null;
  readonly scanEndedAt: number | null;
  /** The next scan, or look at every row, waits until then to limit the load on the source. */
  readonly scanRestsUntil: number | null;
  readonly lookRestsUntil: number | null;
  /** A `sync once` is waiting for it. */
  readonly isAwaited: boolean;
  readonly isPaused: boolean;
  /** `digest` and `seenAt` come from the twin's stored synced-with. */
  readonly digest: string | null;
  readonly seenAt: number | null;
  readonly pendingRanges: readonly number[];
  /** The earliest retry of a parked row; 0 when a row is to be read again at once. */
  readonly retryAt: number | null;
  readonly problem: Problem | null;
  readonly failures: number;
  readonly stoppedUntil: number | null;
}

export const millis = (time: string): string => `(extract(epoch FROM ${time}) * 1000)::float8`;
export const fromMillis = (number: string): string => `to_timestamp(${number}::float8 / 1000)`;

/** Enough to keep many workers busy, and few enough to keep the queue short. */
const RANGES_AHEAD = 32;

export function readTwins(db: Queryable, ids: readonly number[]): Promise<TwinState[]> {
  return db.query<TwinState>(
    `SELECT id, tenant, name, in_force AS "currentMapping", position, scan, resync,
       ${millis('statement_timestamp()')} AS now, ${millis('wanted_at')} AS "wantedAt",
       ${millis('synced_at')} AS "syncedAt", ${millis('scanned_at')} AS "scannedAt",
       ${millis('scan_ended_at')} AS "scanEndedAt", ${millis('scan_rests_until')} AS "scanRestsUntil",
       ${millis('look_rests_until')} AS "lookRestsUntil", ${IS_AWAITED} AS "isAwaited",
       paused_at IS NOT NULL AS "isPaused", basis ->> 'digest' AS digest,
       (basis ->> 'seenAt')::float8 AS "seenAt",
       ARRAY(SELECT r.id::float8 FROM twinsync.scan_range r WHERE t.scan IS NOT NULL AND r.twin = t.id
             AND rows_read IS NULL ORDER BY r.id LIMIT ${RANGES_AHEAD}) AS "pendingRanges",
       coalesce((SELECT 0 FROM twinsync.reread WHERE twin = t.id LIMIT 1),
         (SELECT ${millis(`greatest(retry_at, 'epoch')`)} FROM twinsync.parked
          WHERE twin = t.id AND retry_at < 'infinity' ORDER BY retry_at LIMIT 1)) AS "retryAt",
       p.problem, coalesce(p.failures, 0) AS failures, ${millis('p.stopped_until')} AS "stoppedUntil"
     FROM twinsync.twin t LEFT JOIN twinsync.problem p ON p.twin = t.id WHERE id = ANY($1)`,
    [ids],
  );
}

/** Waits for the twins' locks, which last until the transaction ends, and then reads their state. */
export async function lockTwins(tx: Transaction, ids: readonly number[]): Promise<TwinState[]> {
  await tx.execute('SELECT FROM twinsync.twin WHERE id = ANY($1) ORDER BY id FOR UPDATE', [ids]);
  return readTwins(tx, ids);
}

export async function readSyncedWith(db: Queryable, id: number): Promise<SyncedWith | null> {
  const [row] = await db.query<{ name: string; stored: StoredSyncedWith | null }>(
    'SELECT name, basis AS stored FROM twinsync.twin WHERE id = $1',
    [id],
  );
  return row ? fromStored(row.name, row.stored) : null;
}

export async function recordSyncedWith(tx: Transaction, id: number, syncedWith: SyncedWith): Promise<void> {
  await tx.execute('UPDATE twinsync.twin SET basis = $2 WHERE id = $1', [id, syncedWith]);
}

/** `position` is given when the scan restarts the twin. Otherwise the stored position stays. */
export async function recordScanStart(
  tx: Transaction,
  id: number,
  scan: Scan,
  position?: Position,
): Promise<void> {
  await tx.execute(
    'UPDATE twinsync.twin SET scan = $2, position = coalesce($3, position), resync = false WHERE id = $1',
    [id, scan, position],
  );
}

export async function recordScanEnd(tx: Transaction, id: number, scan: Scan): Promise<void> {
  await tx.execute(
    `UPDATE twinsync.twin SET scan = NULL, scanned_at = ${fromMillis('$2')}, scan_ended_at = clock_timestamp()
     WHERE id = $1`,
    [id, scan.startedAt],
  );
}

export interface Advance {
  readonly id: number;
  readonly position: Position;
  /** Null where the feed has more to give. */
  readonly syncedAt: number | null;
}

const NOT_STOPPED = '(stopped_until IS NULL OR stopped_until <= now())';
const SYNCED = `synced_at = greatest(synced_at, ${fromMillis('a."syncedAt"')})`;

/** The one place where a position moves past changes. It shares its transaction with their rows. */
export async function recordAdvances(tx: Transaction, advances: readonly Advance[]): Promise<void> {
  await tx.execute(
    `UPDATE twinsync.twin t SET position = a.position, succeeded_at = clock_timestamp(),
       ${SYNCED}
     FROM jsonb_to_recordset($1) a (id int, position jsonb, "syncedAt" float8) WHERE t.id = a.id`,
    [JSON.stringify(advances)],
  );
}

/** Moves the positions of twins in which nothing changed, unless a worker has them or has moved them. */
export async function recordQuiet(
  db: Queryable,
  quiet: readonly (Advance & { readonly from: Position })[],
): Promise<void> {
  await db.query(
    `WITH free AS (
       SELECT a.* FROM jsonb_to_recordset($1) a (id int, position jsonb, "from" jsonb, "syncedAt" float8)
       JOIN twinsync.twin t ON t.id = a.id AND t.position = a."from" AND t.scan IS NULL FOR UPDATE OF t SKIP LOCKED),
     cured AS (DELETE FROM twinsync.problem WHERE twin IN (SELECT id FROM free) AND ${NOT_STOPPED})
     UPDATE twinsync.twin t SET position = a.position, succeeded_at = now(),
       ${SYNCED}
     FROM free a WHERE t.id = a.id`,
    [JSON.stringify(quiet)],
  );
}

/** Asks for the twins to be brought up to now, stopped or not, and gives that moment. */
export async function requestCatchUp(tx: Transaction, ids: readonly number[]): Promise<number> {
  const [first] = await lockTwins(tx, ids);
  const { now } = required(first, 'a twin');
  await tx.execute(
    `WITH cleared AS (DELETE FROM twinsync.problem WHERE twin = ANY($1))
     UPDATE twinsync.twin SET wanted_at = ${fromMillis('$2')} WHERE id = ANY($1)`,
    [ids, now],
  );
  return now;
}

/** Pausing a paused twin keeps the original time. Resuming clears its problem, so a stopped twin is tried again. */
export async function setPaused(tx: Transaction, ids: readonly number[], isPaused: boolean): Promise<void> {
  await tx.execute(
    `WITH cleared AS (DELETE FROM twinsync.problem WHERE twin = ANY($1) AND NOT $2)
     UPDATE twinsync.twin SET paused_at = CASE WHEN $2 THEN coalesce(paused_at, clock_timestamp()) END WHERE id = ANY($1)`,
    [ids, isPaused],
  );
}

export async function requestResync(tx: Transaction, ids: readonly number[]): Promise<void> {
  await tx.execute('UPDATE twinsync.twin SET resync = true WHERE id = ANY($1)', [ids]);
}

/**
 * `stopForMs` stops the twin for that long, and longer after repeated failures. Unless `counted`, as for a lock wait,
 * it does not count towards giving up. A problem with no `stopForMs` does not replace one that stopped the twin.
 */
export async function recordProblem(
  db: Queryable,
  ids: readonly number[],
  problem: Problem,
  stopForMs: number | null,
  counted = true,
): Promise<void> {
  await db.query(
    `INSERT INTO twinsync.problem AS p SELECT id, $2, $4::int, now(), now() + $3::float8 * interval '1 ms'
     FROM unnest($1::int[]) id ORDER BY id ON CONFLICT (twin) DO UPDATE SET problem = excluded.problem,
       failures = p.failures + $4, seen_at = now(),
       stopped_until = now() + $3 * power(2, least(p.failures, 5)) * interval '1 ms'
     WHERE $3 IS NOT NULL OR p.stopped_until IS NULL`,
    [ids, JSON.stringify(problem), stopForMs, Number(counted)],
  );
}

/** Keeps a stop that has not expired, since the job that succeeded may not be the one that caused it. */
export async function clearProblems(db: Queryable, ids: readonly number[]): Promise<void> {
  await db.query(`DELETE FROM twinsync.problem WHERE twin = ANY($1) AND ${NOT_STOPPED}`, [ids]);
}
