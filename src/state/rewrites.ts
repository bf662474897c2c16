import type { Warning } from '../source/types.js';
import { arrayLiteral } from '../target/sql.js';
import type { Queryable, Transaction } from '../target/transaction.js';
import { openRuns } from './key-runs.js';

// A trigger may store a different value from the one written. The key map then keeps hashes of the row as written and
// as stored. While neither changes, the row is skipped, since writing it again would give the same result.

export interface RewrittenColumn {
  readonly output: number;
  readonly table: string;
  readonly name: string;
}

export function rewriteWarning({ table, name }: RewrittenColumn): Warning {
  return {
    message: `A trigger or rule of ${table} rewrites "${name}", so that column differs from the source.`,
    remedy:
      'If the application owns it, add .onInsert() to its field. Otherwise map the value as the trigger stores it.',
  };
}

/** SQL for the rewritten columns of the twin `t`. */
export function rewrittenColumns(format: number): string {
  return format === 1
    ? `'[]'::json`
    : `(SELECT coalesce(json_agg(json_build_object('output', output, 'table', table_name, 'name', r.name) ORDER BY output, r.name), '[]')
        FROM twinsync.rewritten_column r JOIN twinsync.output o ON o.id = output WHERE o.twin = t.id)`;
}

export async function readRewrittenNames(db: Queryable, output: number): Promise<string[]> {
  const sql = 'SELECT name FROM twinsync.rewritten_column WHERE output = $1';
  return (await db.query<{ name: string }>(sql, [output])).map(({ name }) => name);
}

export async function addRewrittenColumn(
  tx: Transaction,
  { output, table, name }: RewrittenColumn,
): Promise<void> {
  await tx.execute('INSERT INTO twinsync.rewritten_column VALUES ($1, $2, $3) ON CONFLICT DO NOTHING', [
    output,
    table,
    name,
  ]);
}

export async function dropRewrittenColumn(tx: Transaction, { output, name }: RewrittenColumn): Promise<void> {
  await tx.execute('DELETE FROM twinsync.rewritten_column WHERE output = $1 AND name = $2', [output, name]);
}

/** The hashes, by source key. */
export async function findRewrites(
  db: Queryable,
  output: number,
  sourceKeys: readonly string[],
): Promise<Map<string, string | null>> {
  const rows = await db.query<{ key: string; rewritten: string | null }>(
    `SELECT key, rewritten FROM unnest($2::text[]) key,
     LATERAL (SELECT rewritten FROM twinsync.key_map WHERE output = $1 AND source_key = key LIMIT 1) m`,
    [output, arrayLiteral(sourceKeys)],
  );
  return new Map(rows.map(({ key, rewritten }) => [key, rewritten]));
}

export async function recordRewrites(
  tx: Transaction,
  output: number,
  hashes: ReadonlyMap<string, string>,
): Promise<void> {
  await openRuns(tx, output, [...hashes.keys()]);
  await tx.execute(
    `UPDATE twinsync.key_map SET rewritten = $3::jsonb ->> source_key WHERE output = $1 AND source_key = ANY($2)`,
    [output, arrayLiteral([...hashes.keys()]), JSON.stringify(Object.fromEntries(hashes))],
  );
}

/** Clears the hashes, so that rewritten rows are written once more in case the trigger has changed. */
export async function forgetRewrites(tx: Transaction, output: number): Promise<void> {
  await tx.execute(
    `UPDATE twinsync.key_map SET rewritten = NULL
     WHERE output = $1 AND rewritten IS NOT NULL AND EXISTS (SELECT FROM twinsync.rewritten_column WHERE output = $1)`,
    [output],
  );
}
