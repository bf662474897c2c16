import { TwinsyncError } from '../common/errors.js';
import type { TargetColumn, TargetTable } from './catalog.js';
import { differsIn, isSoftDeleted, type Layout, updatedColumns } from './rows.js';
import { batchOf, type Cells, comparable, labelOf, matching, quoteName, quoteTable } from './sql.js';
import type { Queryable, Transaction } from './transaction.js';

// Statements that only read. `stored` is a layout's table as it is now, which may lack columns that a sync would add.

export const hasColumn = (stored: TargetTable | undefined, { name }: TargetColumn): boolean =>
  stored?.columns.some((column) => column.name === name) ?? false;

const canBeSearched = ({ key }: Layout, stored: TargetTable | undefined): boolean =>
  key.every((column) => hasColumn(stored, column));

const asStored = (layout: Layout, stored: TargetTable | undefined): Layout =>
  layout.softDelete && !hasColumn(stored, layout.softDelete) ? { ...layout, softDelete: undefined } : layout;

/** A row that a write would insert or update. */
export interface Difference {
  readonly at: number;
  /** Null for a row that is absent. */
  readonly columns: string[] | null;
  /** Hashes of the row's stored values, and of the values that it should have. */
  readonly storedHash: string;
  readonly wantedHash: string;
}

export async function findDifferences(
  db: Queryable,
  planned: Layout,
  stored: TargetTable | undefined,
  rows: readonly Cells[],
): Promise<Difference[]> {
  if (rows.length === 0 || !canBeSearched(planned, stored))
    return rows.map((_, at) => ({ at, columns: null, storedHash: '', wantedHash: '' }));
  const layout = asStored(planned, stored);
  const batch = batchOf(layout.columns, rows);
  const compared = updatedColumns(layout);
  const wanted = (column: TargetColumn): string => `b.c${layout.columns.indexOf(column)}`;
  const tests = compared.map((column) => ({
    name: column.name,
    sql: hasColumn(stored, column) ? differsIn(layout, column) : `${wanted(column)} IS NOT NULL`,
  }));
  if (layout.softDelete) tests.push({ name: layout.softDelete.name, sql: isSoftDeleted(layout) });
  const has = compared.flatMap((column) => (hasColumn(stored, column) ? `t.${quoteName(column.name)}` : []));
  const hash = (cells: readonly string[]): string =>
    `hashtextextended(ROW(${cells.join(', ')})::text, 0)::text`;
  const absent = `t.${quoteName(layout.key[0]?.name ?? '')} IS NULL`;
  const found = await db.query<Omit<Difference, 'columns'> & { absent: boolean; differs: boolean[] }>(
    `SELECT b.n AS at, ${absent} AS absent, ARRAY[${tests.map(({ sql }) => sql).join(', ')}]::bool[] AS differs,
       ${hash(has)} AS "storedHash", ${hash(compared.map(wanted))} AS "wantedHash"
     FROM (${batch.sql}) b LEFT JOIN ${quoteTable(layout.table)} t ON ${matching(layout.key)}
     WHERE ${[absent, ...tests.map(({ sql }) => sql)].join(' OR ')}`,
    batch.values,
  );
  return found.map(({ absent, differs, ...row }) => ({
    ...row,
    columns: absent ? null : tests.flatMap(({ name }, at) => (differs[at] ? [name] : [])),
  }));
}

/** Maps the index of each row that a write would change to the columns that differ, or to null if it is absent. */
export async function compareRows(
  ...what: Parameters<typeof findDifferences>
): Promise<Map<number, string[] | null>> {
  return new Map((await findDifferences(...what)).map(({ at, columns }) => [at, columns]));
}

/** The indexes of those keys for which a `removal` would have something to do. */
export async function findRemovable(
  db: Queryable,
  planned: Layout,
  stored: TargetTable | undefined,
  keys: readonly Cells[],
): Promise<Set<number>> {
  if (keys.length === 0 || !canBeSearched(planned, stored)) return new Set();
  const layout = asStored(planned, stored);
  const batch = batchOf(layout.key, keys);
  const filled = layout.columns
    .slice(layout.key.length)
    .filter((column) => column.nullable && hasColumn(stored, column))
    .map(({ name }) => `t.${quoteName(name)} IS NOT NULL`);
  const rows = await db.query<{ n: number }>(
    `SELECT b.n FROM (${batch.sql}) b JOIN ${quoteTable(layout.table)} t ON ${matching(layout.key)}
     WHERE ${layout.ownsRows ? `NOT ${isSoftDeleted(layout)}` : filled.join(' OR ') || 'false'}`,
    batch.values,
  );
  return new Set(rows.map(({ n }) => n));
}

