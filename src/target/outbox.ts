import type { RowChange } from '../model/spec.js';
import type { TargetTable } from './catalog.js';
import { newColumn, typeFor } from './column-types.js';
import type { TableDesign } from './ddl.js';
import { labelOf, quoteTable } from './sql.js';
import type { Transaction } from './transaction.js';

export interface Outbox {
  readonly table: TargetTable;
  readonly firstCopy: boolean;
  readonly retentionMs?: number;
}

/** `transaction_id` lets a reader tell which events can no longer be overtaken by one with a lower id. */
export const OUTBOX_COLUMNS: TableDesign['columns'] = [
  { ...newColumn('id', typeFor('bigint'), false), hasDefault: true, fill: 'id' },
  newColumn('key', typeFor('json'), false),
  newColumn('operation', typeFor('text'), false),
  newColumn('changed', typeFor('json'), false),
  newColumn('transaction_id', typeFor('bigint'), false),
  newColumn('created_at', typeFor('timestamptz'), false),
];

/** Each write deletes at most this many more expired events than it adds, so a backlog is cleared in steps. */
const MORE_EXPIRED = 10_000;

/** `changed` has the new values: all of them for an insert, and none for a delete. */
export async function addEvents(
  tx: Transaction,
  { table, retentionMs }: Outbox,
  changes: readonly RowChange[],
): Promise<void> {
  const events = changes.map(({ key, operation, row, changed }) => ({
    key,
    operation,
    changed: operation === 'insert' ? row : Object.fromEntries(changed.map((name) => [name, row[name]])),
  }));
  const outbox = quoteTable(table);
  await tx.execute(
    `INSERT INTO ${outbox} (key, operation, changed, transaction_id, created_at)
     SELECT e -> 'key', e ->> 'operation', e -> 'changed', pg_current_xact_id()::text::bigint, clock_timestamp()
     FROM jsonb_array_elements($1) WITH ORDINALITY given (e, place) ORDER BY place`,
    [JSON.stringify(events)],
  );
  await tx.execute('SELECT pg_notify($1, $2)', [table.name, labelOf(table)]);
  if (retentionMs === undefined) return;
  await tx.execute(
    `DELETE FROM ${outbox} WHERE id IN (SELECT id FROM ${outbox} WHERE created_at < now() - $1 * interval '1 ms'
       ORDER BY created_at LIMIT ${events.length + MORE_EXPIRED} FOR UPDATE SKIP LOCKED)`,
    [retentionMs],
  );
}
