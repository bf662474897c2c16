import type { MappedValue, Match } from '../../model/spec.js';
import { findEntries, findHolders } from '../../state/key-map.js';
import { unpackKey } from '../../state/keys.js';
import { findKept, findPendingDeletes } from '../../state/pending-deletes.js';
import { findLoosely, findRows, insertDistinct } from '../../target/find.js';
import { type Cell, type Cells, labelOf } from '../../target/sql.js';
import type { Transaction } from '../../target/transaction.js';
import { byMatchedColumn, loosenessOf, soughtName, sourceKeyName } from '../../plan/row-names.js';
import type { Finder, FinderPart, OutputPlan } from '../../plan/types.js';

/** A row that was looked for and not found, or found more than once. */
export class Miss {
  constructor(
    readonly table: string,
    readonly name: string | null,
    readonly isAmbiguous: boolean,
    /** The value that the reference will store, known in advance if it stores the very columns that it searches by. */
    readonly foreseen?: Cells,
  ) {}
}

export type Found = Cells | null | Miss;

/** A cache of the rows that one finder has found, by match. */
export type Known = Map<unknown, Cells>;
const MOST_KNOWN = 20_000;

/**
 * Finds the row behind each match, with a few statements for all of them. `create` lets lookups make theirs. What is
 * `known` is not looked for again, and what is found is added to it.
 */
export async function resolveMatches(
  tx: Transaction,
  finder: Finder,
  matches: readonly (Match | null)[],
  create: boolean,
  known?: Known,
): Promise<Found[]> {
  const distinct = new Map<unknown, number>();
  const unique: Match[] = [];
  const places = matches.map((match) => {
    if (match === null) return -1;
    const id = match.length === 1 && typeof match[0] !== 'object' ? match[0] : JSON.stringify(match);
    const cells = known?.get(id);
    if (cells) return cells;
    if (!distinct.has(id)) distinct.set(id, unique.push(match) - 1);
    return distinct.get(id) ?? -1;
  });
  const found = await (finder.sourceKeyOf
    ? findBySourceKey(tx, finder, unique.map(finder.sourceKeyOf), create)
    : findByCells(tx, finder, unique, create));
  for (const [id, place] of known && known.size < MOST_KNOWN ? distinct : []) {
    const cells = found[place];
    if (cells && !(cells instanceof Miss)) known?.set(id, cells);
  }
  return places.map((place) => (typeof place === 'number' ? (found[place] ?? null) : place));
}

/** Finds parents by source key in their key map. Kept rows count too, as do rows awaiting a move if `writes` is set. */
async function findBySourceKey(
  tx: Transaction,
  finder: Finder,
  sourceKeys: readonly string[],
  writes: boolean,
): Promise<Found[]> {
  const { table, returns } = finder;
  const parent = finder.parent?.();
  const recorded = parent?.id ? await findEntries(tx, parent.id, sourceKeys) : [];
  const lacksSome = parent?.id && recorded.length < sourceKeys.length;
  const entries = [
    ...(lacksSome && parent.spec.keepsDeleted ? await findKept(tx, parent.id, sourceKeys) : []),
    ...(lacksSome && writes ? await findPendingDeletes(tx, [parent.id], [], sourceKeys) : []),
    ...recorded,
  ];
  const keys = entries.map(({ targetKey }) => unpackKey(targetKey));
  const hits = await findRows(tx, { table, by: parent?.layout.key ?? [], returns }, keys);
  const rows = new Map(entries.map(({ sourceKey }, at) => [sourceKey, hits[at]?.[0]]));
  return sourceKeys.map((key) => rows.get(key) ?? new Miss(labelOf(table), sourceKeyName(key), false));
}

async function findByCells(
  tx: Transaction,
  finder: Finder,
  matches: readonly Match[],
  create: boolean,
): Promise<Found[]> {
  const wanted = await cellsOf(tx, finder, matches, create);
  const complete = wanted.filter((cells): cells is Cells => !(cells instanceof Miss));
  const results = (complete.length > 0 ? await findOrMake(tx, finder, complete, create) : []).values();
  return wanted.map((cells) => (cells instanceof Miss ? cells : (results.next().value ?? null)));
}

/** Returns, for each match, a cell for every column of the finder's parts, or the Miss of a nested finder. */
async function cellsOf(
  tx: Transaction,
  { parts, table, creates }: Finder,
  matches: readonly Match[],
  create: boolean,
): Promise<(Cells | Miss)[]> {
  const byPart: Found[][] = [];
  for (const [at, part] of parts.entries()) {
    byPart.push(
      'finder' in part
        ? await resolveMatches(
            tx,
            part.finder,
            matches.map((match) => match[at] as Match | null),
            create,
          )
        : matches.map((match) => [part.encode(match[at] as MappedValue)]),
    );
  }
  return matches.map((_, row) => {
    const found = byPart.map((results) => results[row] ?? null);
    const cells: Cell[] = [];
    for (const [at, part] of parts.entries()) {
      const result = found[at] ?? null;
      if (!(result instanceof Miss)) cells.push(...(result ?? part.columns.map(() => null)));
      else if (!part.matched && !(create && creates)) cells.push(...part.columns.map(() => null));
      // A missing lookup row is created when a row of this table needs it, so the wait is for this table.
      else if ('finder' in part && part.finder.isLookup) return new Miss(labelOf(table), null, false);
      else return new Miss(result.table, result.name, result.isAmbiguous);
    }
    return cells;
  });
}

