import type { Problem } from '../common/errors.js';
import { required } from '../common/required.js';
import type { Position, SourceIdentity } from '../source/types.js';
import type { Queryable, Transaction } from '../target/transaction.js';

/** What a twin's rows were made from. A change to any of it means reading them again. */
export interface SyncedWith {
  readonly fingerprint: string;
  readonly source: SourceIdentity & { readonly address: string };
  /** Every column of the source relation, and its type. */
  readonly columns: Readonly<Record<string, string>>;
  /** What the stored source keys are keys of. */
  readonly sourceKey: string;
  /** By output, what its stored target keys are keys of. */
  readonly targetKeys: Readonly<Record<string, { readonly table: string; readonly columns: string }>>;
}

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
}

/** What the user has allowed, until the twin is next caught up. */
export type Allowance = 'massDelete' | 'flood' | 'newSource';

export interface TwinState {
  readonly id: number;
  readonly tenant: string;
  readonly name: string;
  /** Names the mappings that jobs must be run with. */
  readonly currentMapping: string;
  readonly position: Position | null;
  readonly scan: Scan | null;
  readonly resync: boolean;
  readonly allowed: readonly Allowance[];
  readonly now: number;
  /** Somebody waits for everything that was committed before this moment. */
  readonly wantedAt: number | null;
  /** The target has everything that the feed showed at this moment. */
  readonly syncedAt: number | null;
  /** When the latest complete scan began, and when it ended. */
  readonly scannedAt: number | null;
  readonly scanEndedAt: number | null;
  readonly fingerprint: string | null;
  readonly pendingRanges: readonly number[];
  /** The earliest retry of a parked row; 0 when one has been woken. */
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
    `SELECT id, tenant, name, in_force AS "currentMapping", position, scan, resync, allowed,
       ${millis('statement_timestamp()')} AS now, ${millis('wanted_at')} AS "wantedAt",
       ${millis('synced_at')} AS "syncedAt", ${millis('scanned_at')} AS "scannedAt",
       ${millis('scan_ended_at')} AS "scanEndedAt", basis ->> 'fingerprint' AS fingerprint,
       ARRAY(SELECT r.id::float8 FROM twinsync.scan_range r WHERE t.scan IS NOT NULL AND r.twin = t.id
             AND rows_read IS NULL ORDER BY r.id LIMIT ${RANGES_AHEAD}) AS "pendingRanges",
       (SELECT ${millis(`greatest(retry_at, 'epoch')`)} FROM twinsync.parked
        WHERE twin = t.id AND retry_at < 'infinity' ORDER BY retry_at LIMIT 1) AS "retryAt",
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
  const [row] = await db.query<{ basis: SyncedWith | null }>(
    'SELECT basis FROM twinsync.twin WHERE id = $1',
    [id],
  );
  return row?.basis ?? null;
}

export async function recordScanStart(
  tx: Transaction,
  id: number,
  scan: Scan,
  restart?: { readonly syncedWith: SyncedWith; readonly position: Position },
): Promise<void> {
  await tx.execute(
    `UPDATE twinsync.twin SET scan = $2, basis = coalesce($3, basis), position = coalesce($4, position),
       resync = false WHERE id = $1`,
    [id, scan, restart?.syncedWith, restart?.position],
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
const SYNCED = `synced_at = greatest(synced_at, ${fromMillis('a."syncedAt"')}),
  allowed = CASE WHEN ${fromMillis('a."syncedAt"')} >= wanted_at THEN '{}' ELSE allowed END`;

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

export interface Request {
  /** Read every row again. */
  readonly resync?: boolean;
  readonly allow?: readonly Allowance[];
}

/** Asks for the twins to be brought up to now, stopped or not, and gives that moment. */
export async function requestCatchUp(
  tx: Transaction,
  ids: readonly number[],
  allow: readonly Allowance[],
): Promise<number> {
  const [first] = await lockTwins(tx, ids);
  const { now } = required(first, 'a twin');
  await tx.execute(
    `WITH cleared AS (DELETE FROM twinsync.problem WHERE twin = ANY($1))
     UPDATE twinsync.twin SET wanted_at = ${fromMillis('$2')}, 
       allowed = ARRAY(SELECT DISTINCT unnest(allowed || $3::text[])) WHERE id = ANY($1)`,
    [ids, now, allow],
  );
  return now;
}

export async function requestResync(tx: Transaction, ids: readonly number[]): Promise<void> {
  await tx.execute('UPDATE twinsync.twin SET resync = true WHERE id = ANY($1)', [ids]);
}

/** `stopForMs` holds the twin's group back for that long, and for longer each time in a row. */
export async function recordProblem(
  db: Queryable,
  ids: readonly number[],
  problem: Problem,
  stopForMs: number | null,
): Promise<void> {
  await db.query(
    `INSERT INTO twinsync.problem AS p SELECT id, $2, 1, now(), now() + $3::float8 * interval '1 ms'
     FROM unnest($1::int[]) id ORDER BY id ON CONFLICT (twin) DO UPDATE SET problem = excluded.problem,
       failures = p.failures + 1, seen_at = now(), 
       stopped_until = coalesce(now() + $3 * power(2, least(p.failures, 5)) * interval '1 ms', p.stopped_until)`,
    [ids, JSON.stringify(problem), stopForMs],
  );
}

/** A stop that is still running stays: the job that succeeded may not be the one that was stopped. */
export async function clearProblems(db: Queryable, ids: readonly number[]): Promise<void> {
  await db.query(`DELETE FROM twinsync.problem WHERE twin = ANY($1) AND ${NOT_STOPPED}`, [ids]);
}
