import type { FieldDefinition, Origin } from './definitions.js';
import {
  badMapping,
  expectNames,
  expectObject,
  expectOptions,
  unexpectedNull,
  unknownName,
} from './faults.js';
import type { FieldPlan, Planner } from './plans.js';
import type { LookupSpec } from './spec.js';
import { planStamp } from './stamps.js';
import { assertColumnsDiffer, createSlots, isStamp, type Slot } from './table.js';
import { parseTable } from './target-names.js';
import { readsOf } from './value-field.js';

export function planLookup(
  planner: Planner,
  slot: Slot,
  { nullable }: FieldDefinition,
  origin: Extract<Origin, { from: 'lookup' }>,
): FieldPlan {
  const { place } = slot;
  const options = expectOptions(place, 'the argument of t.lookup', origin.options, [
    'target',
    'key',
    'fields',
  ]);
  const table = parseTable(place, options.target);
  const all = [...createSlots(slot, Object.entries(expectObject(place, 'fields', options.fields))).values()];
  assertColumnsDiffer(all);
  const slots = all.filter((inner) => !isStamp(inner));
  const generated = all.filter(isStamp).map((inner) => planStamp(inner).spec);
  const key = readKey(place, options.key, slots);
  const items = slots.map((inner) => {
    if (inner.candidates[0].field.origin.from !== 'ref') return planner.plan(inner);
    throw badMapping(inner.place, 'a lookup cannot hold a reference', 'Use a nested t.lookup instead.');
  });
  const fields = items.map(({ spec }) => spec).filter((spec) => spec.is !== 'ref');
  // The lookup is NULL when all its key fields are. Constants are never NULL, so they are left out of that test.
  const telling = slots
    .filter(({ name }) => key.includes(name))
    .map((inner) => planner.plan(inner, { allowNull: true }).spec)
    .filter(({ reads }) => reads.length > 0);

  const bind: LookupSpec['bind'] = (locate, onRepair) => {
    const probes = telling.map((spec) => spec.bind(locate, () => undefined));
    const readers = fields.map((spec) => spec.bind(locate, onRepair));
    return (row) => {
      if (probes.length === 0 || probes.some((probe) => probe(row) !== null))
        return readers.map((read) => read(row));
      if (nullable) return null;
      throw unexpectedNull(place);
    };
  };
  const names = { name: slot.name, column: slot.columns.join() };
  return {
    spec: { is: 'lookup', ...names, nullable, table, key, fields, generated, reads: readsOf(fields), bind },
    identity: {
      table,
      key,
      nullable,
      fields: new Map(items.map(({ identity }, index) => [fields[index]?.column, identity])),
    },
    items,
  };
}

function readKey(place: string, given: unknown, slots: readonly Slot[]): string[] {
  const key = expectNames(place, 'key', given);
  const names = slots.map(({ name }) => name);
  const unknown = key.find((name) => !names.includes(name));
  if (unknown !== undefined) throw unknownName(`${place}, in key`, 'field', unknown, names);
  if (key.length === 0)
    throw badMapping(place, 'the key of a lookup is empty', 'Name the fields that find its row.');
  return key;
}
