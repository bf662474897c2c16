import type { Queryable } from '../target/transaction.js';

/** What the user has allowed for one run. */
export type Allowance = 'massDelete' | 'flood' | 'newSource';

/** Shows that a daemon or a `sync once` is running. Its twins and allowances count only while it lasts. */
export interface Heartbeat {
  readonly scheduler: string;
  readonly isDaemon: boolean;
  /** The twins that it advances. */
  readonly twins: readonly number[];
  readonly allowed: readonly Allowance[];
  readonly allowedFor: readonly number[];
}

/** Long enough for a process on a busy machine not to be taken for gone. */
const LASTS = `interval '30 s'`;

/** SQL for the heartbeats of running processes. One whose connection has closed is left out even before it expires. */
const LIVE_HEARTBEATS = `(SELECT * FROM twinsync.heartbeat
  WHERE lasts_until > statement_timestamp() AND backend IN (SELECT pid FROM pg_stat_activity))`;

/** SQL that holds if some process advances the twin `t`. In state format 1, a daemon spoke for its whole tenant. */
export function isAdvancing(format: number): string {
  return format === 1
    ? `t.tenant IN (SELECT tenant FROM ${LIVE_HEARTBEATS} h)`
    : `t.id IN (SELECT unnest(twins) FROM ${LIVE_HEARTBEATS} h)`;
}

/** SQL that is true while a `sync once`, as opposed to a daemon, advances the twin `t`. */
export const IS_AWAITED = `t.id IN (SELECT unnest(twins) FROM twinsync.heartbeat WHERE NOT is_daemon AND lasts_until > now())`;

export async function recordHeartbeat(db: Queryable, beat: Heartbeat): Promise<void> {
  await db.query(
    `WITH lapsed AS (DELETE FROM twinsync.heartbeat WHERE scheduler IN (
       SELECT scheduler FROM twinsync.heartbeat WHERE lasts_until < now() AND scheduler <> $1 FOR UPDATE SKIP LOCKED))
     INSERT INTO twinsync.heartbeat VALUES ($1, pg_backend_pid(), clock_timestamp() + ${LASTS}, $2, $3, $4, $5)
     ON CONFLICT (scheduler) DO UPDATE SET (backend, lasts_until, twins, allowed, allowed_for)
       = (excluded.backend, excluded.lasts_until, $3, $4, $5)`,
    [beat.scheduler, beat.isDaemon, beat.twins, beat.allowed, beat.allowedFor],
  );
}

export async function endHeartbeat(db: Queryable, scheduler: string): Promise<void> {
  await db.query('DELETE FROM twinsync.heartbeat WHERE scheduler = $1', [scheduler]);
}

/** The twins for which a run that is still going has this allowance. */
export async function allowedTwins(db: Queryable, allowance: Allowance): Promise<Set<number>> {
  const rows = await db.query<{ twin: number }>(
    `SELECT unnest(allowed_for) AS twin FROM ${LIVE_HEARTBEATS} h WHERE $1 = ANY(allowed)`,
    [allowance],
  );
  return new Set(rows.map(({ twin }) => twin));
}

export async function hasDaemon(db: Queryable, twin: number): Promise<boolean> {
  const sql = `SELECT FROM ${LIVE_HEARTBEATS} h WHERE is_daemon AND $1 = ANY(twins)`;
  return (await db.query(sql, [twin])).length > 0;
}
