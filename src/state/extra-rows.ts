import type { TargetColumn, TargetTable } from '../target/catalog.js';
import type { Closure } from '../target/closure.js';
import { isSoftDeleted, type Layout, updatedColumns } from '../target/rows.js';
import {
  batchOf,
  type Cells,
  comparable,
  labelOf,
  matching,
  quoteName,
  quoteTable,
  quoteText,
} from '../target/sql.js';
import type { Transaction } from '../target/transaction.js';
import { entriesOf, TARGET_KEY } from './key-map.js';
import { hasKey } from './keys.js';

// Searches for damage that can be found without reading the source. Each is one statement, and a sync commits rows, key
// map and companion tables together, so a finding is never just a sync in progress.

export interface ExtraRow {
  readonly kind: 'missing' | 'extra' | 'different';
  readonly key: Cells;
  readonly columns: readonly string[];
}

interface Stored {
  readonly id: number;
  readonly layout: Layout;
}

const textsOf = (alias: string, columns: readonly TargetColumn[]): string =>
  `ARRAY[${columns.map(({ name }) => `${alias}.${quoteName(name)}::text`).join(', ')}]`;

/** SQL that holds for a row `t` that one of the outputs has written. */
function isWrittenBy(outputs: string, { key }: Layout): string {
  return `EXISTS (SELECT FROM (
    SELECT ${TARGET_KEY} AS target_key FROM ${entriesOf(`ARRAY[${outputs}]`)} UNION ALL
    SELECT target_key FROM twinsync.leaving WHERE output IN (${outputs}) AND state <> 'foreign') e
    WHERE ${hasKey('t', key, 'e.target_key')})`;
}

/** Runs a search with nested loops off: stale statistics on the state tables could make the planner pick a slow one. */
async function* search(
  tx: Transaction,
  sql: string,
  values: readonly unknown[],
  size: number,
): AsyncGenerator<ExtraRow[]> {
  await tx.execute('SET LOCAL enable_nestloop = off');
  yield* tx.pages<ExtraRow>(sql, values, size);
  await tx.execute('SET LOCAL enable_nestloop = DEFAULT');
}

/** Finds rows that no twin wrote, counting retired twins and other tenants' too. `among` limits it to those keys. */
export async function* unownedRows(
  tx: Transaction,
  layout: Layout,
  size: number,
  among?: readonly Cells[],
): AsyncGenerator<ExtraRow[]> {
  const writers = await tx.query<{ id: number }>(
    `SELECT o.id FROM twinsync.output o JOIN twinsync.twin t ON t.id = o.twin
     WHERE t.description -> 'outputs' @> jsonb_build_array(jsonb_build_object('name', o.name, 'table', $1::text))`,
    [labelOf(layout.table)],
  );
  const batch = among && batchOf(layout.key, among);
  yield* search(
    tx,
    `SELECT 'extra' AS kind, ${textsOf('t', layout.key)} AS key, '{}'::text[] AS columns FROM ${quoteTable(layout.table)} t
     WHERE NOT ${isSoftDeleted(layout)} AND NOT ${isWrittenBy([0, ...writers.map(({ id }) => id)].join(), layout)}
       ${batch ? `AND EXISTS (SELECT FROM (${batch.sql}) b WHERE ${matching(layout.key)})` : ''}`,
    batch?.values ?? [],
    size,
  );
}

/**
 * Finds breaches of the history table's rule: each live row has exactly one open version, with the same values, and no
 * other version is open.
 */
