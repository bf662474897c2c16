import { required } from '../common/required.js';
import type { KeyRange } from '../source/types.js';
import { arrayLiteral } from '../target/sql.js';
import type { Transaction } from '../target/transaction.js';

/** Waits for ranges that are being worked on, so that none of an old scan commits after this. */
export async function dropRanges(tx: Transaction, twin: number): Promise<void> {
  await tx.execute('DELETE FROM twinsync.scan_range WHERE twin = $1', [twin]);
  await tx.execute('DELETE FROM twinsync.seen_keys WHERE twin = $1', [twin]);
}

/** A range of null stands for the whole relation, not yet cut. */
export async function addRanges(
  tx: Transaction,
  twin: number,
  ranges: readonly (KeyRange | null)[],
): Promise<void> {
  await tx.execute('INSERT INTO twinsync.scan_range (twin, bounds) SELECT $1, unnest($2::text[])', [
    twin,
    ranges.map((range) => range && JSON.stringify(range)),
  ]);
}

/** Locks a range until the transaction ends. Undefined if it is done or gone. */
export async function lockRange(
  tx: Transaction,
  twin: number,
  id: number,
): Promise<{ readonly bounds: KeyRange | null } | undefined> {
  const [row] = await tx.query<{ bounds: string | null }>(
    'SELECT bounds FROM twinsync.scan_range WHERE id = $1 AND twin = $2 AND rows_read IS NULL FOR UPDATE',
    [id, twin],
  );
  return row && { bounds: row.bounds === null ? null : (JSON.parse(row.bounds) as KeyRange) };
}

export async function markRangeDone(
  tx: Transaction,
  id: number,
  rowsRead: number,
  keysChanged: number,
): Promise<void> {
  await tx.execute('UPDATE twinsync.scan_range SET rows_read = $2, keys_changed = $3 WHERE id = $1', [
    id,
    rowsRead,
    keysChanged,
  ]);
}

/** How many source rows the scan has read, and how many of them had another target key than before. */
export async function scanTotals(
  tx: Transaction,
  twin: number,
): Promise<{ scanned: number; keysChanged: number }> {
  const [totals] = await tx.query<{ scanned: number; keysChanged: number }>(
    `SELECT coalesce(sum(rows_read), 0)::float8 AS scanned, coalesce(sum(keys_changed), 0)::float8 AS "keysChanged"
     FROM twinsync.scan_range WHERE twin = $1`,
    [twin],
  );
  return required(totals, 'the totals of a scan');
}

/** Notes keys that a scan has met. A page to a row is far cheaper than a mark on every key. */
export async function noteSeen(tx: Transaction, twin: number, keys: readonly string[]): Promise<void> {
  await tx.execute('INSERT INTO twinsync.seen_keys VALUES ($1, $2)', [twin, arrayLiteral(keys)]);
}

/** The source keys that the outputs have rows for and that the scan did not meet. */
export async function* unseenKeys(
  tx: Transaction,
  twin: number,
  outputs: readonly number[],
  pageSize: number,
): AsyncGenerator<string[]> {
  const pages = tx.pages<{ key: string }>(
    `SELECT DISTINCT source_key AS key FROM (SELECT source_key FROM twinsync.key_map WHERE output = ANY($2) UNION ALL
       SELECT source_key FROM twinsync.leaving WHERE output = ANY($2) AND state <> 'foreign' AND cause <> 'deleted') m
     WHERE NOT EXISTS (
       SELECT FROM (SELECT unnest(keys) AS key FROM twinsync.seen_keys WHERE twin = $1) s WHERE s.key = m.source_key)`,
    [twin, outputs],
    pageSize,
  );
  for (let page = await tx.withoutNestedLoops(() => pages.next()); !page.done; page = await pages.next())
    yield page.value.map(({ key }) => key);
}
