import type { MappedValue, Match } from '../../model/spec.js';
import { findHolders } from '../../state/key-map.js';
import { unpackKey } from '../../state/keys.js';
import { findLoosely, findRows, insertDistinct, type Looseness, type Search } from '../../target/find.js';
import { type Cell, type Cells, labelOf } from '../../target/sql.js';
import type { Transaction } from '../../target/transaction.js';
import type { Finder, FinderPart, OutputPlan } from '../../plan/types.js';

/** A row that was looked for and not found, or found more than once. */
export class Miss {
  constructor(
    readonly table: string,
    readonly normalisedKey: string | null,
    readonly isAmbiguous: boolean,
    /** What would be stored, where that is the very thing looked for. */
    readonly foreseen?: Cells,
  ) {}
}

export type Found = Cells | null | Miss;

/** Finds the row behind each match, with a few statements for all of them. `create` lets lookups make theirs. */
export async function resolveMatches(
  tx: Transaction,
  finder: Finder,
  matches: readonly (Match | null)[],
  create: boolean,
): Promise<Found[]> {
  const distinct = new Map<unknown, number>();
  const unique: Match[] = [];
  const places = matches.map((match) => {
    if (match === null) return -1;
    const id = match.length === 1 && typeof match[0] !== 'object' ? match[0] : JSON.stringify(match);
    if (!distinct.has(id)) distinct.set(id, unique.push(match) - 1);
    return distinct.get(id) ?? -1;
  });
  const wanted = await cellsOf(tx, finder, unique, create);
  const complete = wanted.filter((cells): cells is Cells => !(cells instanceof Miss));
  const results = (complete.length > 0 ? await findOrMake(tx, finder, complete, create) : []).values();
  const found = wanted.map((cells): Found =>
    cells instanceof Miss ? cells : (results.next().value ?? null),
  );
  return places.map((place) => found[place] ?? null);
}

/** A cell for every column of every part. */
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
      // A looked-up row comes with the row that needs it, so that is the one to wait for.
      else if ('finder' in part && part.finder.isLookup) return new Miss(labelOf(table), null, false);
      else return new Miss(result.table, result.normalisedKey, result.isAmbiguous);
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
    await tx.lock(finder.creates.lock);
    found = await search(tx, finder, keys);
    await insertDistinct(
      tx,
      finder.table,
      finder.parts.flatMap(({ columns }) => columns),
      rows.filter((_, at) => found[at]?.length === 0),
      byColumn(finder.parts, (part) => (part.matched ? loosenessOf(part) : undefined)),
    );
    found = await search(tx, finder, keys);
  }
  const by = matchedColumns(finder);
  const isForeseeable =
    finder.returns.length === by.length && finder.returns.every((column, at) => column.name === by[at]?.name);
  return found.map((hits, at) => {
    // Of the application's duplicates in a lookup's table, always the same one.
    const [first, second] = finder.isLookup && hits.length > 1 ? hits.toSorted().slice(0, 1) : hits;
    if (first && !second) return first;
    const key = keys[at] ?? [];
    return new Miss(
      labelOf(finder.table),
      finder.isKey ? (finder.parent?.().normalise(key) ?? null) : null,
      first !== undefined,
      isForeseeable ? key : undefined,
    );
  });
}

function matchedColumns({ parts }: Finder): Search['by'] {
  return parts.flatMap((part) => (part.matched ? part.columns : []));
}

const loosenessOf = (part: FinderPart): Looseness => ('looseness' in part ? part.looseness : 'exact');

/** As the key map spells it, else exactly, else as the source's collation would match it. */
async function search(tx: Transaction, finder: Finder, keys: readonly Cells[]): Promise<Cells[][]> {
  const looseness = byColumn(
    finder.parts.filter((part) => part.matched),
    loosenessOf,
  );
  const parent = finder.parent?.();
  const what = { table: finder.table, by: matchedColumns(finder), returns: finder.returns };
  const isSpelledFreely = finder.isKey && looseness.some((how) => how !== 'exact');
  const wanted = parent && isSpelledFreely ? await respell(tx, parent, keys) : keys;
  const found = await findLoosely(tx, what, wanted, looseness);
  // An exact match may hide another spelling, where the key map could not say which is the live one.
  const mayHideAnother = !finder.isKey && looseness.some((how) => how !== 'exact');
  const isDoubtful = (hits: readonly Cells[] = []): boolean => hits.length > (mayHideAnother ? 0 : 1);
  const doubtful = wanted.filter((_, at) => isDoubtful(found[at]));
  if (!parent || doubtful.length === 0) return found;
  const narrowed = (await findLive(tx, parent, what, doubtful, looseness)).values();
  return found.map((hits) => {
    const live = isDoubtful(hits) ? narrowed.next().value : undefined;
    return live?.length ? live : hits;
  });
}

/** Like `findLoosely`, without the rows that are soft-deleted or on their way out. */
async function findLive(
  tx: Transaction,
  parent: OutputPlan,
  what: Search,
  wanted: readonly Cells[],
  looseness: readonly Looseness[],
): Promise<Cells[][]> {
  const { key } = parent.layout;
  const keyed = { ...what, returns: [...key, ...what.returns] };
  const find = async (some: readonly Cells[], how: readonly Looseness[]): Promise<Cells[][]> => {
    if (some.length === 0) return [];
    const found = await findRows(tx, keyed, some, how);
    const held = await spellingsOf(tx, parent, found.flat());
    return found.map((hits) =>
      hits.filter((hit) => held.has(parent.normalise(hit))).map((hit) => hit.slice(key.length)),
    );
  };
  const exact = await find(wanted, []);
  const loose = (
    await find(
      wanted.filter((_, at) => exact[at]?.length === 0),
      looseness,
    )
  ).values();
  return exact.map((hits) => (hits.length > 0 ? hits : (loose.next().value ?? [])));
}

/** By normalised key, the target keys of those rows that a source row stands behind. */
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
