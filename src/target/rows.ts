import type { TargetColumn, TargetTable } from './catalog.js';
import {
  batchOf,
  type Cell,
  type Cells,
  comparable,
  copyText,
  isInScope,
  listNames,
  matching,
  quoteName,
  quoteTable,
  quoteText,
} from './sql.js';
import type { Queryable, Transaction } from './transaction.js';

/** A table, and the columns by which twinsync names its rows. */
export interface KeyedTable {
  readonly table: TargetTable;
  readonly key: readonly TargetColumn[];
}

/** The part of a table that one output writes. Rows hold a cell for each of `columns`, the key's first. */
export interface Layout extends KeyedTable {
  readonly columns: readonly TargetColumn[];
  /** Those of `columns` that only an insert writes. */
  readonly insertOnly: readonly TargetColumn[];
  /** Further columns, for which each new row has a value made. */
  readonly generated: readonly { readonly column: TargetColumn; readonly make: () => Cell }[];
  /** The time of a write or a soft delete is in UTC where its column has no zone. */
  readonly storesUtc: boolean;
  readonly stamps: readonly { readonly column: TargetColumn; readonly onEveryWrite: boolean }[];
  readonly softDelete?: TargetColumn;
  /** False where another twin inserts and deletes the rows. */
  readonly ownsRows: boolean;
  /** Columns by which references find these rows, other than the key. */
  readonly watched: readonly TargetColumn[];
}

const notDeleted = (column: TargetColumn): string => (column.type === 'bool' ? 'false' : 'NULL');

const nowFor = ({ storesUtc }: Layout, { type }: TargetColumn): string =>
  storesUtc && type !== 'timestamptz' ? `(now() AT TIME ZONE 'UTC')` : 'now()';

/** Whether row `t` is marked as deleted, by twinsync or by leaving the partial index of its key. */
export function isSoftDeleted({ softDelete, key }: Layout): string {
  const isMarked = softDelete
    ? `t.${quoteName(softDelete.name)} IS ${softDelete.type === 'bool' ? 'TRUE' : 'NOT NULL'}`
    : 'false';
  return key[0]?.scope ? `(${isMarked} OR ${isInScope('t', key)} IS NOT TRUE)` : isMarked;
}

/** The columns that an update keeps equal to the source. A key is among them if it is found under other spellings. */
export function updatedColumns({ columns, key, insertOnly, ownsRows }: Layout): TargetColumn[] {
  return columns.filter((column) =>
    key.includes(column) ? column.indexedAs && ownsRows : !insertOnly.includes(column),
  );
}

export const generatedColumns = ({ generated }: Layout): TargetColumn[] =>
  generated.map(({ column }) => column);

/** Whether row `t` of the table differs from row `b` of a batch in one column. */
export function differsIn(layout: Layout, column: TargetColumn): string {
  const [stored, mapped] = [`t.${quoteName(column.name)}`, `b.c${layout.columns.indexOf(column)}`];
  return `${comparable(stored, column)} IS DISTINCT FROM ${comparable(mapped, column)}`;
}

/** The columns that twinsync fills beside the mapped ones, and with what. */
export function extras(layout: Layout, when: 'insert' | 'update'): { name: string; value: string }[] {
  const stamps = layout.stamps.filter((stamp) => when === 'insert' || stamp.onEveryWrite);
  return [
    ...stamps.map(({ column }) => ({ name: column.name, value: nowFor(layout, column) })),
    ...(layout.softDelete ? [{ name: layout.softDelete.name, value: notDeleted(layout.softDelete) }] : []),
  ];
}

export const assign = (items: readonly { name: string; value: string }[]): string =>
  items.map(({ name, value }) => `${quoteName(name)} = ${value}`).join(', ');

/** What an insert in this transaction gives the `extras`. */
export async function extraCells(tx: Transaction, layout: Layout): Promise<Cells> {
  const texts = extras(layout, 'insert').map(({ value }) => `${value}::text`);
  if (texts.length === 0) return [];
  return (await tx.query<{ cells: Cells }>(`SELECT ARRAY[${texts.join(', ')}] AS cells`))[0]?.cells ?? [];
}

/** Completes rows for a COPY: appends `same`, which holds the cells of the `extras`, and then generated values. */
export function completed({ generated }: Layout, rows: readonly Cells[], same: Cells): readonly Cells[] {
  if (same.length + generated.length === 0) return rows;
  return rows.map((row) => [...row, ...same, ...generated.map(({ make }) => make())]);
}

/** Gives the number of rows that Postgres took. */
export async function copyRows(tx: Transaction, layout: Layout, rows: readonly Cells[]): Promise<number> {
  const columns = [...layout.columns, ...extras(layout, 'insert'), ...generatedColumns(layout)];
  const whole = completed(layout, rows, await extraCells(tx, layout));
  return tx.copy(`${quoteTable(layout.table)} (${listNames(columns)})`, copyText(whole));
}

/** An UPDATE or a DELETE of the rows `t` of a table that match a batch `b`. */
export interface RowChange {
  readonly table: TargetTable;
  readonly columns: readonly TargetColumn[];
  readonly rows: readonly Cells[];
  readonly sql: (batch: string) => string;
}