const byColumn = <Item>(parts: readonly FinderPart[], of: (part: FinderPart) => Item): Item[] =>
  parts.flatMap((part) => part.columns.map(() => of(part)));

async function findOrMake(
  tx: Transaction,
  finder: Finder,
  rows: readonly Cells[],
  create: boolean,
): Promise<Found[]> {
  const isMatched = byColumn(finder.parts, (part) => part.matched);
  const keys = rows.map((cells) => cells.filter((_, at) => isMatched[at]));
  let found = await search(tx, finder, keys);
  if (finder.creates && create && found.some((hits) => hits.length === 0)) {
    const { lock, generated } = finder.creates;
    await tx.lock(lock);
    found = await search(tx, finder, keys);
    await insertDistinct(
      tx,
      finder.table,
      [...finder.parts.flatMap(({ columns }) => columns), ...generated.map(({ column }) => column)],
      rows
        .filter((_, at) => found[at]?.length === 0)
        .map((cells) => [...cells, ...generated.map(({ make }) => make())]),
      byColumn(finder.parts, (part) => (part.matched ? loosenessOf(part) : undefined)),
    );
    found = await search(tx, finder, keys);
  }
  const by = byMatchedColumn(finder, (_, column) => column);
  const isForeseeable =
    finder.returns.length === by.length && finder.returns.every((column, at) => column.name === by[at]?.name);
  return found.map((hits, at) => {
    // If the application has put duplicates in a lookup's table, sorting makes every run pick the same one.
    const [first, second] = finder.isLookup && hits.length > 1 ? hits.toSorted().slice(0, 1) : hits;
    if (first && !second) return first;
    const key = keys[at] ?? [];
    return new Miss(
      labelOf(finder.table),
      finder.isLookup || first ? null : soughtName(finder, key),
      first !== undefined,
      isForeseeable ? key : undefined,
    );
  });
}

/** Searches by the key map's spelling if it has one, otherwise exactly, and then as the source's collation would. */
async function search(tx: Transaction, finder: Finder, keys: readonly Cells[]): Promise<Cells[][]> {
  const looseness = byMatchedColumn(finder, loosenessOf);
  const ignoredMarks = byMatchedColumn(finder, (part) => ('finder' in part ? undefined : part.ignoredMarks));
  const parent = finder.parent?.();
  const what = {
    table: finder.table,
    by: byMatchedColumn(finder, (_, column) => column),
    returns: finder.returns,
  };
  const isLoose = looseness.some((how) => how !== 'exact');
  const wanted = parent && finder.isKey && isLoose ? await respell(tx, parent, keys) : keys;
  // Lookups do not ignore accents: each accented spelling gets its own row, so that none is lost.
  const found = await findLoosely(tx, what, wanted, looseness, finder.isLookup ? {} : { ignoredMarks });
  // Unless the search is by the parent's key, even a single hit may be a dead row that hides a live spelling.
  const isDoubtful = (hits: readonly Cells[] = []): boolean =>
    hits.length > (isLoose && !finder.isKey ? 0 : 1);
  const doubtful = wanted.filter((_, at) => isDoubtful(found[at]));
  if (!parent || doubtful.length === 0) return found;

  // Rows that have a source row are preferred to those that are soft-deleted or pending deletes.
  const { key } = parent.layout;
  const keep = async (hits: Cells[][]): Promise<Cells[][]> => {
    const live = await spellingsOf(tx, parent, hits.flat());
    return hits.map((own) =>
      own.filter((hit) => live.has(parent.normalise(hit))).map((hit) => hit.slice(key.length)),
    );
  };
  const keyed = { ...what, returns: [...key, ...what.returns] };
  const narrowed = (await findLoosely(tx, keyed, doubtful, looseness, { ignoredMarks, keep })).values();
  return found.map((hits) => {
    const live = isDoubtful(hits) ? narrowed.next().value : undefined;
    return live?.length ? live : hits;
  });
}

/** Returns the target key that the key map has for each of these keys, by normalised key. */
async function spellingsOf(
  tx: Transaction,
  { coOwners, normalise }: OutputPlan,
  keys: readonly Cells[],
): Promise<Map<string, Cells>> {
  const registered = coOwners.flatMap(({ id }) => (id === 0 ? [] : id));
  const holders = registered.length > 0 ? await findHolders(tx, registered, keys.map(normalise)) : [];
  return new Map(holders.map(({ normalisedKey, targetKey }) => [normalisedKey, unpackKey(targetKey)]));
}

async function respell(tx: Transaction, parent: OutputPlan, keys: readonly Cells[]): Promise<Cells[]> {
  const spellings = await spellingsOf(tx, parent, keys);
  return keys.map((key) => spellings.get(parent.normalise(key)) ?? key);
}
