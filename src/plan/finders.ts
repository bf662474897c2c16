import { TwinsyncError } from '../common/errors.js';
import { required } from '../common/required.js';
import type { SourceColumn, SourceValue } from '../common/values.js';
import type { FieldSpec, Locate, LookupSpec, RefSpec, TwinSpec } from '../model/spec.js';
import type { TargetColumn, TargetTable } from '../target/catalog.js';
import { encoderFor } from '../target/encoding.js';
import type { Looseness } from '../target/find.js';
import type { Designer } from './design.js';
import { columnsOf, fieldOf, ignoredMarksOf, keyColumnsOf, matchingOf, originOf } from './fields.js';
import { columnIn } from './fit.js';
import type { KeyOrders } from './foreign-keys.js';
import { generatorsFor } from './generators.js';
import { heldUpBy } from './groups.js';
import type { SourceOutcome } from './source-side.js';
import type { Use } from './tables.js';
import type { Finder, FinderPart, OutputPlan } from './types.js';

export interface PlanningContext {
  readonly designer: Designer;
  /** This map is filled during planning, so read it only after planning has ended. */
  readonly outputs: ReadonlyMap<string, OutputPlan>;
  readonly sourced: ReadonlyMap<string, SourceOutcome>;
  readonly keyOrders: KeyOrders;
  /** True if the target's encoding lets it strip accents from text. */
  readonly isUnicode: boolean;
}

/** `sought` is true if the field is only part of what a reference searches for, so nothing is written for it. */
type Holder = Pick<Use, 'table' | 'locate'> & { readonly sought?: boolean };

export function planFinder(context: PlanningContext, holder: Holder, field: RefSpec | LookupSpec): Finder {
  const { designer } = context;
  const table = designer.shapeOf(designer.tables.parentOf(field));
  const returns = designer.storedBy(holder.table, field).map((name) => columnIn(table, name));
  const finder = { table, returns, isLookup: field.is === 'lookup' };
  if (field.is === 'lookup') {
    const inside = { ...holder, table };
    const generated = generatorsFor(table, field.generated, field.name);
    return {
      ...finder,
      // One lock for all of a tenant's lookups, so that chains taken in different orders cannot deadlock.
      creates: holder.sought
        ? undefined
        : { lock: `lookups of ${designer.tables.targetSchema ?? ''}`, generated },
      parts: field.fields.map((part) => partFor(context, inside, table, part, field.key.includes(part.name))),
    };
  }
  if ('table' in field.parent) {
    return {
      ...finder,
      parts: field.by.map((name, at) =>
        foreignPart(
          context,
          table,
          name,
          field.reads.length === field.by.length ? field.reads[at] : undefined,
          holder.locate,
        ),
      ),
    };
  }
  const { output } = field.parent;
  const parent = designer.tables.useOf(output);
  const planned = (): OutputPlan | undefined => context.outputs.get(output);
  if (field.matches === 'sourceKey' || context.keyOrders.has(field.id))
    return {
      ...finder,
      parts: [],
      parent: planned,
      sourceKeyOf: sourceKeyReader(context, field, parent.twin),
    };
  const parts = field.by.map((name) =>
    partFor(
      context,
      { ...parent, sought: true },
      table,
      required(fieldOf(parent.fields, name), `a field for ${name}`),
      true,
    ),
  );
  const matched = parts.flatMap(({ columns }) => columns.map(({ name }) => name));
  const isKey =
    JSON.stringify(matched) === JSON.stringify(keyColumnsOf(parent)) && parent.output?.owns === 'rows';
  return {
    ...finder,
    parts,
    isKey,
    parent: planned,
  };
}

function sourceKeyReader(context: PlanningContext, field: RefSpec, twin: TwinSpec): Finder['sourceKeyOf'] {
  const parent = context.sourced.get(twin.name);
  if (!parent || Array.isArray(parent)) throw heldUpBy(twin.name);
  const { key } = parent.selection;
  if (key.length !== field.pairs.length) {
    throw new TwinsyncError(
      'MAPPING_INVALID',
      `${field.id} gives ${field.pairs.length} column(s), but the source key of ${twin.name} has ${key.length}.`,
      `Give one for each of these, in order: ${key.map(({ name }) => name).join(', ')}.`,
    );
  }
  const listed = twin.sourceKey?.map((name) => parent.locate(name).column) ?? key;
  const places = key
    .map((column) => listed.indexOf(column))
    .map((at) => context.keyOrders.get(field.id)?.[at] ?? at);
  return (match) =>
    parent.keyOf(key.map((column, at) => atScaleOf(column, match[places[at] ?? at] as SourceValue)));
}

/** With no foreign key between them, a child's number may have other decimal places than its parent's. */
function atScaleOf({ type, scale }: SourceColumn, value: SourceValue): SourceValue {
  const [, whole, fraction = ''] = /^(-?\d+)(?:\.(\d*?)0*)?$/.exec(String(value).trim()) ?? [];
  if (!/int$|decimal|numeric|money/.test(type) || whole === undefined || fraction.length > scale)
    return value;
  return scale === 0 ? whole : `${whole}.${fraction.padEnd(scale, '0')}`;
}

function spellingOf(
  { isUnicode }: PlanningContext,
  column: TargetColumn,
  origin: SourceColumn | undefined,
): { looseness: Looseness; ignoredMarks: string | undefined } {
  const { looseness } = matchingOf(column, [origin]);
  return { looseness, ignoredMarks: isUnicode && looseness !== 'exact' ? ignoredMarksOf(origin) : undefined };
}

/** A finder, and those that it uses for its parts. */
export function findersIn(finder: Finder): Finder[] {
  return [finder, ...finder.parts.flatMap((part) => ('finder' in part ? findersIn(part.finder) : []))];
}

function partFor(
  context: PlanningContext,
  holder: Holder,
  table: TargetTable,
  field: FieldSpec,
  matched: boolean,
): FinderPart {
  const columns = columnsOf(field).map((name) => columnIn(table, name));
  if (field.is === 'ref' || field.is === 'lookup')
    return { columns, matched, finder: planFinder(context, holder, field) };
  const column = required(columns[0], 'a column');
  const origin = field.is === 'value' && holder.locate ? originOf(field, holder.locate) : undefined;
  // A search value skips the length check, since a child's column may have more padding than its parent's.
  const bounds = holder.sought && column.type === 'varchar' ? { ...column, size: null } : column;
  return {
    columns,
    matched,
    encode: encoderFor(bounds, field.kind, `Field ${field.name}`),
    ...spellingOf(context, column, origin),
  };
}

/** Plans a match on a table that no twin fills. With no parent field, the value is text in the child's collation. */
function foreignPart(
  context: PlanningContext,
  table: TargetTable,
  name: string,
  reads: string | undefined,
  locate: Locate | undefined,
): FinderPart {
  const column = columnIn(table, name);
  const origin = reads === undefined ? undefined : locate?.(reads).column;
  const encode = encoderFor({ ...column, type: 'text' }, 'text', name);
  return { columns: [column], matched: true, encode, ...spellingOf(context, column, origin) };
}
