import type { TargetColumn, TargetTable } from './catalog.js';
import { newColumn, typeFor } from './column-types.js';
import { isSoftDeleted, type Layout } from './rows.js';
import {
  areEqual,
  batchOf,
  type Cells,
  comparable,
  listNames,
  matching,
  quoteName,
  quoteTable,
} from './sql.js';
import type { Transaction } from './transaction.js';

/** What a history table has beside the row's own columns. `deleted` marks a version that a delete ended. */
export const HISTORY_COLUMNS: readonly TargetColumn[] = [
  newColumn('valid_from', typeFor('timestamptz'), false),
  newColumn('valid_to', typeFor('timestamptz'), true),
  newColumn('deleted', typeFor('boolean'), false),
];

/**
 * Makes the open versions of these keys agree with the table. It works from the difference, so doing it twice adds
 * nothing. `at` must be taken under the twin's lock, so that a row's periods of validity never overlap.
 */
export async function reconcileHistory(
  tx: Transaction,
  layout: Layout,
  history: TargetTable,
  keys: readonly Cells[],
  at: string,
): Promise<void> {
  const batch = batchOf(layout.key, keys, 2);
  const values = [at, ...batch.values];
  const [table, versions] = [quoteTable(layout.table), quoteTable(history)];
  const same = (
    columns: readonly TargetColumn[],
    equals: (h: string, t: string, c: TargetColumn) => string,
  ): string =>
    columns.map((c) => equals(`h.${quoteName(c.name)}`, `t.${quoteName(c.name)}`, c)).join(' AND ');
  const sameKey = same(layout.key, (h, t, c) => areEqual(c, h, t));
  const unchanged = same(
    layout.columns.filter((column) => !layout.insertOnly.includes(column)),
    (h, t, c) => `${comparable(h, c)} IS NOT DISTINCT FROM ${comparable(t, c)}`,
  );
  const live = `SELECT FROM ${table} t WHERE ${sameKey} AND NOT ${isSoftDeleted(layout)}`;
  const sought = layout.key.map((c, n) => areEqual(c, `h.${quoteName(c.name)}`, `b.c${n}`)).join(' AND ');
  const now = '$1::timestamptz';
  const isCurrent = `EXISTS (${live} AND ${unchanged})`;
  // A version that this same transaction began or ended has been seen by nobody, so it may be deleted or reopened.
  await tx.execute(
    `WITH b AS (${batch.sql}),
     unseen AS (DELETE FROM ${versions} h USING b
       WHERE ${sought} AND h.valid_to IS NULL AND h.valid_from = ${now} AND NOT ${isCurrent})
     UPDATE ${versions} h SET valid_to = CASE WHEN NOT ${isCurrent} THEN greatest(${now}, h.valid_from) END,
       deleted = NOT EXISTS (${live})
     FROM b WHERE ${sought} AND h.valid_from <> ${now}
       AND (h.valid_to = ${now} OR h.valid_to IS NULL AND NOT ${isCurrent})`,
    values,
  );
  await tx.execute(
    `INSERT INTO ${versions} (${listNames(layout.columns)}, valid_from, deleted)
     SELECT ${listNames(layout.columns, 't')}, $1::timestamptz, false FROM ${table} t
     WHERE EXISTS (SELECT FROM (${batch.sql}) b WHERE ${matching(layout.key)}) AND NOT ${isSoftDeleted(layout)}
       AND NOT EXISTS (SELECT FROM ${versions} h WHERE ${sameKey} AND h.valid_to IS NULL)`,
    values,
  );
}
