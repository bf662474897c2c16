import type { TargetColumn, TargetTable } from '../../target/index.js';
import { call, literal } from '../code.js';
import type { FieldDraft, TwinDraft } from '../drafts.js';
import { freeFieldName } from '../fields.js';
import { targetColumn } from '../render-fields.js';
import { isUniqueAlone, needsValue, timeKeptIn } from './application.js';
import { formatFor, ownIdOf } from './ids.js';
import type { ColumnPairs } from './pair-columns.js';
import type { Slot } from './slots.js';
import type { Surroundings } from './surroundings.js';
import { fold } from './words.js';

const DEFAULT_COLUMNS = { created: 'created_at', modified: 'updated_at' };

/** Fills what an ORM's client would: ids, versions, and the times of a row's first and last write. */
export function addHabits(
  twin: TwinDraft,
  table: TargetTable,
  { pairs, slots }: { readonly pairs: ColumnPairs; readonly slots: readonly Slot[] },
  around: Surroundings,
): void {
  const taken = [...twin.fields, ...slots].flatMap(({ columns }) => columns);
  const free = table.columns.filter(({ name, generated }) => !generated && !taken.includes(name));
  const made = ({ name }: TargetColumn, how: Pick<FieldDraft, 'maker' | 'given' | 'steps'>): FieldDraft => ({
    ...{ name: freeFieldName(name, twin.fields), columns: [name], reads: [], nullable: false, comments: [] },
    ...how,
  });
  const id = ownIdOf(table, undefined, around);
  for (const column of free.filter(needsValue)) {
    const isId =
      id?.column === column
        ? id.madeBy === 'client'
        : column.type === 'uuid' && isUniqueAlone(table, column.name);
    const format = isId ? formatFor(table, column, around) : undefined;
    if (format) twin.fields.unshift(made(column, { maker: 'generated', given: literal(format) }));
    else if (/^(lock)?version$/.test(fold(column.name)) && column.type.startsWith('int'))
      twin.fields.push(made(column, { maker: 'constant', given: '1', steps: [call('onInsert')] }));
  }
  // Columns paired with a source column are left out of `timestamps()`, even if they have no field for want of a zone.
  const paired = [...pairs.values()].map(({ other }) => other);
  addTimestamps(
    twin,
    free.filter((column) => !paired.includes(column)),
  );
}

function addTimestamps(twin: TwinDraft, free: readonly TargetColumn[]): void {
  const times = (['created', 'modified'] as const).map((which) => {
    const all = free.filter((column) => timeKeptIn(column) === which);
    return { which, column: all.find(needsValue) ?? all[0] };
  });
  const columns = times.flatMap(({ column }) => column ?? []);
  // No mixin is needed if the only such column is a timestamptz creation time that has a default.
  if (
    columns.every(
      (column) => column.hasDefault && column.type === 'timestamptz' && timeKeptIn(column) === 'created',
    )
  )
    return;
  const named = times.flatMap(({ which, column }) =>
    column?.name === DEFAULT_COLUMNS[which]
      ? []
      : `${which}: ${column ? literal(targetColumn(column.name)) : 'false'}`,
  );
  const options = [
    ...(columns.some(({ type }) => type === 'timestamp') ? ["stored: 'utc'"] : []),
    ...(named.length > 0 ? [`columns: { ${named.join(', ')} }`] : []),
  ];
  twin.stock.push({ name: 'timestamps', options, columns: columns.map(({ name }) => name) });
}
