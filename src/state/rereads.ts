import type { KeyedTable } from '../target/rows.js';
import { arrayLiteral } from '../target/sql.js';
import type { Queryable, Transaction } from '../target/transaction.js';
import { holdersOf, orphanedEntries } from './key-map.js';

// Source rows that the next window of their twin reads again by key, although its feed does not show them.

/** The no-op update locks an existing mark, so that no job takes it before this transaction's changes are committed. */
const MARK_AGAIN = 'ON CONFLICT (twin, source_key) DO UPDATE SET twin = excluded.twin';

/** SQL that marks the rows in `entries` (output, source_key). */
export function reread(entries: string): string {
  return `INSERT INTO twinsync.reread
    SELECT DISTINCT o.twin, e.source_key FROM (${entries}) e JOIN twinsync.output o ON o.id = e.output
    WHERE e.source_key IS NOT NULL ORDER BY 1, 2 ${MARK_AGAIN}`;
}

export async function rereadKeys(db: Queryable, twin: number, sourceKeys: readonly string[]): Promise<void> {
  await db.query(`INSERT INTO twinsync.reread SELECT DISTINCT $1::int, unnest($2::text[]) ${MARK_AGAIN}`, [
    twin,
    arrayLiteral(sourceKeys),
  ]);
}

/** Marks the source rows behind some normalised keys. */
export async function rereadHolders(
  tx: Transaction,
  outputs: readonly number[],
  normalisedKeys: readonly string[],
): Promise<void> {
  if (outputs.length === 0 || normalisedKeys.length === 0) return;
  await tx.execute(
    reread(`SELECT m.output, m.source_key FROM unnest($2::text[]) b (claim), ${holdersOf('$1', 'b.claim')}`),
    [outputs, arrayLiteral(normalisedKeys)],
  );
}

/** Marks the source rows whose target rows somebody has deleted. It takes a pass over the output's entries. */
export async function rereadMissingRows(tx: Transaction, output: number, table: KeyedTable): Promise<void> {
  await tx.withoutNestedLoops(() =>
    tx.execute(reread(`SELECT m.output, m.source_key FROM ${orphanedEntries(output, table)}`)),
  );
}

/** Marks the parked rows whose retry is due, and returns the twins that have any marked rows. */
export async function markDueRows(tx: Transaction, twins: readonly number[]): Promise<Set<number>> {
  const rows = await tx.query<{ twin: number }>(
    `WITH due AS (UPDATE twinsync.parked SET retry_at = now() + interval '5 s'
       WHERE twin = ANY($1) AND retry_at <= now() RETURNING twin, source_key),
     marked AS (INSERT INTO twinsync.reread SELECT * FROM due ON CONFLICT DO NOTHING)
     SELECT twin FROM due UNION SELECT id FROM unnest($1::int[]) id WHERE EXISTS (SELECT FROM twinsync.reread WHERE twin = id)`,
    [twins],
  );
  return new Set(rows.map(({ twin }) => twin));
}

/** Removes a twin's marks, and yields their source keys a page at a time. */
export async function* takeRereads(tx: Transaction, twin: number, size: number): AsyncGenerator<string[]> {
  for (let from = ''; ;) {
    const page = await tx.query<{ key: string }>(
      `WITH taken AS (DELETE FROM twinsync.reread WHERE twin = $1 AND source_key = ANY(ARRAY(
         SELECT source_key FROM twinsync.reread WHERE twin = $1 AND source_key >= $2 ORDER BY 1 LIMIT ${size}))
         RETURNING source_key)
       SELECT source_key AS key FROM taken ORDER BY 1`,
      [twin, from],
    );
    if (page.length > 0) yield page.map(({ key }) => key);
    if (page.length < size) return;
    from = page.at(-1)?.key ?? '';
  }
}

export async function dropRereads(tx: Transaction, twin: number): Promise<void> {
  await tx.execute('DELETE FROM twinsync.reread WHERE twin = $1', [twin]);
}

export async function hasRereads(
  db: Queryable,
  twin: number,
  sourceKeys: readonly string[],
): Promise<boolean> {
  const sql = 'SELECT FROM twinsync.reread WHERE twin = $1 AND source_key = ANY($2) LIMIT 1';
  return (await db.query(sql, [twin, arrayLiteral(sourceKeys)])).length > 0;
}
