import { isPlainObject, twinIn, type Options, type Origin, type TwinDefinition } from './definitions.js';
import { badMapping, expectNames, expectOptions, unknownName } from './faults.js';
import { layoutOf } from './layout.js';
import type { FieldPlan, Planner } from './plans.js';
import { kindOfColumn, readerFor } from './readers.js';
import { within } from './registry.js';
import type { RefSpec, ValueSpec } from './spec.js';
import { isStamp, type Slot, type Table } from './table.js';
import { parseColumn, parseTable } from './target-names.js';

/** What a reference points at, and the fields by which it finds its row there. */
export interface Parent extends Pick<RefSpec, 'parent' | 'by' | 'matches'> {
  readonly items: readonly FieldPlan[];
}

export function findParent(
  planner: Planner,
  slot: Slot,
  { parent: named, parts, options: given = {} }: Extract<Origin, { from: 'ref' }>,
): Parent {
  const { place } = slot;
  if (typeof named === 'function') {
    const options = expectOptions(place, 'the options of t.ref', given, ['by', 'part']);
    return parentInTwin(planner, place, planner.registry.parentOf(place, named, slot.owner), options, parts);
  }
  if (!isPlainObject(named) || twinIn(named)) {
    const remedy = "Write t.ref(() => Customer, …), or t.ref({ table: 'crm.customer', by: 'code' }, …).";
    throw badMapping(place, 'the first argument of t.ref must be a function that gives a twin', remedy);
  }
  expectOptions(place, 'the options of t.ref', given, []);
  const options = expectOptions(place, 'the parent', named, ['table', 'by']);
  const by = namesIn(place, options.by).map((column) => parseColumn(place, column));
  const items = by.map((column) => asItIs(place, column));
  return { parent: { table: parseTable(place, options.table) }, by, matches: 'fields', items };
}

export function parentInTable(
  planner: Planner,
  place: string,
  twin: TwinDefinition,
  table: Table,
  by = table.key,
): Parent {
  if (by.length === 0) {
    throw badMapping(
      place,
      `${table.name} has no key to match`,
      'Give it a key, or name fields with { by: […] }.',
    );
  }
  const slots = by.map((name) => {
    const slot = table.slots.get(name);
    if (slot && !isStamp(slot)) return slot;
    const matchable = [...table.slots.values()].filter((each) => !isStamp(each)).map((each) => each.name);
    throw unknownName(place, `mapped field of ${table.name} called`, name, matchable);
  });
  // Planning the parent's fields first makes an error in them name the parent, and not this reference.
  within(twin, () => slots.map((slot) => planner.plan(slot)));
  return {
    parent: { twin: twin.name, output: table.name },
    by: slots.map((slot) => ownColumn(slot, table)),
    matches: by === table.key ? 'key' : 'fields',
    items: slots.map((slot) => planner.plan(slot, { place, allowNull: true })),
  };
}

function parentInTwin(
  planner: Planner,
  place: string,
  twin: TwinDefinition,
  { by, part }: Options,
  from: unknown,
): Parent {
  const tables = layoutOf(twin).tables.filter(({ role }) => role !== 'mirror');
  const partOf = ({ name }: Table): string => name.slice(twin.name.length + 1);
  const table = tables.find((each) => partOf(each) === (part ?? ''));
  // If the parent has a field called `sourceKey`, `by` means that field.
  if (table && by === 'sourceKey' && !table.slots.has(by)) return parentBySourceKey(place, twin, table, from);
  if (table)
    return parentInTable(planner, place, twin, table, by === undefined ? undefined : namesIn(place, by));
  const parts = tables.map(partOf).filter(Boolean);
  if (part !== undefined) throw unknownName(place, `part of ${twin.name} called`, part, parts);
  const remedy = `Name one with { part: … }. Its parts are ${parts.join(', ')}.`;
  throw badMapping(place, `${twin.name} has a table for each variant`, remedy);
}

function parentBySourceKey(place: string, twin: TwinDefinition, table: Table, from: unknown): Parent {
  if (table.key.length === 0 || isPlainObject(from)) {
    const remedy =
      "Give the parent a key, and list the columns in the order of its source key: ['CO', 'ID'].";
    throw badMapping(place, `${table.name} cannot be matched by its source key in this way`, remedy);
  }
  const items = [from].flat().map((part, at) => asItIs(place, typeof part === 'string' ? part : String(at)));
  return { parent: { twin: twin.name, output: table.name }, by: [], matches: 'sourceKey', items };
}

function namesIn(place: string, by: unknown): string[] {
  const names = expectNames(place, 'by', typeof by === 'string' ? [by] : by);
  if (names.length === 0) throw badMapping(place, 'by is empty', 'Name what the parent is matched by.');
  return names;
}

/** The column that stands for a field. For a composite reference, the first that no other field has. */
function ownColumn(slot: Slot, { slots }: Table): string {
  const shared = [...slots.values()].flatMap((other) => (other === slot ? [] : other.columns));
  return slot.columns.find((column) => !shared.includes(column)) ?? slot.columns[0] ?? '';
}

/**
 * Plans a field that passes its source column on in the column's own kind. It is used where there is no parent field to
 * map the value: for a table that no twin fills, and for a match by source key.
 */
function asItIs(place: string, name: string): FieldPlan {
  const bind: ValueSpec['bind'] = (locate, onRepair) => {
    const { index, column } = locate(name);
    const kind = kindOfColumn(column);
    const read = kind && readerFor(place, kind, column, onRepair);
    return (row) => {
      const value = row[index] ?? null;
      return read && value !== null ? read(value) : value;
    };
  };
  return {
    spec: { is: 'value', name, column: name, kind: 'text', nullable: true, reads: [name], bind },
    identity: name,
  };
}
