import type { Transaction } from '../target/transaction.js';

/** The two reads of a whole table that are repeated: a scan, and a look for changes that no index serves. */
export type WholeRead = 'scan' | 'look';

/** A tenant's repeated whole reads may together keep the source busy for 1/PARTS of the time. */
const PARTS = 10;

/**
 * Notes what a read cost the source, and sets how long the next must wait. A read of c seconds waits 10·√c·Σ√c, the
 * sum being over the tenant's twins. That keeps them all to a tenth of the time, and gives the least mean wait.
 */
export async function recordCost(
  tx: Transaction,
  id: number,
  read: WholeRead,
  seconds: number,
): Promise<void> {
  const root = (kind: WholeRead, table: string): string => `sqrt(coalesce(${table}.${kind}_seconds, 0))`;
  const sum = `SELECT sum(${root('scan', 'o')} + ${root('look', 'o')}) FROM twinsync.twin o
    WHERE o.tenant = t.tenant AND (NOT o.retired OR o.id = t.id)`;
  await tx.execute(
    `UPDATE twinsync.twin t SET ${read}_seconds = $2, ${read}_rests_until = clock_timestamp()
       + ${PARTS} * sqrt($2::float8) * ((${sum}) - ${root(read, 't')} + sqrt($2::float8)) * interval '1 s'
     WHERE id = $1`,
    [id, seconds],
  );
}
