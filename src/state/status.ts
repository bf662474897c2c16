import type { Problem } from '../common/errors.js';
import type { Queryable } from '../target/transaction.js';
import type { WholeRead } from './costs.js';
import type { Counts } from './counters.js';
import { isAdvancing } from './heartbeats.js';
import { stateVersion } from './migrations.js';
import type { TwinDescription } from './registry.js';
import { type RewrittenColumn, rewrittenColumns } from './rewrites.js';
import { millis, type Scan } from './twins.js';
import type { Verification } from './verification.js';

/** All that the state knows of a twin, for reports. Times are milliseconds on the target's clock. */
export interface TwinRecord {
  readonly id: number;
  readonly tenant: string;
  readonly name: string;
  readonly description: TwinDescription;
  readonly now: number;
  readonly registeredAt: number;
  readonly syncedAt: number | null;
  readonly scannedAt: number | null;
  readonly scanEndedAt: number | null;
  readonly succeededAt: number | null;
  /** How long the latest scan and look took the source, and when each may next start. */
  readonly costs: Readonly<
    Partial<Record<WholeRead, { readonly seconds: number | null; readonly restsUntil: number | null }>>
  >;
  readonly scan: Scan | null;
  readonly ranges: { readonly total: number; readonly done: number; readonly rowsRead: number };
  readonly parked: number;
  readonly counts: Counts;
  readonly rewritten: readonly RewrittenColumn[];
  readonly problem: Problem | null;
  readonly problemAt: number | null;
  readonly stopped: boolean;
  readonly pausedAt: number | null;
  /** Some running process schedules its jobs. */
  readonly advancing: boolean;
  readonly verification: Verification | null;
  readonly verifiedAt: number | null;
}

const COSTS = ['scan', 'look']
  .map(
    (read) =>
      `'${read}', json_build_object('seconds', ${read}_seconds, 'restsUntil', ${millis(`${read}_rests_until`)})`,
  )
  .join(', ');

/** The twins of a tenant that some project's mappings still have. None where twinsync has never run. */
export async function readRecords(db: Queryable, tenant: string): Promise<TwinRecord[]> {
  const format = await stateVersion(db);
  if (format === 0) return [];
  return db.query<TwinRecord>(
    `SELECT id, tenant, name, description, scan, ${isAdvancing(format)} AS advancing, ${millis('now()')} AS now,
       ${millis('registered_at')} AS "registeredAt", ${millis('synced_at')} AS "syncedAt",
       ${millis('scanned_at')} AS "scannedAt", ${millis('scan_ended_at')} AS "scanEndedAt",
       ${millis('succeeded_at')} AS "succeededAt", ${rewrittenColumns(format)} AS rewritten,
       json_build_object(${format === 1 ? '' : COSTS}) AS costs,
       ${format === 1 ? 'NULL' : millis('paused_at')} AS "pausedAt",
       (SELECT json_build_object('total', count(*), 'done', count(rows_read), 'rowsRead', coalesce(sum(rows_read), 0))
        FROM twinsync.scan_range WHERE twin = t.id) AS ranges,
       (SELECT count(*)::float8 FROM twinsync.parked WHERE twin = t.id AND problem IS NOT NULL) AS parked,
       (SELECT coalesce(json_object_agg(c.name, value), '{}') FROM twinsync.counter c WHERE twin = t.id) AS counts,
       p.problem, ${millis('p.seen_at')} AS "problemAt", p.stopped_until IS NOT NULL AS stopped,
       v.result AS verification, ${millis('v.verified_at')} AS "verifiedAt"
     FROM twinsync.twin t LEFT JOIN twinsync.problem p ON p.twin = t.id
       LEFT JOIN twinsync.verification v ON v.twin = t.id
     WHERE tenant = $1 AND (NOT retired OR ${isAdvancing(format)}) ORDER BY name`,
    [tenant],
  );
}
