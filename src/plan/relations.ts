import { TwinsyncError } from '../common/errors.js';
import type { Link } from '../state/links.js';
import type { TargetTable } from '../target/catalog.js';
import { labelOf } from '../target/sql.js';
import type { OutputPlan } from './types.js';

function indexBy<Item>(pairs: readonly (readonly [string, Item])[]): (key: string) => Item[] {
  const index = new Map<string, Item[]>();
  for (const [key, item] of pairs) index.set(key, [...(index.get(key) ?? []), item]);
  return (key) => index.get(key) ?? [];
}

/** By the table pointed at: an output's references, and the foreign keys on columns that it writes. */
function linksFrom(child: OutputPlan): [string, Link][] {
  const { table, columns } = child.layout;
  const byReference = child.references.map(({ at, finder }) => ({
    parent: finder.table,
    columns: at.map((index) => columns[index]?.name ?? ''),
    parentColumns: finder.returns.map(({ name }) => name),
  }));
  const links = [...byReference, ...table.foreignKeys].map(
    (key) => [`${labelOf(key.parent)} ${key.columns.join()}`, key] as const,
  );
  return [...new Map(links).values()].map((key) => [
    labelOf(key.parent),
    { child, columns: key.columns, parentColumns: key.parentColumns },
  ]);
}

/** Tells each output about the others that share its table or point at it. */
export function relateOutputs(outputs: readonly OutputPlan[], catalog: readonly TargetTable[]): void {
  const writersOf = indexBy(outputs.map((output) => [output.label, output] as const));
  const linksTo = indexBy(outputs.filter(({ layout }) => layout.key.length > 0).flatMap(linksFrom));
  const tables = [...catalog, ...outputs.map(({ layout }) => layout.table)];
  const keysTo = indexBy(
    tables.flatMap((table) => table.foreignKeys.map((key) => [labelOf(key.parent), key] as const)),
  );
  for (const output of outputs) {
    const { ownsRows, key } = output.layout;
    const writers = writersOf(output.label);
    output.coOwners = ownsRows ? writers.filter(({ layout }) => layout.ownsRows) : [output];
    output.columnWriters = ownsRows ? writers.filter(({ layout }) => !layout.ownsRows) : [];
    output.links = ownsRows ? linksTo(output.label) : [];

    const storesKey = ({ parentColumns }: { parentColumns: readonly string[] }): boolean =>
      key.some(({ name }) => parentColumns.includes(name));
    const foreignKeys = keysTo(output.label).filter(storesKey);
    const cascades = (link: Link): boolean =>
      foreignKeys.some((fk) => fk.columns.join() === link.columns.join());
    output.movesInPlace =
      ownsRows &&
      output.columnWriters.length === 0 &&
      !output.coOwners.some(({ spec }) => spec.yieldsTo) &&
      foreignKeys.every((fk) => fk.cascadesUpdates) &&
      output.links.filter(storesKey).every(cascades);
  }
}

/** Outputs that share a table must mean the same by its key, or one could take or delete another's rows. */
export function assertSharable(output: OutputPlan): void {
  const keyOf = ({ layout }: OutputPlan): string => layout.key.map(({ name }) => name).join(', ');
  const other = [...output.coOwners, ...output.columnWriters].find(
    (coOwner) => coOwner !== output && (keyOf(coOwner) !== keyOf(output) || !keyOf(coOwner)),
  );
  if (!other) return;
  throw new TwinsyncError(
    'MAPPING_INVALID',
    `It shares ${output.label} with ${other.spec.name}, but its key is (${keyOf(output)}) and the other's (${keyOf(other)}).`,
    'Give twins that share a table the same key columns, in the same order.',
  );
}
