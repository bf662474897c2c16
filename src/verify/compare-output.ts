import { required } from '../common/required.js';
import { type Entry, findUnrecorded } from '../state/key-map.js';
import { packKey, unpackKey } from '../state/keys.js';
import { compareRows, findRemovable, hasColumn } from '../target/compare.js';
import { findLoosely } from '../target/find.js';
import type { Cells } from '../target/sql.js';
import type { Transaction } from '../target/transaction.js';
import { entryFor } from '../sync/apply/identity.js';
import { yieldedKeys } from '../sync/apply/upsert.js';
import type { Share } from '../sync/apply/map.js';
import type { Finder, OutputPlan, Reference } from '../plan/types.js';
import { fillReferences } from '../sync/apply/references.js';
import type { Inspection, Subject } from './subject.js';

/** One way in which a target table disagrees with a source row. */
export interface Mismatch {
  readonly sourceKey: string;
  readonly output: OutputPlan;
  /** `misrecorded`: the table is right, and the key map is not. */
  readonly kind: 'missing' | 'different' | 'extra' | 'misrecorded';
  /** The mapped row, or only its key if the source row no longer belongs in this table. */
  readonly cells: Cells;
  /** Null if the key includes a reference whose parent is missing. */
  readonly normalisedKey: string | null;
  readonly columns: readonly string[];
  /** Absent if the source row is gone or belongs elsewhere, so that its entry should be removed. */
  readonly share?: Share;
  /** References and lookups that find no row. */
  readonly unresolved: readonly Reference[];
  /** The key map lacks this row. `oldNormalisedKey` is what it has for the source key instead. */
  readonly isNew?: boolean;
  readonly oldNormalisedKey?: string | null;
  /** True if the key map lacks this row, but the table already has a row with its key. */
  readonly meetsRow?: boolean;
}

export interface KeyedShare {
  readonly sourceKey: string;
  readonly share: Share;
}

export interface OutputComparison {
  readonly mismatches: Mismatch[];
  /** The source keys for which the key map has no entry. */
  readonly unrecorded: Set<string>;
}

function canSearch({ stored }: Inspection, finder: Finder): boolean {
  const columns = [...finder.returns, ...finder.parts.flatMap((part) => part.columns)];
  return columns.every((column) => hasColumn(stored(finder.table), column));
}

function canResolve(inspection: Inspection, finder: Finder): boolean {
  return (
    canSearch(inspection, finder) &&
    finder.parts.every((part) => !('finder' in part) || canResolve(inspection, part.finder))
  );
}

const NONE: readonly Reference[] = [];

/** Fills in the shares' references, and says which find no row. A reference to a table yet to be created finds none. */
export async function resolveShares(
  tx: Transaction,
  inspection: Inspection,
  output: OutputPlan,
  shares: readonly Share[],
): Promise<{ rows: Cells[]; unresolvedAt: (row: number) => readonly Reference[] }> {
  const able = output.references.map(({ finder }) => canResolve(inspection, finder));
  const askable = able.includes(false)
    ? shares.map(({ cells, matches }) => ({
        cells,
        matches: matches.map((match, at) => (able[at] ? match : null)),
      }))
    : shares;
  // An output that fills columns asks its table how the key is spelled.
  const hasKey = output.layout.key.every((column) =>
    hasColumn(inspection.stored(output.layout.table), column),
  );
  const asking = hasKey ? output : { ...output, keyLooseness: [] };
  const { rows, unresolved } = await fillReferences(tx, asking, askable, { create: false });
  const unresolvedAt = (row: number): readonly Reference[] =>
    askable === shares && !unresolved.has(row)
      ? NONE
      : output.references.filter(
          (reference, index) =>
            reference === unresolved.get(row)?.reference ||
            (shares[row]?.matches[index] && reference.at.some((at) => rows[row]?.[at] === null)),
        );
  return { rows, unresolvedAt };
}

interface Wanted extends KeyedShare, Entry {
  readonly cells: Cells;
  readonly unresolved: readonly Reference[];
}

