import type { SourceDetails } from '../source/details.js';
import type { SourceRelation } from '../source/types.js';
import { some } from './code.js';

/** What the source table has, and a new table does not get: for each kind, the names. */
export type LeftBehind = readonly (readonly [kind: string, names: readonly string[]])[];

export function leftBehind(
  { columns, kind }: SourceRelation,
  details: SourceDetails | undefined,
  indexes: readonly string[],
): LeftBehind {
  const where = (trait: 'identity' | 'computed'): string[] =>
    columns.flatMap((column) => (kind === 'table' && column[trait] ? column.name : []));
  const all: LeftBehind = [
    ['identity', where('identity')],
    ['defaults', details?.defaults ?? []],
    ['formulas', where('computed')],
    ['checks', details?.checks ?? []],
    ['comments', details?.comments.map((column) => column ?? 'the table') ?? []],
    ['indexes', indexes],
  ];
  return all.filter(([, names]) => names.length > 0);
}

/** Makes the comment for a twin's file that lists what its table does not get. */
export function leftBehindComment(left: LeftBehind): string[] {
  const parts = left.map(([kind, names]) => `${kind} (${some(names)})`);
  return parts.length > 0 ? [`Not carried over: ${parts.join('; ')}.`] : [];
}

/** Sums up in one note what all the new tables do not get. */
export function leftBehindNote(all: readonly LeftBehind[]): string[] {
  const counts = new Map<string, number>();
  for (const [kind, names] of all.flat()) counts.set(kind, (counts.get(kind) ?? 0) + names.length);
  const parts = [...counts].map(([kind, count]) => `${kind} (${count.toLocaleString('en')})`);
  return parts.length > 0
    ? [`Not carried over to the new tables: ${parts.join(', ')}. Each file names its own.`]
    : [];
}