export function wrongVersions(
  tx: Transaction,
  { id, layout }: Stored,
  history: TargetTable,
  size: number,
): AsyncGenerator<ExtraRow[]> {
  const { key } = layout;
  const sameKey = key.map(({ name }) => `h.${quoteName(name)} = t.${quoteName(name)}`).join(' AND ');
  const differing = updatedColumns(layout).map((column) => {
    const [was, is] = ['h', 't'].map((alias) => comparable(`${alias}.${quoteName(column.name)}`, column));
    return `CASE WHEN ${was} IS DISTINCT FROM ${is} THEN ${quoteText(column.name)} END`;
  });
  const isLive = `t.${quoteName(key[0]?.name ?? '')} IS NOT NULL`;
  const sql = `
    SELECT 'missing' AS kind, ${textsOf('t', key)} AS key, '{}'::text[] AS columns FROM ${quoteTable(layout.table)} t
    WHERE NOT ${isSoftDeleted(layout)} AND ${isWrittenBy(String(id), layout)}
      AND NOT EXISTS (SELECT FROM ${quoteTable(history)} h WHERE ${sameKey} AND h.valid_to IS NULL)
    UNION ALL SELECT CASE WHEN surplus THEN 'extra' ELSE 'different' END, key, CASE WHEN surplus THEN '{}' ELSE columns END
    FROM (SELECT ${textsOf('h', key)} AS key, array_remove(ARRAY[${differing.join(', ')}]::text[], NULL) AS columns,
        NOT ${isLive} OR row_number() OVER (PARTITION BY ${textsOf('h', key)} ORDER BY h.valid_from DESC) > 1 AS surplus
      FROM ${quoteTable(history)} h LEFT JOIN ${quoteTable(layout.table)} t ON ${sameKey} AND NOT ${isSoftDeleted(layout)}
      WHERE h.valid_to IS NULL) open WHERE surplus OR columns <> '{}'`;
  return search(tx, sql, [], size);
}

/** Compares a closure table with the paths that the output's rows form. Each result's key is [ancestor, descendant]. */
export function wrongPairs(
  tx: Transaction,
  { id, layout }: Stored,
  tree: Closure,
  size: number,
): AsyncGenerator<ExtraRow[]> {
  const nodes = (
    which: string,
  ): string => `(SELECT t.${quoteName(tree.id.name)} AS id, t.${quoteName(tree.parent.name)} AS parent
    FROM ${quoteTable(layout.table)} t WHERE NOT ${isSoftDeleted(layout)} AND ${which})`;
  const isOwn = isWrittenBy(String(id), layout);
  const sql = `
    WITH RECURSIVE path(descendant, ancestor, next, seen) AS (
      SELECT t.id, t.id, t.parent, ARRAY[t.id::text] FROM ${nodes(isOwn)} t
      UNION ALL SELECT descendant, t.id, t.parent, seen || t.id::text
      FROM path JOIN ${nodes('true')} t ON t.id = next AND t.id::text <> ALL(seen)),
    pair AS (SELECT * FROM ${quoteTable(tree.table)}
      WHERE NOT EXISTS (SELECT FROM ${nodes(`NOT ${isOwn}`)} other WHERE other.id = descendant_id))
    SELECT CASE WHEN depth IS NULL THEN 'missing' WHEN seen IS NULL THEN 'extra' ELSE 'different' END AS kind,
      ARRAY[coalesce(ancestor, ancestor_id)::text, coalesce(descendant, descendant_id)::text] AS key,
      CASE WHEN depth IS NULL OR seen IS NULL THEN '{}' ELSE '{depth}' END::text[] AS columns
    FROM path FULL JOIN pair ON ancestor = ancestor_id AND descendant = descendant_id
    WHERE depth IS DISTINCT FROM cardinality(seen) - 1`;
  return search(tx, sql, [], size);
}

/** Deletes the paths to these nodes, so that `reconcileClosure` treats them as new and rebuilds them. */
export async function dropPaths(tx: Transaction, tree: Closure, nodes: readonly string[]): Promise<void> {
  await tx.lock(`closure ${quoteTable(tree.table)}`);
  await tx.execute(
    `DELETE FROM ${quoteTable(tree.table)} WHERE descendant_id = ANY($1::text[]::${tree.id.cast}[])`,
    [nodes],
  );
}

/** Waits for the ranges under way, which write without their twin's lock, and keeps others from starting. */
export async function lockRanges(tx: Transaction, twins: readonly number[]): Promise<void> {
  const sql = 'SELECT FROM twinsync.scan_range WHERE twin = ANY($1) ORDER BY id FOR UPDATE';
  // The job that was waited for may have been the one that cuts a scan into ranges.
  if ((await tx.execute(sql, [twins])) > 0) await tx.execute(sql, [twins]);
}
