import { snakeCase } from '../common/names.js';
import type { TableName } from '../common/values.js';
import { Composition } from './compose.js';
import { isPlainObject, TWIN, type TwinDefinition } from './definitions.js';
import { badMapping, expectChoice, expectNames, expectOptions, expectText, unknownName } from './faults.js';
import { assertColumnsDiffer, createSlots, isStamp } from './table.js';
import type { Index, Slot, SlotContext, Slots, Table } from './table.js';
import { formatTable, parseColumn, parseNaming, parseTable, tableBeside } from './target-names.js';
import { readSettings, type TwinSettings } from './twin-settings.js';
import { expandVariants } from './variants.js';

export interface Layout {
  readonly twin: TwinDefinition;
  readonly settings: TwinSettings;
  readonly version: unknown;
  readonly tables: readonly Table[];
}

const layouts = new WeakMap<TwinDefinition, Layout>();

export function layoutOf(twin: TwinDefinition): Layout {
  const layout = layouts.get(twin) ?? layOut(twin);
  layouts.set(twin, layout);
  return layout;
}

function layOut(twin: TwinDefinition): Layout {
  const { name } = twin;
  const options = Composition.ofTwin(twin);
  const settings = readSettings(name, options);
  const context = { place: name, owner: twin, naming: parseNaming(name, options.option('naming')) };
  const source = options.option('source');
  const target = options.option('target');
  const table = target === undefined ? { schema: 'public', name: snakeCase(name) } : parseTable(name, target);

  const main = layTable(context, options, table, source);
  const tables = finish(context, options, main);
  for (const [part, given] of options.members('split')) {
    const place = `${name}.${part}`;
    const own = Composition.ofPart(place, given);
    const naming =
      own.option('naming') === undefined ? context.naming : parseNaming(place, own.option('naming'));
    const inner = { place, owner: twin, naming };
    const laid = layTable(inner, own, tableBeside(place, own.option('target'), table, part), source);
    const softDelete =
      own.option('deletes') === undefined && laid.owns === 'rows' ? main.softDelete : laid.softDelete;
    const keepsDeleted = (own.option('deletes') === undefined ? main : laid).keepsDeleted;
    const conditions = [...main.conditions, ...laid.conditions];
    const storesUtc = main.storesUtc || laid.storesUtc;
    tables.push(
      ...finish(inner, own, { ...laid, role: 'split', softDelete, keepsDeleted, storesUtc, conditions }),
    );
  }
  return { twin, settings, version: options.option('version'), tables };
}

function layTable(context: SlotContext, options: Composition, table: TableName, source: unknown): Table {
  const { place, owner } = context;
  const key = expectNames(place, 'key', options.option('key'));
  const host = Object.freeze({ [TWIN]: owner, name: owner.name, source, target: formatTable(table), key });
  const slots = createSlots(context, options.members('fields', host));
  options.assertRequired([...slots.keys()]);
  for (const name of key) assertFitForKey(slotNamed(place, 'key', name, slots));
  const partitionBy = options.option('partitionBy');
  const owns = expectChoice(place, 'owns', options.option('owns') ?? 'rows', ['rows', 'columns']);
  const softDelete = readSoftDelete(place, options.option('deletes'));
  const stored = options.option('stored');
  return {
    name: place,
    role: 'row',
    table,
    key,
    slots,
    conditions: options.filters().map((filter) => ({ test: 'filter', place, filter, slots })),
    // Only the twin that owns the rows deletes them, so `owns: 'columns'` ignores `deletes`.
    softDelete: owns === 'rows' ? softDelete : undefined,
    keepsDeleted: options.option('deletes') === 'ignore',
    storesUtc: stored !== undefined && expectChoice(place, 'stored', stored, ['utc']) === 'utc',
    owns,
    indexes: options.indexes().map((index) => readIndex(place, index)),
    companions: options.companions(),
    partitionBy:
      partitionBy === undefined ? undefined : slotNamed(place, 'partitionBy', partitionBy, slots).columns[0],
  };
}

/** Expands a table into the tables of its variants and its symmetric mirror, and validates each. */
function finish(context: SlotContext, options: Composition, table: Table): Table[] {
  const variants = options.option('variants');
  const tables = variants === undefined ? [table] : expandVariants(context, table, variants);
  for (const { fields } of table.indexes) {
    if (tables.some(({ slots }) => fields.every((name) => slots.has(name)))) continue;
    const all = new Map(tables.flatMap(({ slots }) => [...slots]));
    for (const name of fields) slotNamed(context.place, 'indexes', name, all);
    throw badMapping(context.place, `no one table has the fields ${fields.join(', ')}`, 'Index them apart.');
  }
  for (const each of tables) assertSound(each);

  const symmetric = options.option('symmetric');
  if (symmetric === undefined) return tables;
  const [only, other] = tables;
  if (!only || other) {
    throw badMapping(
      context.place,
      'a symmetric link needs one table',
      "Give its variants the layout 'oneTable'.",
    );
  }
  return [only, mirrorOf(only, expectNames(context.place, 'symmetric', symmetric))];
}

