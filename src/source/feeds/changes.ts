import type { SourceRow } from '../../common/values.js';
import type { Connection } from '../connection.js';
import type { Reading } from '../exact-values.js';
import { sameKeyCondition } from '../key-conditions.js';
import { keyIdentifier, keyText } from '../keys.js';
import { decoded, readingsOf, selectedColumns, streamRows, streamSelection } from '../row-codec.js';
import {
  columnList,
  columnSql,
  distinctColumns,
  type Parameters,
  quote,
  relationSql,
  rowsSql,
  whereSql,
} from '../sql.js';
import type { ChangeBatch, ChangeOrigin, Selection } from '../types.js';

export interface Change {
  /** Only the key, for a delete. */
  readonly row: SourceRow;
  readonly deleted: boolean;
  readonly origin?: ChangeOrigin;
}

/** How a change's origin is selected, and made from the values that come back. */
export interface OriginReading {
  readonly readings: readonly Reading[];
  readonly originOf: (values: SourceRow) => ChangeOrigin;
}

const PRESENT = quote('twinsync present');

/** Keeps the last change of each key. A read outside a snapshot can meet a row twice. */
export function toBatch(selection: Selection, changes: readonly Change[]): ChangeBatch {
  const identify = keyIdentifier(selection);
  const last = new Map<string, Change>();
  for (const change of changes) last.set(identify(keyText(selection, change.row)), change);
  const rows: SourceRow[] = [];
  const deletedKeys: SourceRow[] = [];
  const origins = new Map<SourceRow, ChangeOrigin>();
  for (const { row, deleted, origin } of last.values()) {
    (deleted ? deletedKeys : rows).push(row);
    if (origin) origins.set(row, origin);
  }
  return origins.size > 0 ? { rows, deletedKeys, origins } : { rows, deletedKeys };
}

/** The rows that meet the conditions, as changes. Those that the selection's own condition leaves out are deletes. */
export async function* rowsWhere(
  connection: Connection,
  selection: Selection,
  conditions: readonly string[],
  parameters: Parameters,
): AsyncGenerator<ChangeBatch> {
  const { relation, key, where } = selection;
  const asChanges = (rows: readonly SourceRow[], deleted: boolean): ChangeBatch =>
    toBatch(
      selection,
      rows.map((row) => ({ row, deleted })),
    );
  if (where !== undefined) {
    // A declared key may repeat among rows that `where` leaves out, so it is deleted only if no kept row has it.
    const kept = `(SELECT ${columnList(key)} FROM ${rowsSql(selection)}) AS y`;
    const isLeftOut = `NOT EXISTS (SELECT 1 FROM ${kept} WHERE ${sameKeyCondition(key, 'x', 'y')})`;
    const from = `FROM ${relationSql(relation)} AS x${whereSql([...conditions, isLeftOut])}`;
    for await (const keys of streamRows(connection, selection, readingsOf(relation, key), from, parameters))
      yield asChanges(keys, true);
  }
  for await (const rows of decoded(streamSelection(connection, selection, conditions, parameters)))
    yield asChanges(rows, false);
}

/**
 * The present state of the keys that `keysSql` lists. The table decides, whatever operation was recorded: a key
 * with no row is deleted. Where the row now spells its key in another way, the listed spelling is deleted too.
 * The list is called `c`, and `origin` reads from it.
 */
export async function* presentStateOf(
  connection: Connection,
  selection: Selection,
  keysSql: string,
  origin: OriginReading,
  parameters: Parameters,
): AsyncGenerator<ChangeBatch> {
  const { relation, key } = selection;
  const columns = selectedColumns(selection);
  const { table, witness } = joinedSide(selection);
  const readings = [
    ...readingsOf(relation, columns),
    ...readingsOf(relation, key, 'c'),
    ...origin.readings,
    { sql: `CASE WHEN ${witness} IS NULL THEN 0 ELSE 1 END` },
  ];
  const from = `FROM ${keysSql} AS c LEFT JOIN ${table} AS x ON ${sameKeyCondition(key, 'x', 'c')}`;
  const originAt = columns.length + key.length;

  for await (const joined of streamRows(connection, selection, readings, from, parameters)) {
    const deletes: Change[] = [];
    const upserts: Change[] = [];
    for (const all of joined) {
      const listed = all.slice(columns.length, originAt);
      const own = origin.originOf(all.slice(originAt, -1));
      const isPresent = all.at(-1) === 1;
      if (isPresent) upserts.push({ row: all.slice(0, columns.length), deleted: false, origin: own });
      // If both spellings turn out to be the same key, `toBatch` keeps the row and drops this delete.
      if (!isPresent || listed.some((value, index) => value !== all[index]))
        deletes.push({ row: listed, deleted: true, origin: own });
    }
    yield toBatch(selection, [...deletes, ...upserts]);
  }
}

/** The table for an outer join, and a column of it that is NULL only where the join found no row. */
function joinedSide(selection: Selection): { table: string; witness: string } {
  const filled = selection.key.find(({ nullable }) => !nullable);
  if (filled && selection.where === undefined)
    return { table: relationSql(selection.relation), witness: columnSql(filled) };
  const list = columnList(distinctColumns(selectedColumns(selection)));
  return { table: `(SELECT 1 AS ${PRESENT}, ${list} FROM ${rowsSql(selection)})`, witness: `x.${PRESENT}` };
}
