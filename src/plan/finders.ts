import { required } from '../common/required.js';
import type { FieldSpec, Locate, LookupSpec, RefSpec } from '../model/spec.js';
import type { TargetTable } from '../target/catalog.js';
import { encoderFor } from '../target/encoding.js';
import type { Designer } from './design.js';
import { columnsOf, fieldOf, keyColumnsOf, matchingOf, originOf } from './fields.js';
import { columnIn } from './fit.js';
import type { Use } from './tables.js';
import type { Finder, FinderPart, OutputPlan } from './types.js';

export interface PlanningContext {
  readonly designer: Designer;
  /** Filled as planning goes on, and so only to be read afterwards. */
  readonly outputs: ReadonlyMap<string, OutputPlan>;
}

/** `sought`: the field is part of what a reference looks for, so nothing is written for it. */
type Holder = Pick<Use, 'table' | 'locate'> & { readonly sought?: boolean };

export function planFinder(context: PlanningContext, holder: Holder, field: RefSpec | LookupSpec): Finder {
  const { designer } = context;
  const table = designer.shapeOf(designer.tables.parentOf(field));
  const returns = designer.storedBy(holder.table, field).map((name) => columnIn(table, name));
  const finder = { table, returns, isLookup: field.is === 'lookup' };
  if (field.is === 'lookup') {
    const inside = { ...holder, table };
    return {
      ...finder,
      // One lock for all of a tenant's lookups, so that chains taken in different orders cannot deadlock.
      creates: holder.sought ? undefined : { lock: `lookups of ${designer.tables.targetSchema ?? ''}` },
      parts: field.fields.map((part) => partFor(context, inside, table, part, field.key.includes(part.name))),
    };
  }
  if ('table' in field.parent) {
    return {
      ...finder,
      parts: field.by.map((name, at) =>
        foreignPart(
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
    parent: () => required(context.outputs.get(output), `a plan for ${output}`),
  };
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
  // What is only looked for need not fit: a child's column may be padded further than its parent's.
  const bounds = holder.sought && column.type === 'varchar' ? { ...column, size: null } : column;
  return {
    columns,
    matched,
    encode: encoderFor(bounds, field.kind, `Field ${field.name}`),
    looseness: matchingOf(column, [origin]).looseness,
  };
}

/** No field says what a table that no twin fills holds, so the value goes as text and the child's collation counts. */
function foreignPart(
  table: TargetTable,
  name: string,
  reads: string | undefined,
  locate: Locate | undefined,
): FinderPart {
  const column = columnIn(table, name);
  const origin = reads === undefined ? undefined : locate?.(reads).column;
  const encode = encoderFor({ ...column, type: 'text' }, 'text', name);
  return { columns: [column], matched: true, encode, looseness: matchingOf(column, [origin]).looseness };
}
