import type { SourceColumn } from '../../common/values.js';
import type { TargetColumn, TargetTable } from '../../target/index.js';
import { fieldAt, readsOf, sameSet, type TwinDraft } from '../drafts.js';
import { columnIn, holdsText, isUniqueAlone, primaryOf } from './application.js';
import type { Surroundings } from './surroundings.js';
import { endingOf, fold, singular, stem, stemWords } from './words.js';

/** Columns of an existing table that hold the key of another row. */
export interface Slot {
  readonly columns: readonly string[];
  /** Undefined if the column's name shows that it is a reference, but not to which table. */
  readonly parent: TargetTable | undefined;
  readonly parentColumns: readonly string[];
  /** The evidence for it: a foreign key in the target or the source, the column's whole name, or the name's ending. */
  readonly by: 'target' | 'source' | 'name' | 'ending';
}

const TO_OWN_TABLE = /^(parent|manager|boss|supervisor|reportsto)$/;
const TO_A_PERSON = /(owner|author|user|creator|assignee|approver|editor|manager|by)$/;

const familyOf = (column: TargetColumn): string =>
  holdsText(column) ? 'text' : /^(int\d|numeric)$/.test(column.type) ? 'number' : column.type;

export function familyInSource({ type }: SourceColumn): string {
  return /char$|text$/.test(type) ? 'text' : /int$|decimal|numeric/.test(type) ? 'number' : type;
}

export function slotsOf(twin: TwinDraft, table: TargetTable, around: Surroundings): Slot[] {
  const keys = table.foreignKeys.filter(
    (key, at, all) => all.findIndex(({ columns }) => sameSet(columns, key.columns)) === at,
  );
  const declared = keys.map(({ columns, parent, parentColumns }): Slot => ({
    columns,
    parent: around.application.tableAt(parent),
    parentColumns,
    by: 'target',
  }));
  const undeclared = table.columns
    .filter(({ name, generated }) => !generated && !keys.some(({ columns }) => columns.includes(name)))
    .filter(({ name, hasDefault }) => !(hasDefault && twin.primary.includes(name)))
    .flatMap((column) => bySourceKey(twin, column, around) ?? byName(table, column, around) ?? []);
  return [...declared, ...undeclared];
}

/** Undefined unless the column could hold the parent's primary key. */
function slotFor(column: TargetColumn, parent: TargetTable, by: Slot['by']): Slot | undefined {
  const [name, second] = primaryOf(parent);
  const id = second === undefined ? columnIn(parent, name) : undefined;
  if (!id || familyOf(id) !== familyOf(column)) return undefined;
  return { columns: [column.name], parent, parentColumns: [id.name], by };
}

function bySourceKey(twin: TwinDraft, column: TargetColumn, around: Surroundings): Slot | undefined {
  const ending = endingOf(column.name);
  const copied = fieldAt(twin, column.name)?.reads ?? [];
  for (const key of twin.relation.foreignKeys.filter(({ columns }) => columns.length === 1)) {
    const parent = around.targetOf(key.parent);
    const isNamedAlike =
      ending === 'id' && stem(column.name) !== '' && stem(column.name) === stem(key.columns.join());
    if (!parent || !(isNamedAlike || sameSet(copied, key.columns))) continue;
    // A column such as `invoice_number` is a plain copy. So is one with no such ending, if the parent keeps that value.
    const isKept = readsOf(
      around.twinAt(parent)?.fields.filter(({ columns }) => !sameSet(columns, primaryOf(parent))) ?? [],
    ).includes(key.parentColumns.join());
    if (ending === 'id' || (ending === undefined && !isKept)) return slotFor(column, parent, 'source');
  }
  return undefined;
}

function byName(table: TargetTable, column: TargetColumn, around: Surroundings): Slot | undefined {
  const words = stemWords(column.name);
  if (endingOf(column.name) !== 'id' || words.length === 0) return undefined;
  const unknown: Slot = { columns: [column.name], parent: undefined, parentColumns: [], by: 'name' };
  for (const at of words.keys()) {
    const noun = singular(words.slice(at));
    const [parent = around.filledFrom(noun), another] = around.application.tablesCalled(noun, table);
    // `customer_id` in the table of customers names the row itself.
    if (parent === table && (at === 0 || isUniqueAlone(table, column.name))) return undefined;
    if (parent) return another ? unknown : slotFor(column, parent, at === 0 ? 'name' : 'ending');
  }
  // Rails names the parent's table in a second column.
  if (table.columns.some(({ name }) => fold(name) === `${words.join('')}type`)) return unknown;
  if (TO_OWN_TABLE.test(words.join(''))) return slotFor(column, table, 'ending');
  return TO_A_PERSON.test(words.join('')) && !holdsText(column) ? unknown : undefined;
}
