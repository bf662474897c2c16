import type { SourceColumn, SourceRow, SourceValue } from '../common/values.js';
import type { Connection } from './connection.js';
import { declaredDecoder } from './declared-values.js';
import { type Reading, readingOf } from './exact-values.js';
import { columnSql, type Parameters, relationSql } from './sql.js';
import { MalformedResult } from './tds/faults.js';
import type { RawRows } from './tds/result-reader.js';
import type { ValueDecoder } from './tds/values.js';
import type { RowBatch, Selection, SourceRelation } from './types.js';

/** The values of the first columns, one for each decoder. */
export function decodeRows(
  { columns, count, bytes, cells }: RawRows,
  decoders: readonly ValueDecoder[],
  first = 0,
  end = count,
): SourceRow[] {
  const rows: SourceRow[] = [];
  const blank = decoders.map((): SourceValue => null);
  for (let index = first; index < end; index++) {
    const row = blank.slice();
    for (let column = 0, cell = 2 * index * columns.length; column < decoders.length; column++, cell += 2) {
      const length = cells[cell + 1] as number;
      if (length >= 0) row[column] = (decoders[column] as ValueDecoder)(bytes, cells[cell] as number, length);
    }
    rows.push(row);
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

/** Streams `SELECT <readings> <rest>`. A batch is decoded only when it is asked to be. */
async function* streamBatches(
  connection: Connection,
  readings: readonly Reading[],
  rest: string,
  parameters: Parameters,
): AsyncGenerator<RowBatch> {
  const selectList = readings.map(({ sql }) => sql).join(', ') || '1';
  let decoders: ValueDecoder[] | undefined;
  for await (const raw of connection.stream(`SELECT ${selectList} ${rest}`, parameters)) {
    if (raw.columns.length !== Math.max(1, readings.length))
      throw connection.failure(new MalformedResult('it has other columns than were asked for'));
    const all = (decoders ??= raw.columns.map((wire, at) => declaredDecoder(readings[at]?.column, wire)));
    const rows = (width = readings.length, first?: number, end?: number): SourceRow[] => {
      try {
        return decodeRows(raw, all.slice(0, width), first, end);
      } catch (fault) {
        throw connection.failure(fault);
      }
    };
    yield { raw, rows };
  }
}

export async function* decoded(batches: AsyncIterable<RowBatch>): AsyncGenerator<SourceRow[]> {
  for await (const batch of batches) yield batch.rows();
}

export function streamRows(
  connection: Connection,
  readings: readonly Reading[],
  rest: string,
  parameters: Parameters,
): AsyncGenerator<SourceRow[]> {
  return decoded(streamBatches(connection, readings, rest, parameters));
}

/** Streams a selection's rows; `clauses` follows the FROM clause. */
export function streamSelection(
  connection: Connection,
  selection: Selection,
  clauses: string,
  parameters: Parameters,
): AsyncGenerator<RowBatch> {
  const { relation } = selection;
  const readings = readingsOf(relation, selectedColumns(selection));
  return streamBatches(connection, readings, `FROM ${relationSql(relation)} AS x${clauses}`, parameters);
}

export async function allRows(batches: AsyncIterable<SourceRow[]>): Promise<SourceRow[]> {
  const all: SourceRow[][] = [];
  for await (const batch of batches) all.push(batch);
  return all.flat();
}
