import type { TableName } from '../common/values.js';
import { textArray } from './binary/text-array.js';
import type { TargetColumn } from './catalog.js';

/** A value in Postgres's text form. */
export type Cell = string | null;
export type Cells = readonly Cell[];

export function quoteName(name: string): string {
  return `"${name.replaceAll('"', '""')}"`;
}

export function quoteTable(table: TableName): string {
  return `${quoteName(table.schema)}.${quoteName(table.name)}`;
}

export function quoteText(text: string): string {
  return `E'${text.replaceAll('\\', '\\\\').replaceAll("'", "''")}'`;
}

export function labelOf(table: TableName): string {
  return `${table.schema}.${table.name}`;
}

export function listNames(columns: readonly { readonly name: string }[], alias?: string): string {
  return columns.map(({ name }) => (alias ? `${alias}.` : '') + quoteName(name)).join(', ');
}

/** Types whose `=` is exact. */
const PLAIN_TYPES = new Set(
  'bool int2 int4 int8 numeric float4 float8 date time timestamp timestamptz uuid'.split(' '),
);

/** Makes `=` compare exactly. Plain json has no `=`, and citext or a collation may take different texts as equal. */
export function comparable(expression: string, column: TargetColumn): string {
  const { type } = column.element ?? column;
  if (PLAIN_TYPES.has(type) || type === 'bytea' || type === 'jsonb') return expression;
  return `${expression}::text${column.element ? '[]' : ''} COLLATE "C"`;
}

const ARRAY_SPECIALS = /["\\]/;

export function quoteElement(cell: string): string {
  return ARRAY_SPECIALS.test(cell) ? `"${cell.replace(/["\\]/g, '\\$&')}"` : `"${cell}"`;
}

export function arrayLiteral(cells: Cells): string {
  return `{${cells.map((cell) => (cell === null ? 'NULL' : quoteElement(cell))).join(',')}}`;
}

/** Rows as a relation. One parameter per column, so that no batch can have too many. */
export interface Batch {
  /** A SELECT with the columns `c0`, `c1`… in their own types, and `n`, the row's index. */
  readonly sql: string;
  readonly values: Buffer[];
}

export function batchOf(columns: readonly TargetColumn[], rows: readonly Cells[], firstParameter = 1): Batch {
  const casts = columns.map(({ cast }, at) => `unnest($${firstParameter + at}::text[])::${cast} AS c${at}`);
  return {
    // In the select list the arrays are read in step, and not stored first as they are in FROM.
    sql: `SELECT generate_series(0, ${rows.length - 1}) AS n, ${casts.join(', ')}`,
    values: columns.map((_, at) => textArray(rows, at)),
  };
}

/** SQL for whether two values of a column are equal, as the index of its table's key compares them. */
export function areEqual({ indexedAs }: TargetColumn, left: string, right: string): string {
  return indexedAs ? `${indexedAs.sql(left)} = ${indexedAs.sql(right)}` : `${left} = ${right}`;
}

/** SQL for whether the row `alias` is covered by the partial index of its table's key. True if there is none. */
export function isInScope(alias: string, [column]: readonly TargetColumn[]): string {
  return column?.scope?.(alias) ?? 'true';
}

/** Whether the row `alias` has these values. */
export function hasValues(
  alias: string,
  columns: readonly TargetColumn[],
  valueOf: (column: TargetColumn, at: number) => string,
): string {
  const tests = columns.map((column, at) =>
    areEqual(column, `${alias}.${quoteName(column.name)}`, valueOf(column, at)),
  );
  return [...tests, isInScope(alias, columns)].join(' AND ');
}

/** SQL for whether these columns of the row `t` equal the leading columns of the batch `b`. */
export function matching(columns: readonly TargetColumn[]): string {
  return hasValues('t', columns, (_, at) => `b.c${at}`);
}

const COPY_SPECIALS = /[\\\t\n\r]/;
const COPY_ESCAPES: Record<string, string> = { '\\': '\\\\', '\t': '\\t', '\n': '\\n', '\r': '\\r' };

/** Rows in COPY's text format. */
export function copyText(rows: readonly Cells[]): string {
  let text = '';
  for (const row of rows) {
    let line = '';
    for (let at = 0; at < row.length; at++) {
      const cell = row[at] ?? null;
      if (at > 0) line += '\t';
      if (cell === null) line += '\\N';
      else line += COPY_SPECIALS.test(cell) ? cell.replace(/[\\\t\n\r]/g, (c) => COPY_ESCAPES[c] ?? c) : cell;
    }
    text += `${line}\n`;
  }
  return text;
}
