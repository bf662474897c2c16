import { TwinsyncError } from '../common/errors.js';
import { required } from '../common/required.js';
import type { Locate, OutputSpec } from '../model/spec.js';
import { packKey } from '../state/keys.js';
import type { EventField } from '../state/touched.js';
import { encoderFor } from '../target/encoding.js';
import type { Layout } from '../target/rows.js';
import { type Cell, type Cells, labelOf } from '../target/sql.js';
import { columnsOf, fieldOf, keyColumnsOf, type Matching, matchingOf, originOf } from './fields.js';
import { type PlanningContext, planFinder } from './finders.js';
import { columnIn } from './fit.js';
import { generatorsFor } from './generators.js';
import type { Use } from './tables.js';
import type { OutputPlan, Reference } from './types.js';

export interface Binding {
  readonly id: number;
  readonly locate: Locate;
  readonly onRepair: () => void;
}

export function planOutput(context: PlanningContext, spec: OutputSpec, binding: Binding): OutputPlan {
  const use = context.designer.tables.useOf(spec.name);
  const layout = layoutOf(context, use, spec);
  const keepers = keepersOf(context, use);
  const matchings = layout.key.map((column) =>
    matchingOf(
      column,
      keepers.map(({ fields, locate }) => {
        const field = fieldOf(fields, column.name);
        return field?.is === 'value' && locate ? originOf(field, locate) : undefined;
      }),
    ),
  );
  return {
    id: binding.id,
    spec,
    layout,
    label: labelOf(layout.table),
    map: mapperFor(spec, layout.columns, binding),
    mapKey: mapperFor(spec, layout.key, binding),
    mapperOf: (columns) => mapperFor(spec, layout.columns, binding, columns),
    references: referencesOf(context, use, layout, binding),
    normalise: normaliser(matchings),
    keyLooseness: matchings.map(({ looseness }) => looseness),
    ...companionsOf(context, use, spec, layout),
    eventFields:
      use.twin.onChange || spec.companions.some(({ is }) => is === 'outbox')
        ? eventFieldsOf(spec, layout)
        : undefined,
    coOwners: [],
    columnWriters: [],
    links: [],
    foundBy: [],
    canMove: false,
  };
}

/**
 * Lists the outputs whose sources decide when two keys are equal. All outputs of a table must use the same list, or
 * they would normalise one key differently.
 */
function keepersOf({ designer }: PlanningContext, use: Use): Use[] {
  const owners = designer.tables.usersOf(use.table).filter(({ output }) => output?.owns === 'rows');
  return owners.length > 0 ? owners.toSorted((a, b) => (a.twin.name < b.twin.name ? -1 : 1)) : [use];
}

function layoutOf({ designer }: PlanningContext, use: Use, spec: OutputSpec): Layout {
  const table = designer.shapeOf(use.table);
  const key = keyColumnsOf(spec);
  const mapped = spec.fields.flatMap((field) => (field.is === 'stamp' ? [] : columnsOf(field)));
  const sought = designer.tables.soughtIn(table).flat();
  const columns = [...new Set([...key, ...mapped])].map((name) => columnIn(table, name));
  const kept = spec.fields.flatMap((field) =>
    field.is === 'stamp' || field.onInsert ? [] : columnsOf(field),
  );
  const insertOnly = columns.filter(({ name }) => !kept.includes(name));
  return {
    table,
    columns,
    key: columns.slice(0, key.length),
    insertOnly,
    generated: generatorsFor(table, spec.fields, spec.name),
    storesUtc: spec.storesUtc,
    stamps: spec.fields.flatMap((field) =>
      field.is === 'stamp' && (field.stamp === 'inserted' || field.stamp === 'written')
        ? [{ column: columnIn(table, field.column), onEveryWrite: field.stamp === 'written' }]
        : [],
    ),
    softDelete: spec.softDelete === undefined ? undefined : columnIn(table, spec.softDelete),
    ownsRows: spec.owns === 'rows',
    watched: columns.slice(key.length).filter(({ name }) => sought.includes(name) && kept.includes(name)),
  };
}

function mapperFor(
  spec: OutputSpec,
  columns: Layout['columns'],
  { locate, onRepair }: Binding,
  wanted = columns,
): OutputPlan['map'] {
  const accepts = spec.accepts?.bind(locate, () => undefined);
  const makers = columns.flatMap((column, at) => {
    const field = fieldOf(spec.fields, column.name);
    if (field?.is !== 'value' || !wanted.includes(column)) return [];
    const encode = encoderFor(column, field.kind, `${spec.name}.${field.name}`);
    return { at, read: field.bind(locate, onRepair), encode };
  });
  const blank = columns.map((): Cell => null);
  return (row) => {
    if (accepts && !accepts(row)) return null;
    const cells = blank.slice();
    for (const { at, read, encode } of makers) cells[at] = encode(read(row));
    return cells;
  };
}

function referencesOf(context: PlanningContext, use: Use, layout: Layout, binding: Binding): Reference[] {
  return use.fields.flatMap((field) => {
    if (field.is !== 'ref' && field.is !== 'lookup') return [];
    return {
      label: `${use.output?.name ?? ''}.${field.name}`,
      at: columnsOf(field).map((name) => layout.columns.findIndex((column) => column.name === name)),
      match: field.bind(binding.locate, binding.onRepair),
      finder: planFinder(context, use, field),
      parent: field.is === 'ref' && 'output' in field.parent ? field.parent.output : undefined,
      cyclic: false,
    };
  });
}

function eventFieldsOf({ fields, key }: OutputSpec, { table }: Layout): EventField[] {
  return fields.map((field) => ({
    name: field.name,
    columns: columnsOf(field).map((name) => columnIn(table, name)),
    kind: 'kind' in field ? field.kind : undefined,
    isKey: key.includes(field.name),
    isCompared: field.is !== 'stamp' && !field.onInsert,
  }));
}

function normaliser(matchings: readonly Matching[]): (cells: Cells) => string {
  return (cells) => packKey(matchings.map(({ fold }, at) => fold(cells[at] ?? '')));
}

function companionsOf(
  { designer }: PlanningContext,
  use: Use,
  spec: OutputSpec,
  { table }: Layout,
): Pick<OutputPlan, 'history' | 'closure' | 'outbox'> {
  const companions = spec.companions.map((companion) => {
    const design = designer.companion(use, companion);
    const shape = designer.shapeOf(design, () => design);
    if (companion.is === 'history') return { history: shape };
    if (companion.is === 'outbox') return { outbox: { ...companion, table: shape } };
    const field = spec.fields.find(({ name }) => name === companion.parent);
    const [parent, ...more] = field?.is === 'ref' ? field.columns : [];
    if (field?.is !== 'ref' || parent === undefined || more.length > 0) {
      throw new TwinsyncError(
        'MAPPING_INVALID',
        'A tree needs a parent of one column.',
        'Add surrogateId() to the twin.',
      );
    }
    const id = required(designer.storedBy(table, field)[0], 'an id');
    return { closure: { table: shape, id: columnIn(table, id), parent: columnIn(table, parent) } };
  });
  return companions.reduce((all, one) => ({ ...all, ...one }), {});
}