/** A batch under the columns' own names, in their declared types. */
function asDeclared({ columns }: Layout, batch: string): string {
  const cells = columns.map(({ name, declared }, at) => `b.c${at}::${declared} AS ${quoteName(name)}`);
  return `SELECT b.n AS "twinsync row", ${cells.join(', ')} FROM (${batch}) b`;
}

/** SQL for a hash below 2^53 that is the same for rows that `replaceRows` takes as equal. */
function rowHash(layout: Layout, has: (column: TargetColumn) => boolean): string {
  const cells = updatedColumns(layout).map((c) =>
    has(c) ? comparable(`t.${quoteName(c.name)}`, c) : 'NULL::text',
  );
  return `(hashtextextended(ROW(${cells.join(', ')})::text, 0) & ${Number.MAX_SAFE_INTEGER})::float8`;
}

export async function hashRows(db: Queryable, layout: Layout, rows: readonly Cells[]): Promise<number[]> {
  if (rows.length === 0) return [];
  const batch = batchOf(layout.columns, rows);
  const [row] = await db.query<{ hashes: number[] }>(
    `SELECT array_agg(${rowHash(layout, () => true)} ORDER BY "twinsync row") AS hashes
     FROM (${asDeclared(layout, batch.sql)}) t`,
    batch.values,
  );
  return row?.hashes ?? [];
}

export async function* hashStoredRows(
  tx: Transaction,
  layout: Layout,
  stored: TargetTable | undefined,
  pageSize: number,
): AsyncGenerator<number[]> {
  if (!stored) return;
  const sql = `SELECT ${rowHash(layout, (column) => hasColumn(stored, column))} AS hash FROM ${quoteTable(stored)} t`;
  for await (const page of tx.pages<{ hash: number }>(sql, [], pageSize)) yield page.map(({ hash }) => hash);
}

/**
 * By index, the rows that the table would refuse whatever else it holds: for NULL, or by a CHECK on mapped columns.
 * A value that its column's type refuses makes it throw.
 */
export async function findRefused(
  db: Queryable,
  layout: Layout,
  rows: readonly Cells[],
): Promise<Map<number, TwinsyncError>> {
  const { table, columns } = layout;
  const checks = await db.query<{ name: string; test: string }>(
    `SELECT conname AS name, pg_get_expr(conbin, conrelid) AS test FROM pg_constraint
     WHERE conrelid = to_regclass($1) AND contype = 'c'
       AND conkey <@ ARRAY(SELECT attnum FROM pg_attribute WHERE attrelid = conrelid AND attname = ANY($2))`,
    [quoteTable(table), columns.map(({ name }) => name)],
  );
  const rules = [
    ...columns.map(({ name, nullable }) => ({
      broken: `num_nulls(${quoteName(name)}) > ${nullable ? 1 : 0}`,
      message: `Column "${name}" of ${labelOf(table)} may not be NULL.`,
    })),
    ...checks.map(({ name, test }) => ({
      broken: `NOT (${test})`,
      message: `The row breaks the check constraint "${name}" of ${labelOf(table)}.`,
    })),
  ];
  const batch = batchOf(columns, rows);
  const found = await db.query<{ n: number; rule: number }>(
    `SELECT * FROM (SELECT "twinsync row" AS n,
       CASE ${rules.map(({ broken }, at) => `WHEN ${broken} THEN ${at}`).join(' ')} END AS rule
     FROM (${asDeclared(layout, batch.sql)}) t) judged WHERE rule IS NOT NULL`,
    batch.values,
  );
  const remedy = 'Correct the row in the source, or change the mapping or the target column.';
  return new Map(
    found.map(({ n, rule }) => [
      n,
      new TwinsyncError('CONSTRAINT_VIOLATED', rules[rule]?.message ?? '', remedy),
    ]),
  );
}
