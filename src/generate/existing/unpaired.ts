import type { SourceColumn } from '../../common/values.js';
import type { TargetTable } from '../../target/index.js';
import { labelOf } from '../../target/sql.js';
import { readsOf, type TwinDraft } from '../drafts.js';
import { needsValue } from './application.js';

/** How the comment on a column begins. */
export const unpairedMark = (side: 'source' | 'target', column: string): string =>
  `Not paired in the ${side}: ${column} (`;

export function unpairedInSource({ reasons }: TwinDraft, { name, type }: SourceColumn): string {
  return `${unpairedMark('source', name)}${type}). ${reasons.get(name) ?? ''}`.trimEnd();
}

/** A line for each column, on either side, that no field accounts for. */
export function unpairedColumns(twin: TwinDraft, table: TargetTable): string[] {
  const { relation, fields, stock } = twin;
  const read = new Set(readsOf(fields));
  const written = new Set([...fields, ...stock].flatMap(({ columns }) => columns));
  const inSource = relation.columns
    .filter(({ name }) => !read.has(name))
    .map((column) => unpairedInSource(twin, column));
  const inTarget = table.columns
    .filter(({ name, generated, sequence }) => !written.has(name) && !generated && sequence === null)
    .map((column) => {
      const parent = table.foreignKeys.find(({ columns }) => columns.includes(column.name))?.parent;
      const what = parent ? `${column.declared}, refers to ${labelOf(parent)}` : column.declared;
      return `${unpairedMark('target', column.name)}${what}).${needsValue(column) ? ' It needs a value.' : ''}`;
    });
  return [...inSource, ...inTarget];
}
