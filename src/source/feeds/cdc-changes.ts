import type { SourceColumn, SourceRow } from '../../common/values.js';
import type { Connection } from '../connection.js';
import { readingsOf, selectedColumns, streamRows } from '../row-codec.js';
import { collateSql, columnList, columnSql, distinctColumns, quote, Parameters } from '../sql.js';
import type { ChangeBatch } from '../types.js';
import type { CapturedColumns } from './capture-instances.js';
import { type Stretch, stretchSql } from './cdc-stretch.js';
import { type Change, type OriginReading, presentStateOf, toBatch } from './changes.js';
import { noLongerAvailable } from './reader.js';

const COMMAND_ORDER = ['c.[__$start_lsn]', 'c.[__$command_id]', 'c.[__$seqval]', 'c.[__$operation]'];
const [DELETE, BEFORE_UPDATE] = [1, 3];

const ORIGIN: OriginReading = {
  readings: [{ sql: 'c.[__$start_lsn]' }, { sql: 'c.[__$inserted]' }],
  originOf: ([lsn, inserted]) => ({
    transaction: Buffer.isBuffer(lsn) ? lsn.toString('hex') : String(lsn),
    inserted: inserted === 1,
  }),
};

/** Whether the change table lacks a selected column, or cannot be relied on for it. */
export function isReadFromTable({ follower, instance }: Stretch, captured: CapturedColumns): boolean {
  const { selection, masked = [] } = follower.feed;
  // A change table has no masks, so it would show true values where the first copy got masked ones.
  return (
    masked.length > 0 ||
    selection.where !== undefined ||
    !selectedColumns(selection).every((column) => captured.vouchesFor(instance, column))
  );
}

/**
 * The query returns only each key's last change, so a delete that is just half of an update is never seen. An update's
 * before-image counts as a delete, and is a key's last change only if the update changed the key.
 */
export async function* changesOf(
  connection: Connection,
  stretch: Stretch,
  captured: CapturedColumns,
): AsyncGenerator<ChangeBatch> {
  const { selection } = stretch.follower.feed;
  const { relation, key } = selection;
  if (!key.every((column) => captured.holds(stretch.instance, column)))
    throw noLongerAvailable({ lost: `The capture instance of ${relation.label} lacks a key column.` });
  const parameters = new Parameters();
  const order = COMMAND_ORDER.filter(
    (name) => captured.isOrdered(stretch.instance) || !name.includes('command_id'),
  );
  if (isReadFromTable(stretch, captured)) {
    yield* presentStateOf(
      connection,
      selection,
      lastChangesSql(stretch, key, order, parameters),
      ORIGIN,
      parameters,
    );
    return;
  }

  const columns = selectedColumns(selection);
  const operation = { sql: 'c.[__$operation]' };
  const readings = [...readingsOf(relation, columns, 'c'), ...ORIGIN.readings, operation];
  const rest = `FROM ${lastChangesSql(stretch, columns, order, parameters)} AS c ORDER BY ${order.join(', ')}`;
  const toChange = (all: SourceRow): Change => {
    const deleted = all.at(-1) === DELETE || all.at(-1) === BEFORE_UPDATE;
    const origin = ORIGIN.originOf(all.slice(columns.length, -1));
    return { row: all.slice(0, deleted ? key.length : columns.length), deleted, origin };
  };
  for await (const rows of streamRows(connection, selection, readings, rest, parameters))
    yield toBatch(selection, rows.map(toChange));
}

/**
 * A derived table of each key's last change, and whether any of its changes brought the key into being.
 * The two halves of an update share a sequence value, even where they are recorded as a delete and an insert.
 * So a key is new where a sequence value has an image of it from after the change, and none from before.
 */
function lastChangesSql(
  stretch: Stretch,
  columns: readonly SourceColumn[],
  order: readonly string[],
  parameters: Parameters,
): string {
  const keyColumns = stretch.follower.feed.selection.key;
  const key = columnList(keyColumns, 'c');
  const kept = `${columnList(distinctColumns(columns), 'c')}, ${order.join(', ')}`;
  // Keys must be equal as they are in the table, whatever collation the change table has.
  const collated = distinctColumns(columns).map(
    (one) => `${columnSql(one, 'c')}${keyColumns.includes(one) ? collateSql(one) : ''} AS ${quote(one.name)}`,
  );
  const changes = `SELECT ${[...collated, ...order].join(', ')} FROM ${stretchSql(stretch, parameters)}`;
  const marked = `SELECT ${kept},
      MIN(CASE WHEN c.[__$operation] IN (${DELETE}, ${BEFORE_UPDATE}) THEN 0 ELSE 1 END)
        OVER (PARTITION BY ${key}, c.[__$start_lsn], c.[__$seqval]) AS [__$new]
    FROM (${changes}) AS c`;
  const newestFirst = order.map((name) => `${name} DESC`).join(', ');
  const ranked = `SELECT ${kept}, MAX(c.[__$new]) OVER (PARTITION BY ${key}) AS [__$inserted],
      ROW_NUMBER() OVER (PARTITION BY ${key} ORDER BY ${newestFirst}) AS [__$rank]
    FROM (${marked}) AS c`;
  return `(SELECT ${kept}, c.[__$inserted] FROM (${ranked}) AS c WHERE c.[__$rank] = 1)`;
}
