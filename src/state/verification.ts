import type { Problem } from '../common/errors.js';
import type { Queryable } from '../target/transaction.js';
import { fromMillis } from './twins.js';

/** What the daemon's latest verification of a twin found. */
export interface Verification {
  /** Source rows. */
  readonly read: number;
  readonly missing: number;
  readonly extra: number;
  readonly different: number;
  readonly parked: number;
  readonly changing: number;
  readonly seconds: number;
  /** Why it could not be completed. */
  readonly problem?: Problem;
}

const after = (ms: string): string => `now() + ${ms}::float8 * interval '1 ms'`;

/** The synced twin that has waited longest, if one is due and none of them is being verified. */
export async function nextToVerify(
  db: Queryable,
  twins: readonly number[],
  intervalMs: number,
): Promise<string | undefined> {
  const [next] = await db.query<{ name: string }>(
    `SELECT name FROM twinsync.twin t LEFT JOIN twinsync.verification v ON v.twin = t.id
     WHERE id = ANY($1) AND synced_at IS NOT NULL AND paused_at IS NULL
       AND (verified_at IS NULL OR verified_at <= ${after('-$2')})
       AND NOT EXISTS (SELECT FROM twinsync.verification WHERE twin = ANY($1) AND leased_until > now())
     ORDER BY verified_at NULLS FIRST, id LIMIT 1`,
    [twins, intervalMs],
  );
  return next?.name;
}

/** Returns false if another process holds the lease, or the twin was verified within `intervalMs`. */
export async function leaseVerification(
  db: Queryable,
  twin: number,
  intervalMs: number,
  leaseMs: number,
): Promise<boolean> {
  const leased = await db.query(
    `INSERT INTO twinsync.verification AS v (twin, leased_until) VALUES ($1, ${after('$3')})
     ON CONFLICT (twin) DO UPDATE SET leased_until = excluded.leased_until
     WHERE coalesce(v.leased_until <= now(), true) AND coalesce(v.verified_at <= ${after('-$2')}, true) RETURNING 1`,
    [twin, intervalMs, leaseMs],
  );
  return leased.length > 0;
}

export async function renewVerification(db: Queryable, twin: number, leaseMs: number): Promise<void> {
  await db.query(
    `UPDATE twinsync.verification SET leased_until = ${after('$2')} WHERE twin = $1 AND leased_until IS NOT NULL`,
    [twin, leaseMs],
  );
}

export async function saveVerification(db: Queryable, twin: number, result: Verification): Promise<void> {
  await db.query(
    `INSERT INTO twinsync.verification (twin, result, verified_at) VALUES ($1, $2, now())
     ON CONFLICT (twin) DO UPDATE SET result = excluded.result, verified_at = now(), leased_until = NULL`,
    [twin, JSON.stringify(result)],
  );
}

/** Asks the daemon for a scan that starts after `moment`. It does nothing while a worker has the twin. */
export async function askForScan(db: Queryable, twin: number, moment: number): Promise<void> {
  await db.query(
    `UPDATE twinsync.twin SET wanted_at = greatest(wanted_at, ${fromMillis('$2')})
     WHERE id = (SELECT id FROM twinsync.twin WHERE id = $1 FOR UPDATE SKIP LOCKED)`,
    [twin, moment],
  );
}
