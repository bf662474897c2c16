import { required } from '../common/required.js';
import type { KeyRange } from '../source/types.js';
import type { Transaction } from '../target/transaction.js';

/** Waits for ranges that are being worked on, so that none of an old scan commits after this. */
export async function dropRanges(tx: Transaction, twin: number): Promise<void> {
  await tx.execute('DELETE FROM twinsync.scan_range WHERE twin = $1', [twin]);
  await tx.execute('DELETE FROM twinsync.seen_keys WHERE twin IN ($1, -$1::int)', [twin]);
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
  {
    rowsRead,
    keysChanged,
    sourceSeconds,
  }: Readonly<Record<'rowsRead' | 'keysChanged' | 'sourceSeconds', number>>,
): Promise<void> {
  await tx.execute(
    'UPDATE twinsync.scan_range SET rows_read = $2, keys_changed = $3, source_seconds = $4 WHERE id = $1',
    [id, rowsRead, keysChanged, sourceSeconds],
  );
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

/** How long the source has spent on the scan under way. */
export async function scanSeconds(tx: Transaction, twin: number): Promise<number> {
  const sql = 'SELECT coalesce(sum(source_seconds), 0) AS seconds FROM twinsync.scan_range WHERE twin = $1';
  return required((await tx.query<{ seconds: number }>(sql, [twin]))[0], 'the time of a scan').seconds;
}

/** Returns the ranges of the scan under way. Null stands for the whole relation. */
export async function readBounds(tx: Transaction, twin: number): Promise<(KeyRange | null)[]> {
  const rows = await tx.query<{ bounds: string | null }>(
    'SELECT bounds FROM twinsync.scan_range WHERE twin = $1',
    [twin],
  );
  return rows.map(({ bounds }) => (bounds === null ? null : (JSON.parse(bounds) as KeyRange)));
}
