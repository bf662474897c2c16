import { TwinsyncError } from '../common/errors.js';
import { groupBy } from '../common/group-by.js';
import type { Link } from '../state/links.js';
import { labelOf } from '../target/sql.js';
import type { Designer } from './design.js';
import { columnsOf, keyColumnsOf } from './fields.js';
import { findersIn } from './finders.js';
import { searchedByKey } from './key-index.js';
import { byMatchedColumn } from './row-names.js';
import { noting } from './source-side.js';
import type { Use } from './tables.js';
import type { Finder, OutputPlan } from './types.js';

function indexBy<Item>(pairs: readonly (readonly [string, Item])[]): (key: string) => Item[] {
  const groups = groupBy(pairs, ([key]) => key);
  return (key) => groups.get(key)?.map(([, item]) => item) ?? [];
}

/**
 * Lists an output's references and its table's foreign keys, each with the table that it points at. The source is not
 * needed for this, so the rows of a stopped twin still keep their parents from being deleted.
 */
function linksFrom(use: Use, id: number, designer: Designer): [string, Link][] {
  const { tables } = designer;
  const table = tables.existing(use.table);
  const names = keyColumnsOf(use);
  const has = (columns: readonly string[]): boolean =>
    columns.every((name) => table?.columns.some((column) => column.name === name));
  if (!table || id === 0 || names.length === 0 || !has(names)) return [];
  const { columns: all } = searchedByKey(table, names);
  const key = names.flatMap((name) => all.filter((column) => column.name === name));
  const references = use.fields.flatMap((field) => {
    if ((field.is !== 'ref' && field.is !== 'lookup') || !has(columnsOf(field))) return [];
    const parentColumns = noting([], () => designer.storedBy(table, field));
    return parentColumns ? { parent: tables.parentOf(field), columns: columnsOf(field), parentColumns } : [];
  });
  const distinct = new Map(
    [...references, ...table.foreignKeys].map((one) => [`${labelOf(one.parent)} ${one.columns.join()}`, one]),
  );
  return [...distinct.values()].map(({ parent, columns, parentColumns }) => [
    labelOf(parent),
    { child: { id, layout: { table, key } }, columns, parentColumns },
  ]);
}

/** Tells each output about the others that share its table or point at it. `idOf` gives 0 for a new output. */
export function relateOutputs(
  outputs: readonly OutputPlan[],
  designer: Designer,
  idOf: (use: Use) => number,
): void {
  const { tables } = designer;
  const writersOf = indexBy(outputs.map((output) => [output.label, output] as const));
  const linksTo = indexBy(tables.uses.flatMap((use) => linksFrom(use, idOf(use), designer)));
  const finders = outputs.flatMap(({ references }) => references.flatMap(({ finder }) => findersIn(finder)));
  const findersOf = indexBy(finders.map((finder) => [labelOf(finder.table), finder] as const));
  const wayOf = (finder: Finder): string => JSON.stringify(byMatchedColumn(finder, (_, { name }) => name));
  for (const output of outputs) {
    const { ownsRows, key, table } = output.layout;
    const others = findersOf(output.label).filter(({ isKey, isLookup }) => !isKey && !isLookup);
    output.foundBy = [...new Map(others.map((finder) => [wayOf(finder), finder])).values()];
    output.coOwners = ownsRows ? writersOf(output.label).filter(({ layout }) => layout.ownsRows) : [output];
    if (!ownsRows) continue;
    output.columnWriters = tables
      .usersOf(table)
      .flatMap((use) => (use.output?.owns === 'columns' && idOf(use)) || []);
    output.links = linksTo(output.label);
    // Rows cannot move if both halves of a symmetric link may share one, or if the key is GENERATED ALWAYS.
    output.canMove =
      !output.coOwners.some(({ spec }) => spec.yieldsTo) && !key.some((column) => column.alwaysIdentity);
  }
}

/** Outputs that share a table must mean the same by its key, or one could take or delete another's rows. */
export function assertSharable({ spec, layout, label }: OutputPlan, { tables }: Designer): void {
  const keyOf = (output: Pick<Use, 'key' | 'fields'>): string => keyColumnsOf(output).join(', ');
  const other = tables
    .usersOf(layout.table)
    .map(({ output }) => output)
    .find((output) => output && output !== spec && (keyOf(output) !== keyOf(spec) || !keyOf(output)));
  if (!other || !layout.ownsRows) return;
  throw new TwinsyncError(
    'MAPPING_INVALID',
    `It shares ${label} with ${other.name}, but its key is (${keyOf(spec)}) and the other's (${keyOf(other)}).`,
    'Give twins that share a table the same key columns, in the same order.',
  );
}