/** Compares shares with their table and the key map. Throws the row errors that a write would throw. */
export async function compareOutput(
  tx: Transaction,
  subject: Subject,
  output: OutputPlan,
  shares: readonly KeyedShare[],
): Promise<OutputComparison & { readonly unplaced: string[] }> {
  const { layout } = output;
  const resolved = await resolveShares(
    tx,
    subject,
    output,
    shares.map(({ share }) => share),
  );
  const mismatches: Mismatch[] = [];
  const wanted: Wanted[] = [];
  for (const [at, { sourceKey, share }] of shares.entries()) {
    const [cells, unresolved] = [resolved.rows[at] ?? [], resolved.unresolvedAt(at)];
    if (unresolved.length > 0 && cells.slice(0, layout.key.length).includes(null)) {
      mismatches.push({
        sourceKey,
        share,
        cells,
        unresolved,
        output,
        kind: 'missing',
        normalisedKey: null,
        columns: [],
        isNew: true,
      });
    } else {
      const { targetKey, normalisedKey } = entryFor(output, sourceKey, cells);
      wanted.push({ sourceKey, targetKey, normalisedKey, share, cells, unresolved });
    }
  }
  const unplaced = mismatches.map(({ sourceKey }) => sourceKey);
  if (wanted.length === 0) return { mismatches, unrecorded: new Set(unplaced), unplaced };

  const hasMap = subject.recorded.includes(output);
  const found = await compareRows(
    tx,
    layout,
    subject.stored(layout.table),
    wanted.map(({ cells }) => cells),
  );
  const unrecorded = hasMap
    ? await findUnrecorded(tx, output.id, wanted)
    : wanted.map((_, at) => ({ at, oldKey: null, oldNormalisedKey: null }));
  const news = new Map(unrecorded.map((entry) => [entry.at, entry]));
  const moved = await compareMoved(tx, subject, output, wanted, found, (at) => news.get(at)?.oldKey);
  const yielded = await yieldedKeys(
    tx,
    output,
    [...found.keys()].flatMap((at) => wanted[at]?.normalisedKey ?? []),
  );

  const replaced: Entry[] = [];
  for (const [at, row] of wanted.entries()) {
    const [differing, entry] = [found.get(at), news.get(at)];
    if (differing === undefined && !entry && row.unresolved.length === 0) continue;
    const waiting = row.unresolved.flatMap((reference) =>
      reference.at.flatMap((place) => layout.columns[place]?.name ?? []),
    );
    const columns =
      differing === null || yielded.has(row.normalisedKey)
        ? []
        : [...new Set([...(differing ?? []), ...waiting])];
    const kind = differing === null ? 'missing' : columns.length > 0 ? 'different' : 'misrecorded';
    if (kind === 'misrecorded' && !entry) continue;
    mismatches.push({
      ...row,
      output,
      kind,
      columns,
      isNew: entry !== undefined,
      meetsRow: entry !== undefined && differing !== null && !(moved.has(at) && entry.oldKey !== null),
      oldNormalisedKey: entry?.oldNormalisedKey,
    });
    if (entry?.oldKey != null && entry.oldKey !== row.targetKey && !moved.has(at))
      replaced.push({
        sourceKey: row.sourceKey,
        targetKey: entry.oldKey,
        normalisedKey: entry.oldNormalisedKey ?? '',
      });
  }
  const withoutEntry = unrecorded.flatMap(({ at, oldKey }) =>
    oldKey === null ? (wanted[at]?.sourceKey ?? []) : [],
  );
  return {
    mismatches: mismatches.concat(await compareWithdrawn(tx, subject, output, replaced)),
    unrecorded: new Set([...unplaced, ...withoutEntry]),
    unplaced,
  };
}

/** Looks for absent rows under the key that they had, or that a first copy would adopt, and corrects `found`. */
async function compareMoved(
  tx: Transaction,
  subject: Subject,
  output: OutputPlan,
  wanted: readonly Wanted[],
  found: Map<number, string[] | null>,
  oldKeyAt: (at: number) => string | null | undefined,
): Promise<Set<number>> {
  const { layout, keyLooseness } = output;
  const stored = subject.stored(layout.table);
  if (!output.canMove || !layout.key.every((column) => hasColumn(stored, column))) return new Set();
  const absent = [...found].flatMap(([at, differing]) =>
    differing ? [] : [{ at, ...required(wanted[at], 'a row') }],
  );
  const adopts =
    absent.length > 0 && !subject.recorded.includes(output) && keyLooseness.some((how) => how !== 'exact');
  const search = { table: layout.table, by: layout.key, returns: layout.key };
  const spellings = adopts
    ? await findLoosely(
        tx,
        search,
        absent.map(({ cells }) => cells),
        keyLooseness,
      )
    : [];
  const moves = absent.flatMap(({ at, cells, targetKey }, index) => {
    const spelling = spellings[index]?.[0];
    const from = spelling ? packKey(spelling.map(String)) : oldKeyAt(at);
    return from == null || from === targetKey ? [] : [{ at, cells, key: unpackKey(from) }];
  });
  const there = await compareRows(
    tx,
    layout,
    stored,
    moves.map(({ cells, key }) => [...key, ...cells.slice(key.length)]),
  );
  const made = moves.flatMap((move, index) =>
    there.get(index) === null ? [] : [{ ...move, differing: there.get(index) ?? [] }],
  );
  for (const { at, cells, key, differing } of made)
    found.set(at, [
      ...layout.key.flatMap(({ name }, part) => (key[part] === cells[part] ? [] : [name])),
      ...differing,
    ]);
  return new Set(made.map(({ at }) => at));
}

/** Compares entries that have lost their source row: `extra` if the target row remains, and `misrecorded` if not. */
export async function compareWithdrawn(
  tx: Transaction,
  { stored }: Subject,
  output: OutputPlan,
  entries: readonly Entry[],
): Promise<Mismatch[]> {
  const keys = entries.map(({ targetKey }) => unpackKey(targetKey));
  const present = await findRemovable(tx, output.layout, stored(output.layout.table), keys);
  return entries.map(({ sourceKey, normalisedKey }, at) => ({
    sourceKey,
    normalisedKey,
    output,
    columns: [],
    unresolved: NONE,
    kind: present.has(at) ? 'extra' : 'misrecorded',
    cells: keys[at] ?? [],
  }));
}
