import { NOT_A_KEY } from '../state/keys.js';
import { canonicalFor } from '../target/canonical.js';
import type { TargetColumn } from '../target/catalog.js';
import type { Looseness } from '../target/find.js';
import type { Cell, Cells } from '../target/sql.js';
import type { Finder, FinderPart, OutputPlan } from './types.js';

// A waiting row records a name for the row that it needs: the normalised key, or whatever else a reference searches by.
// A row that is written computes its own names in the same way, so only the rows that wait for it are retried.

export const loosenessOf = (part: FinderPart): Looseness => ('looseness' in part ? part.looseness : 'exact');

/** Calls `of` for each column of each part that the finder matches on. */
export function byMatchedColumn<Item>(
  { parts }: Finder,
  of: (part: FinderPart, column: TargetColumn) => Item,
): Item[] {
  return parts.flatMap((part) => (part.matched ? part.columns.map((column) => of(part, column)) : []));
}

/** Normalises a cell in the way that the search in the target compares it. */
export function folded(column: TargetColumn, looseness: Looseness, cell: Cell): Cell {
  if (cell === null) return null;
  const text = canonicalFor(column)(cell);
  if (looseness === 'exact') return text;
  return (looseness === 'case' ? text.toLowerCase() : text).replace(/ +$/, '');
}

export const sourceKeyName = (sourceKey: string): string => `${NOT_A_KEY}${JSON.stringify(sourceKey)}`;

/** The name of the row that has these cells in a finder's matched columns. */
export function soughtName(finder: Finder, cells: Cells): string {
  const parent = finder.parent?.();
  if (finder.isKey && parent) return parent.normalise(cells);
  const parts = byMatchedColumn(finder, (part, column) => ({ column, looseness: loosenessOf(part) }));
  const named = parts.map(({ column, looseness }, at) => [
    column.name,
    folded(column, looseness, cells[at] ?? null),
  ]);
  return `${NOT_A_KEY}${JSON.stringify(named)}`;
}

/** Lists the names by which other rows may wait for this one. A name that needs a cell which is NULL is left out. */
export function namesOf(
  { layout, foundBy, normalise }: OutputPlan,
  sourceKey: string,
  cells: Cells,
): string[] {
  const others = foundBy.flatMap((finder) => {
    if (finder.sourceKeyOf) return sourceKeyName(sourceKey);
    const sought = byMatchedColumn(
      finder,
      (_, { name }) => cells[layout.columns.findIndex((one) => one.name === name)] ?? null,
    );
    return sought.includes(null) ? [] : soughtName(finder, sought);
  });
  return cells.slice(0, layout.key.length).includes(null) ? others : [normalise(cells), ...others];
}
