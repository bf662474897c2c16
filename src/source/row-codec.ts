import type { SourceColumn, SourceRow, SourceValue } from '../common/values.js';
import type { Connection } from './connection.js';
import { declaredDecoder } from './declared-values.js';
import { type Reading, readingOf } from './exact-values.js';
import { columnSql, type Parameters, rowsSql } from './sql.js';
import { MalformedResult } from './tds/faults.js';
import type { RawRows } from './tds/result-reader.js';
import type { ValueDecoder } from './tds/values.js';
import type { RowBatch, Selection, SourceRelation } from './types.js';

/** Gives rows as wide as `decoders`. A column without one is left NULL. */
export function decodeRows(
  { columns, count, bytes, cells }: RawRows,
  decoders: readonly (ValueDecoder | undefined)[],
  first = 0,
  end = count,
): SourceRow[] {
  const blank = decoders.map((): SourceValue => null);
  const rows: SourceValue[][] = [];
  for (let index = first; index < end; index++) rows.push(blank.slice());
  const step = 2 * columns.length;
  for (const [column, decode] of decoders.entries()) {
    if (!decode) continue;
    for (let index = 0, cell = first * step + 2 * column; index < rows.length; index++, cell += step) {
      const length = cells[cell + 1] as number;
      if (length >= 0) (rows[index] as SourceValue[])[column] = decode(bytes, cells[cell] as number, length);
    }
  }
  return rows;
}

export function readingsOf(
  relation: SourceRelation,
  columns: readonly SourceColumn[],
  alias = 'x',
): Reading[] {
  return columns.map((column) => readingOf(column, columnSql(column, alias), relation.kind === 'table'));
}

export function selectedColumns(selection: Selection): SourceColumn[] {
  return [...selection.key, ...selection.others];
}

export function selectSql(readings: readonly Reading[], rest: string): string {
  return `SELECT ${readings.map(({ sql }) => sql).join(', ') || '1'} ${rest}`;
}

/** Wraps the result of `selectSql` in batches that decode on demand. `failure` makes the error for a malformed one. */
export async function* batchesOf(
  result: AsyncIterable<RawRows>,
  readings: readonly Reading[],
  failure: (fault: unknown) => Error,
): AsyncGenerator<RowBatch> {
  let decoders: ValueDecoder[] | undefined;
  for await (const raw of result) {
    if (raw.columns.length !== Math.max(1, readings.length))
      throw failure(new MalformedResult('it has other columns than were asked for'));
    const all = (decoders ??= raw.columns.map((wire, at) => declaredDecoder(readings[at]?.column, wire)));
    const decode = (...what: [(ValueDecoder | undefined)[], number?, number?]): SourceRow[] => {
      try {
        return decodeRows(raw, ...what);
      } catch (fault) {
        throw failure(fault);
      }
    };
    yield {
      raw,
      rows: (width = readings.length, first, end) => decode(all.slice(0, width), first, end),
      rowsWith: (places) => decode(all.map((one, at) => (places.includes(at) ? one : undefined))),
    };
  }
}

function streamBatches(
  connection: Connection,
  selection: Selection,
  readings: readonly Reading[],
  rest: string,
  parameters: Parameters,
): AsyncGenerator<RowBatch> {
  const result = connection.stream(selection, selectSql(readings, rest), parameters);
  return batchesOf(result, readings, (fault) => connection.failure(fault));
}

export async function* decoded(batches: AsyncIterable<RowBatch>): AsyncGenerator<SourceRow[]> {
  for await (const batch of batches) yield batch.rows();
}

/** Any SELECT that reads a selection's relation, or its changes. `rest` begins with FROM. */
export function streamRows(
  connection: Connection,
  selection: Selection,
  readings: readonly Reading[],
  rest: string,
  parameters: Parameters,
): AsyncGenerator<SourceRow[]> {
  return decoded(streamBatches(connection, selection, readings, rest, parameters));
}

/** Streams those of a selection's rows that meet the conditions. */
export function streamSelection(
  connection: Connection,
  selection: Selection,
  conditions: readonly string[],
  parameters: Parameters,
): AsyncGenerator<RowBatch> {
  const { relation } = selection;
  const readings = readingsOf(relation, selectedColumns(selection));
  return streamBatches(connection, selection, readings, `FROM ${rowsSql(selection, conditions)}`, parameters);
}

export async function allRows(batches: AsyncIterable<SourceRow[]>): Promise<SourceRow[]> {
  const all: SourceRow[][] = [];
  for await (const batch of batches) all.push(batch);
  return all.flat();
}