/**
 * Makes the changes in one statement, at whose end the foreign keys between them are checked. Gives the number of
 * rows that each touched. Postgres allows no table with rules in such a statement, so those go one by one.
 */
export async function changeRows(tx: Transaction, changes: readonly RowChange[]): Promise<number[]> {
  if (changes.length <= 1 || changes.some(({ table }) => table.hasRules)) {
    const counts: number[] = [];
    for (const { columns, rows, sql } of changes) {
      const batch = batchOf(columns, rows);
      counts.push(await tx.execute(sql(batch.sql), batch.values));
    }
    return counts;
  }
  const values: Buffer[] = [];
  const parts = changes.map(({ columns, rows, sql }, at) => {
    const batch = batchOf(columns, rows, values.length + 1);
    values.push(...batch.values);
    return `change_${at} AS (${sql(batch.sql)} RETURNING 1)`;
  });
  const counts = changes.map((_, at) => `(SELECT count(*)::int FROM change_${at})`);
  const [row] = await tx.query<{ counts: number[] }>(
    `WITH ${parts.join(', ')} SELECT ARRAY[${counts.join(', ')}] AS counts`,
    values,
  );
  return row?.counts ?? [];
}

/** Each row holds a key, and then a value for each of `columns`, or NULL to leave that one as it is. */
export function setting(
  { table, key }: KeyedTable,
  columns: readonly TargetColumn[],
  rows: readonly Cells[],
): RowChange {
  const values = columns.map(({ name }, at) => ({
    name,
    value: `coalesce(b.c${key.length + at}, t.${quoteName(name)})`,
  }));
  return {
    table,
    columns: [...key, ...columns],
    rows,
    sql: (batch) =>
      `UPDATE ${quoteTable(table)} t SET ${assign(values)} FROM (${batch}) b WHERE ${matching(key)}`,
  };
}

/** Sets columns of the rows that have these keys to NULL. */
export function clearing(
  { table, key }: KeyedTable,
  columns: readonly TargetColumn[],
  keys: readonly Cells[],
): RowChange {
  const nulls = assign(columns.map(({ name }) => ({ name, value: 'NULL' })));
  const sql = (batch: string): string =>
    columns.length === 0
      ? `SELECT FROM (${batch}) b WHERE false`
      : `UPDATE ${quoteTable(table)} t SET ${nulls} FROM (${batch}) b
         WHERE ${matching(key)} AND (${columns.map(({ name }) => `t.${quoteName(name)} IS NOT NULL`).join(' OR ')})`;
  return { table, columns: key, rows: keys, sql };
}

/** Deletes or soft-deletes the rows. If another twin owns them, it only clears this output's nullable columns. */
export function removal(layout: Layout, keys: readonly Cells[]): RowChange {
  const { table, key, softDelete } = layout;
  const own = layout.columns.filter((column) => column.nullable && !key.includes(column));
  if (!layout.ownsRows) return clearing(layout, own, keys);
  const marks = extras(layout, 'update').map(({ name, value }) => ({
    name,
    value:
      name !== softDelete?.name ? value : softDelete.type === 'bool' ? 'true' : nowFor(layout, softDelete),
  }));
  const sql = (batch: string): string =>
    softDelete
      ? `UPDATE ${quoteTable(table)} t SET ${assign(marks)} FROM (${batch}) b
         WHERE ${matching(key)} AND NOT ${isSoftDeleted(layout)}`
      : `DELETE FROM ${quoteTable(table)} t USING (${batch}) b WHERE ${matching(key)}`;
  return { table, columns: key, rows: keys, sql };
}

export async function isEmpty(db: Queryable, table: TargetTable): Promise<boolean> {
  return (await db.query(`SELECT FROM ${quoteTable(table)} LIMIT 1`)).length === 0;
}

/** Moves sequences past the values that were copied into their columns, and never back. */
export async function advanceSequences(tx: Transaction, { table, columns }: Layout): Promise<void> {
  for (const { name, sequence } of columns) {
    if (sequence === null) continue;
    await tx.lock('sequences');
    await tx.execute(
      `SELECT setval($1, top) FROM (SELECT max(${quoteName(name)})::int8 AS top FROM ${quoteTable(table)}) m,
       ${sequence} s WHERE top > s.last_value OR (top = s.last_value AND NOT s.is_called)`,
      [sequence],
    );
  }
}

/** Values that a column's default gives, for rows that others must refer to before they are inserted. */
export async function reserveValues(
  db: Queryable,
  table: TargetTable,
  column: TargetColumn,
  count: number,
): Promise<Cells> {
  const [fill] = await db.query<{ sql: string }>(
    'SELECT pg_get_expr(adbin, adrelid) AS sql FROM pg_attrdef WHERE adrelid = $1 AND adnum = $2',
    [table.version?.oid, column.number],
  );
  const next = fill?.sql ?? (column.sequence ? `nextval(${quoteText(column.sequence)})` : 'NULL');
  const rows = await db.query<{ value: Cell }>(
    `SELECT (${next})::text AS value FROM generate_series(1, ${count})`,
  );
  return rows.map(({ value }) => value);
}
