import type { Problem } from '../common/errors.js';
import { shownKey } from '../source/keys.js';
import type { Queryable } from '../target/transaction.js';
import { unpackKey } from './keys.js';
import { millis } from './twins.js';

/** Times are milliseconds on the target's clock. */
export interface ParkedRecord {
  readonly twin: number;
  readonly sourceKey: readonly string[];
  readonly problem: Problem;
  readonly attempts: number;
  readonly parkedAt: number;
  /** Null for a row that only the next scan can try again. */
  readonly retryAt: number | null;
}

/** Up to `perTwin` parked rows of each twin and `limit` in all, in the order of the twins and then of the keys. */
export async function readParked(
  db: Queryable,
  twins: readonly number[],
  { limit, perTwin = limit }: { limit: number; perTwin?: number },
): Promise<ParkedRecord[]> {
  if (twins.length === 0) return [];
  const rows = await db.query<Omit<ParkedRecord, 'sourceKey'> & { key: string }>(
    `SELECT twin, coalesce(spelled_key, source_key) AS key, problem, attempts, ${millis('parked_at')} AS "parkedAt",
       CASE WHEN retry_at < 'infinity' THEN ${millis('greatest(retry_at, now())')} END AS "retryAt"
     FROM unnest($1::int[]) WITH ORDINALITY t (id, place),
       LATERAL (SELECT * FROM twinsync.parked WHERE twin = t.id AND problem IS NOT NULL ORDER BY source_key LIMIT $3) p
     ORDER BY place, source_key LIMIT $2`,
    [twins, limit, perTwin],
  );
  return rows.map(({ key, ...row }) => ({ ...row, sourceKey: shownKey(unpackKey(key)) }));
}