function slotNamed(place: string, option: string, name: unknown, slots: Slots): Slot {
  const slot = typeof name === 'string' ? slots.get(name) : undefined;
  if (slot) return slot;
  throw unknownName(`${place}, in ${option}`, 'field', name, [...slots.keys()]);
}

function assertFitForKey(slot: Slot): void {
  if (isStamp(slot)) {
    throw badMapping(
      slot.place,
      slot.candidates[0].field.origin.from === 'stamp'
        ? 'the target fills it, so it cannot be in key'
        : 'a generated value does not tell which source row it belongs to, so it cannot be in key',
      'Use fields from the source.',
    );
  }
  if (slot.candidates[0].field.steps.some(({ name }) => name === 'redact'))
    throw badMapping(
      slot.place,
      'a redacted field is the same in every row, so it cannot be in key',
      'Use .hash().',
    );
  if (slot.candidates[0].field.onInsert)
    throw badMapping(slot.place, 'a field in key cannot be left to the application', 'Remove .onInsert().');
  if (slot.candidates[0].field.nullable) {
    throw badMapping(
      slot.place,
      'a field in key cannot be nullable',
      'Remove .nullable(), or end with .default(…).',
    );
  }
}

function assertSound({ name, key, slots, softDelete, keepsDeleted, owns, companions }: Table): void {
  if ([...slots.values()].every(isStamp)) {
    throw badMapping(name, 'it has no fields', "Add some, as in fields: { code: t.text('CODE') }.");
  }
  assertColumnsDiffer(slots.values(), softDelete);
  const forNewRows = [...slots.values()].find(
    ({ candidates: [{ field }] }) => field.onInsert ?? field.origin.from === 'generated',
  );
  if (owns === 'columns' && forNewRows) {
    const fault = "it is written when a row is inserted, which a twin with owns: 'columns' never does";
    throw badMapping(forNewRows.place, fault, 'Move it to the twin that owns the rows.');
  }
  if (owns === 'columns' && companions[0]) {
    const fault = `its ${companions[0].is} table cannot follow rows that another twin inserts and deletes`;
    throw badMapping(name, fault, 'Use that mixin in the twin that owns the rows.');
  }
  const needsKey =
    (softDelete && 'a soft delete') ??
    (keepsDeleted ? "deletes: 'ignore'" : undefined) ??
    (owns === 'columns' ? "owns: 'columns'" : companions[0]?.is);
  if (key.length === 0 && needsKey) {
    throw badMapping(
      name,
      `${needsKey} needs a key, but key is empty`,
      'Name the fields that identify a row.',
    );
  }
}

function readSoftDelete(place: string, deletes: unknown = 'hard'): string | undefined {
  if (isPlainObject(deletes))
    return parseColumn(place, expectOptions(place, 'deletes', deletes, ['soft']).soft);
  return expectChoice(place, 'deletes', deletes, ['hard', 'soft', 'ignore']) === 'soft'
    ? 'deleted_at'
    : undefined;
}

function readIndex(place: string, given: unknown): Index {
  if (typeof given === 'string') return { fields: [expectText(place, 'an index', given)], unique: false };
  const options = Array.isArray(given) ? { fields: given } : given;
  const { fields, unique = false } = expectOptions(place, 'an index', options, ['fields', 'unique']);
  const names = expectNames(place, 'fields', fields);
  if (names.length > 0 && typeof unique === 'boolean') return { fields: names, unique };
  throw badMapping(place, 'an index is malformed', "Write ['a', 'b'] or { fields: ['a'], unique: true }.");
}

function mirrorOf(table: Table, names: readonly string[]): Table {
  const [first, second, third] = names.map((name) => slotNamed(table.name, 'symmetric', name, table.slots));
  if (!first || !second || third || !names.every((name) => table.key.includes(name))) {
    throw badMapping(table.name, 'symmetric needs two fields of the key', "Write symmetric: ['a', 'b'].");
  }
  const slots = new Map(table.slots)
    .set(first.name, { ...first, place: second.place, candidates: second.candidates })
    .set(second.name, { ...second, place: first.place, candidates: first.candidates });
  return { ...table, name: `${table.name}.mirror`, role: 'mirror', slots, yieldsTo: table.name };
}
