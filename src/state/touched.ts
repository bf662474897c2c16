import type { RowChange, ValueKind } from '../model/spec.js';
import type { TargetColumn } from '../target/catalog.js';
import { isSoftDeleted, type Layout } from '../target/rows.js';
import { arrayLiteral, type Cells, labelOf, quoteName, quoteTable } from '../target/sql.js';
import type { Transaction } from '../target/transaction.js';
import { hasKey, packKey } from './keys.js';

// Stores rows as they were before a transaction first wrote them. Comparing them with the rows at its end gives one
// event for each changed row, however many writes and retries it took. None of it is ever committed.

export interface EventField {
  readonly name: string;
  /** Several for a reference that stores a key of several columns. */
  readonly columns: readonly TargetColumn[];
  /** Absent for references and lookups. */
  readonly kind?: ValueKind;
  readonly isKey: boolean;
  /** False where the source does not decide its value. */
  readonly isCompared: boolean;
}

export interface Watched {
  readonly id: number;
  readonly layout: Layout;
  readonly eventFields: readonly EventField[];
}

function jsonOf({ name, type, element }: TargetColumn, kind: ValueKind | undefined): string {
  // JavaScript would round these as numbers.
  const asText = kind ? /^(bigint|decimal|json|geo.*)$/.test(kind) : /^(int8|numeric)$/.test(type);
  return `to_jsonb(t.${quoteName(name)}${asText ? `::text${element ? '[]' : ''}` : ''})`;
}

/** SQL for a list of the fields of the live row that has a packed key; NULL where there is none. */
function imageSql({ layout, eventFields }: Watched, packedKey: string): string {
  const values = eventFields.map(({ columns, kind }) => {
    const parts = columns.map((column) => jsonOf(column, kind)).join(', ');
    return columns.length === 1 ? parts : `to_jsonb(ARRAY[${parts}])`;
  });
  return `(SELECT to_jsonb(ARRAY[${values.join(', ')}]) FROM ${quoteTable(layout.table)} t
    WHERE ${hasKey('t', layout.key, packedKey)} AND NOT ${isSoftDeleted(layout)} LIMIT 1)`;
}

/** `rows` begin with their keys. */
export async function noteTouched(tx: Transaction, output: Watched, rows: readonly Cells[]): Promise<void> {
  const keys = new Set(rows.map((cells) => packKey(cells.slice(0, output.layout.key.length).map(String))));
  await tx.execute(
    `INSERT INTO twinsync.touched (output, target_key, image)
     SELECT $1, k.packed, ${imageSql(output, 'k.packed')} FROM unnest($2::text[]) k (packed)
     WHERE NOT EXISTS (SELECT FROM twinsync.touched WHERE output = $1 AND target_key = k.packed OFFSET 0)`,
    [output.id, arrayLiteral([...keys])],
  );
}

interface Images {
  readonly before: unknown[] | null;
  readonly after: unknown[] | null;
}

/** Yields the net change to each touched row, a page at a time, and then clears the output's touched rows. */
export async function* takeChanges(
  tx: Transaction,
  output: Watched,
  batchRows: number,
): AsyncGenerator<RowChange[]> {
  // The cursor shows the rows as they are now, whatever a hook goes on to write.
  const both = `SELECT o.id, o.image AS before, ${imageSql(output, 'o.target_key')} AS after
    FROM twinsync.touched o WHERE o.output = $1 ORDER BY o.id OFFSET 0`;
  const sql = `SELECT before, after FROM (${both}) o WHERE before IS DISTINCT FROM after`;
  const mayBeLarge = output.layout.columns.some(({ type }) => type === 'bytea');
  for await (const page of tx.pages<Images>(
    sql,
    [output.id],
    mayBeLarge ? Math.min(16, batchRows) : batchRows,
  )) {
    const changes = page.flatMap((images) => changeOf(output, images) ?? []);
    if (changes.length > 0) yield changes;
  }
  await tx.execute('DELETE FROM twinsync.touched WHERE output = $1', [output.id]);
}

function changeOf({ eventFields, layout }: Watched, { before, after }: Images): RowChange | undefined {
  const differs = (at: number): boolean => JSON.stringify(before?.[at]) !== JSON.stringify(after?.[at]);
  const operation = !before ? 'insert' : after ? 'update' : 'delete';
  const changed = eventFields.flatMap(({ name, isCompared }, at) =>
    operation === 'update' && isCompared && differs(at) ? name : [],
  );
  if (operation === 'update' && changed.length === 0) return undefined;
  const values = eventFields.map(({ name }, at) => [name, (after ?? before)?.[at]] as const);
  const key = Object.fromEntries(values.filter((_, at) => eventFields[at]?.isKey));
  return { operation, key, row: Object.fromEntries(values), changed, table: labelOf(layout.table) };
}
