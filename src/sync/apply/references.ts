import type { Problem } from '../../common/errors.js';
import type { Wait } from '../../state/parked.js';
import { findLoosely } from '../../target/find.js';
import { type Cell, labelOf } from '../../target/sql.js';
import type { Transaction } from '../../target/transaction.js';
import type { Share } from './map.js';
import type { OutputPlan, Reference } from '../../plan/types.js';
import { type Known, Miss, resolveMatches } from './resolve.js';

export interface Unresolved {
  readonly reference: Reference;
  readonly miss: Miss;
}

export interface Filling {
  /** When true, lookups create the rows that they do not find. */
  readonly create: boolean;
  /**
   * When true, a reference to a missing parent is left NULL if it can be filled later. If it cannot and is part of a
   * cycle, the key that it looked for is stored, where that is the value it would get.
   */
  readonly lenient?: boolean;
  /** Returns the cells, by column, of a parent that the same statement will insert. */
  readonly promised?: (parent: Wait) => ReadonlyMap<string, Cell> | undefined;
  /** A cache of the parents found so far, for references to tables that this transaction does not write. */
  readonly known?: ReadonlyMap<Reference, Known>;
}

/** Whether a row can be inserted without this reference, and get it by an update. */
export function canBeFilledLater(
  { layout: { columns, insertOnly } }: OutputPlan,
  { at }: Reference,
): boolean {
  const own = columns.filter((_, place) => at.includes(place));
  return own.some(({ nullable }) => nullable) && !own.some((column) => insertOnly.includes(column));
}

/** The shares' cells with references and lookups filled in, and by index the rows for which one is missing. */
export async function fillReferences(
  tx: Transaction,
  output: OutputPlan,
  shares: readonly Share[],
  { create, lenient = false, promised, known }: Filling,
): Promise<{ rows: Cell[][]; unresolved: Map<number, Unresolved> }> {
  const unresolved = new Map<number, Unresolved>();
  // The cells are copied, so that ids from an attempt that is rolled back do not stay in the share.
  const rows = shares.map(({ cells }) => (output.references.length > 0 ? [...cells] : cells));
  for (const [index, reference] of output.references.entries()) {
    const matches = shares.map((share) => share.matches[index] ?? null);
    const found = await resolveMatches(tx, reference.finder, matches, create, known?.get(reference));
    const mayBeNull = canBeFilledLater(output, reference);
    rows.forEach((cells, row) => {
      let result = found[row] ?? null;
      const coming =
        result instanceof Miss && result.table === labelOf(reference.finder.table) && promised?.(result);
      if (coming) result = reference.finder.returns.map(({ name }) => coming.get(name) ?? null);
      if (result instanceof Miss) {
        const foreseen = lenient && reference.cyclic && !mayBeNull ? result.foreseen : undefined;
        if (!foreseen && !(lenient && mayBeNull))
          unresolved.set(row, unresolved.get(row) ?? { reference, miss: result });
        result = foreseen ?? null;
      }
      if (result) for (const [part, at] of reference.at.entries()) cells[at] = result[part] ?? null;
    });
  }
  return { rows: output.layout.ownsRows ? rows : await spellAsOwner(tx, output, rows), unresolved };
}

/** For an output that fills columns in another's rows, replaces each key with the spelling that the table has. */
async function spellAsOwner(
  tx: Transaction,
  { layout, keyLooseness }: OutputPlan,
  rows: Cell[][],
): Promise<Cell[][]> {
  if (keyLooseness.every((how) => how === 'exact')) return rows;
  const { table, key } = layout;
  const found = await findLoosely(
    tx,
    { table, by: key, returns: key },
    rows.map((cells) => cells.slice(0, key.length)),
    keyLooseness,
  );
  return rows.map((cells, row) => {
    const [stored, other] = found[row] ?? [];
    if (!stored || other) return cells;
    return cells.map((cell, at) => ((keyLooseness[at] ?? 'exact') === 'exact' ? cell : (stored[at] ?? null)));
  });
}

export function problemOf({ reference, miss }: Unresolved): Problem {
  return miss.isAmbiguous
    ? {
        code: 'PARENT_MISSING',
        message: `${reference.label}: several rows of ${miss.table} match.`,
        remedy: 'Remove the duplicates, or refer to the row by something unique.',
      }
    : {
        code: 'PARENT_MISSING',
        message: `${reference.label}: no row of ${miss.table} matches.`,
        remedy:
          'It is written when that row arrives. If the value means "none", use .nullIf(…) on the reference.',
      };
}
