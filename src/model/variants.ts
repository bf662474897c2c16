import type { FieldDefinition, Options } from './definitions.js';
import { badMapping, expectChoice, expectObject, expectOptions, unknownName } from './faults.js';
import { createSlots, isSurrogateId } from './table.js';
import type { Condition, Discriminator, Slot, SlotContext, Slots, Table } from './table.js';
import { parseColumn, tableBeside } from './target-names.js';

const CASE_OPTIONS = {
  oneTable: ['when', 'fields', 'variants'],
  tableEach: ['when', 'fields', 'variants', 'target'],
  childTables: ['when', 'fields', 'variants', 'target', 'baseColumn'],
};

/** A table while its variants are still adding to it. */
interface Draft extends Table {
  readonly slots: Map<string, Slot>;
  readonly conditions: Condition[];
}

/** One level of nesting. */
interface Level {
  readonly context: SlotContext;
  readonly draft: Draft;
  /** The conditions that this level's rows meet, besides those of the table. */
  readonly under: readonly Condition[];
  /** The fields that all of this level's rows have in the table. */
  readonly stored: Slots;
  /** The `stored` fields, plus the fields of the base tables above. */
  readonly visible: Slots;
}

/** The tables that a table's variants are stored in, parents first. */
export function expandVariants(context: SlotContext, table: Table, variants: unknown): Table[] {
  return expandTable(context, table, table.slots, variants);
}

function expandTable(context: SlotContext, table: Table, visible: Slots, variants: unknown): Table[] {
  if (variants === undefined) return [table];
  const draft = { ...table, slots: new Map(table.slots), conditions: [...table.conditions] };
  const others = expand({ context, draft, under: [], stored: table.slots, visible }, variants);
  const isEmptied = draft.conditions.some(
    (condition) => condition.test === 'not' && condition.all.length === 0,
  );
  return isEmptied ? others : [draft, ...others];
}

function expand(level: Level, given: unknown): Table[] {
  const { context, draft, under } = level;
  const { place } = context;
  const options = expectOptions(place, 'variants', given, ['by', 'layout', 'cases']);
  const layout = expectChoice(place, 'layout', options.layout, ['oneTable', 'tableEach', 'childTables']);
  const cases = Object.entries(expectObject(place, 'cases', options.cases)).map(
    ([name, each]) =>
      [name, expectOptions(`${place}.${name}`, 'a case', each, CASE_OPTIONS[layout])] as const,
  );
  if (cases.length === 0)
    throw badMapping(place, 'its variants have no cases', 'Add some, or remove variants.');
  const discriminator: Discriminator = {
    by: discriminatorOf(level, options.by),
    cases: cases.map(([name, { when }]) => valuesOf(`${place}.${name}`, when)),
  };
  // `known` and `not` conditions are not inherited: they concern other cases, and not this level's rows.
  const inherited = [
    ...draft.conditions.filter(({ test }) => test === 'filter' || test === 'case'),
    ...under,
  ];
  draft.conditions.push(
    layout === 'tableEach' ? { test: 'not', all: under } : { test: 'known', discriminator, under },
  );

  return cases.flatMap(([name, each], index) => {
    const inner = { ...context, place: `${place}.${name}` };
    const isCase: Condition = { test: 'case', discriminator, index };
    const fields = Object.entries(expectObject(inner.place, 'fields', each.fields ?? {}));
    const own = createSlots(inner, fields, layout === 'oneTable' ? [...under, isCase] : []);
    const visible = joined(level.visible, own);
    if (layout === 'oneTable') {
      for (const slot of own.values()) share(draft, slot);
      const nested = {
        context: inner,
        draft,
        under: [...under, isCase],
        stored: joined(level.stored, own),
        visible,
      };
      return each.variants === undefined ? [] : expand(nested, each.variants);
    }
    const table: Table = {
      ...draft,
      name: inner.place,
      table: tableBeside(inner.place, each.target, draft.table, name),
      conditions: [...inherited, isCase],
      ...(layout === 'tableEach' ? ownTable(level, own) : childTable(level, inner, each, own)),
    };
    return expandTable(inner, table, visible, each.variants);
  });
}

function discriminatorOf({ context, visible }: Level, by: unknown): Slot {
  const slot = typeof by === 'string' ? visible.get(by) : createSlots(context, [['by', by]]).get('by');
  if (slot) return slot;
  throw unknownName(`${context.place}, in variants`, 'field', by, [...visible.keys()]);
}

function valuesOf(place: string, when: unknown): readonly unknown[] {
  const values: readonly unknown[] = Array.isArray(when) ? when : [when];
  if (values.length > 0 && !values.includes(undefined)) return values;
  throw badMapping(
    place,
    'when is missing',
    'Give the value, or a list of the values, that select this case.',
  );
}

function joined(outer: Slots, own: Slots): Slots {
  const repeated = [...own.values()].find((slot) => outer.has(slot.name));
  if (!repeated) return new Map([...outer, ...own]);
  throw badMapping(repeated.place, 'the variant already has a field of this name', 'Rename one of them.');
}

/** Cases in one table may each fill the same column in their own way. */
function share(draft: Draft, slot: Slot): void {
  const earlier = draft.slots.get(slot.name);
  if (earlier && earlier.columns.join() !== slot.columns.join()) {
    throw badMapping(
      slot.place,
      `${earlier.place} has the same name but another column`,
      'Rename one of them.',
    );
  }
  draft.slots.set(
    slot.name,
    earlier ? { ...earlier, candidates: [...earlier.candidates, ...slot.candidates] } : slot,
  );
}

function ownTable({ draft, stored }: Level, own: Slots): Partial<Table> {
  const named = draft.companions.find((companion) => companion.target !== undefined);
  if (named) {
    const fault = `the tables of its variants cannot share the ${named.is} table "${named.target}"`;
    throw badMapping(draft.name, fault, 'Leave out its target, so that each has its own.');
  }
  // Every row of this table meets the conditions of the cases around it.
  const always = [...stored].map(([name, slot]): [string, Slot] => [
    name,
    { ...slot, candidates: [{ field: slot.candidates[0].field, when: [] }] },
  ]);
  return { slots: joined(new Map(always), own) };
}

function childTable({ draft }: Level, context: SlotContext, options: Options, own: Slots): Partial<Table> {
  const { place, owner, naming } = context;
  if (draft.key.length === 0)
    throw badMapping(place, 'a child table needs a base with a key', 'Give the twin a key.');
  const given = options.baseColumn ?? defaultBaseColumns(draft);
  const columns = [given].flat().map((column) => parseColumn(place, column));
  const field: FieldDefinition = { origin: { from: 'base', output: draft.name }, steps: [], nullable: false };
  const link: Slot = {
    name: 'base',
    place: `${place}.base`,
    columns,
    owner,
    naming,
    candidates: [{ field, when: [] }],
  };
  return {
    key: [link.name],
    slots: joined(new Map([[link.name, link]]), own),
    owns: 'rows',
    partitionBy: undefined,
    companions: draft.companions
      .filter(({ is }) => is !== 'closure')
      .map((one) => ({ ...one, target: undefined })),
  };
}

function defaultBaseColumns({ table, key, slots }: Table): string[] {
  const keyColumns = [...new Set(key.flatMap((name) => slots.get(name)?.columns ?? []))];
  const hasId = [...slots.values()].some(isSurrogateId);
  return hasId || keyColumns.length === 1 ? [`${table.name}_id`] : keyColumns;
}
