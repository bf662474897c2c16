import type { Queryable } from '../target/transaction.js';

/** Totals by name. They live in the state, so they are right whichever process did the work. */
export type Counts = Record<string, number>;

/** Upper bounds of the buckets that batch durations are counted in, as `batch:<bound>`. */
export const BATCH_SECONDS: readonly number[] = [0.01, 0.05, 0.25, 1, 5, 30, Infinity];

export function addCounts(counts: Counts, more: Counts): void {
  for (const [name, value] of Object.entries(more)) counts[name] = (counts[name] ?? 0) + value;
}

export function batchCounts(seconds: number): Counts {
  return { [`batch:${BATCH_SECONDS.find((bound) => seconds <= bound)}`]: 1, batchSeconds: seconds };
}

export async function saveCounts(db: Queryable, byTwin: ReadonlyMap<number, Counts>): Promise<void> {
  const rows = [...byTwin].flatMap(([twin, counts]) =>
    Object.entries(counts).flatMap(([name, value]) => (value === 0 ? [] : [{ twin, name, value }])),
  );
  if (rows.length === 0) return;
  await db.query(
    `INSERT INTO twinsync.counter AS c SELECT * FROM jsonb_to_recordset($1) g (twin int, name text, value float8)
     ORDER BY twin, name ON CONFLICT (twin, name) DO UPDATE SET value = c.value + excluded.value`,
    [JSON.stringify(rows)],
  );
}
