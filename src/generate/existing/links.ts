import type { SourceColumn } from '../../common/values.js';
import type { SourceForeignKey, SourceRelation } from '../../source/types.js';
import { columnNamed, fieldAt, sourceKeyOf, tableId, tableOf, type Link, type TwinDraft } from '../drafts.js';
import { pairBy } from './pair-by.js';
import { familyInSource, type Slot } from './slots.js';
import type { Surroundings } from './surroundings.js';
import { endingOf, fold, fullWordsOf, singular, stem, stemWords, withoutTable } from './words.js';

// Finds the source columns that identify a row's parent.

export interface FoundLink extends Link {
  readonly guessed: boolean;
  /** The source enforces it, so every value has a parent. */
  readonly trusted: boolean;
}

/** Pairs slots with the source's foreign keys to the same parents. Column names decide if there are several. */
export function declaredLinks(
  twin: TwinDraft,
  slots: readonly Slot[],
  around: Surroundings,
): Map<Slot, FoundLink> {
  const keys = new Map(
    twin.relation.foreignKeys.map((key) => [JSON.stringify([key.columns, key.parent]), key]),
  );
  const rounds = [fold, stem, () => ''].map((reduce, at) => ({
    one: ({ parent, columns }: Slot) => {
      const source = parent && around.sourceOf(parent);
      return source ? `${tableId(tableOf(source))} ${columns.map(reduce).sort().join('')}` : '';
    },
    other: ({ parent, columns }: SourceForeignKey) =>
      `${tableId(parent)} ${columns.map(reduce).sort().join('')}`,
    // The only key to that parent is not meant if another source column has the slot's name.
    fits: (slot: Slot, key: SourceForeignKey) =>
      namesakesOf(twin, slot).length === 0 ||
      namesakesOf(twin, slot).some(({ name }) => key.columns.includes(name)),
    guess: at === 2,
  }));
  return new Map(
    [...pairBy(slots, [...keys.values()], rounds)].map(([slot, { other, guessed }]) => [
      slot,
      { ...other, guessed },
    ]),
  );
}

/** Lists the source columns that are named like a slot of one column, best match first. */
export function namesakesOf(twin: TwinDraft, { columns, parent }: Slot): SourceColumn[] {
  const [own = '', second] = columns;
  if (second !== undefined) return [];
  const paired = columnNamed(twin.relation, fieldAt(twin, own)?.reads[0]);
  // `parent` for both `parent_id` and `ParentCategoryId`.
  const role = (name: string): string => {
    const words = stemWords(name);
    const namesTable =
      words.length > 1 && singular(words.slice(-1)) === singular(fullWordsOf(parent?.name ?? '').slice(-1));
    return singular(namesTable ? words.slice(0, -1) : words);
  };
  const same = (reduce: typeof stem): SourceColumn[] =>
    twin.relation.columns.filter(({ name }) => reduce(name) !== '' && reduce(name) === reduce(own));
  const alike = [...same(stem), ...same(role).filter(({ name }) => endingOf(name))];
  return [...new Set([...(paired ? [paired] : []), ...alike.filter(({ name }) => endingOf(name)), ...alike])];
}

/** Guesses a link from column names, for a source with no foreign key. `isOnly` means no other slot has this parent. */
export function linkByName(
  twin: TwinDraft,
  slot: Slot,
  parent: SourceRelation,
  isOnly: boolean,
  around: Surroundings,
): FoundLink | undefined {
  const parentTwin = slot.parent && around.twinAt(slot.parent);
  const keys = [...parent.keys, ...(parent.nullableKeys ?? [])].map(({ columns }) => columns);
  if (parentTwin && keys.length === 0) keys.push(sourceKeyOf(parentTwin));
  if (slot.columns.length > 1) {
    const columns = slot.columns.flatMap((column) => fieldAt(twin, column)?.reads ?? []);
    const parentColumns = slot.parentColumns.flatMap(
      (column) => (parentTwin && fieldAt(parentTwin, column)?.reads) ?? [],
    );
    const isWhole = columns.length === slot.columns.length && parentColumns.length === columns.length;
    return isWhole ? { columns, parentColumns, guessed: false, trusted: false } : undefined;
  }
  // Also tries columns named after the parent or its key, such as `CUST_NO`, but never a bare `ID` or `Code`.
  const parentsName = singular(fullWordsOf(tableOf(parent).name));
  const likeParent = twin.relation.columns.filter(
    ({ name }) =>
      isOnly &&
      parent !== twin.relation &&
      stem(name) !== '' &&
      endingOf(name) &&
      (stem(name) === parentsName || keys.some((key) => key.at(-1) === name)),
  );
  for (const column of [...namesakesOf(twin, slot), ...likeParent]) {
    const links = (names: readonly string[]): Link[] =>
      names
        .filter((name) => parent !== twin.relation || name !== column.name)
        .flatMap((name) => linkTo(twin.relation, column, parent, name, keys) ?? []);
    const isWhole = (link: Link): boolean =>
      around.evidence.hasOrphans(twin.relation, parent, link) === false;
    const named = links(columnsMeant(column, parent));
    const candidates = named.length > 0 ? named : links(keys.flatMap((key) => key.at(-1) ?? []));
    // An unclear link must have no orphans. Names alone cannot tell `billing_customer_id` from `stripe_customer_id`.
    const isPlain =
      candidates.length === 1 &&
      (slot.by !== 'ending' || (named.length > 0 && familyInSource(column) !== 'text'));
    const link = isPlain ? candidates[0] : candidates.find(isWhole);
    if (link) return { ...link, guessed: true, trusted: false };
  }
  return undefined;
}

/** The parent's columns that a child's name points at: `No` or `CUST_NO` for `CustomerNumber`. */
function columnsMeant(column: SourceColumn, parent: SourceRelation): string[] {
  const owners = [fullWordsOf(tableOf(parent).name)];
  return parent.columns
    .map(({ name }) => name)
    .filter(
      (name) =>
        fullWordsOf(name).join('') === fullWordsOf(column.name).join('') ||
        withoutTable(fullWordsOf(name), owners).join('') === endingOf(column.name),
    );
}

/** Extends a link to the rest of the parent's key, such as a company code, if the child has columns of those names. */
function linkTo(
  child: SourceRelation,
  column: SourceColumn,
  parent: SourceRelation,
  name: string,
  keys: readonly (readonly string[])[],
): Link | undefined {
  const theirs = columnNamed(parent, name);
  if (!theirs || familyInSource(theirs) !== familyInSource(column)) return undefined;
  const own = (each: string): string | [] =>
    each === name ? column.name : (child.columns.find((one) => fold(one.name) === fold(each))?.name ?? []);
  const key = keys
    .filter((each) => each.includes(name) && each.flatMap(own).length === each.length)
    .sort((a, b) => a.length - b.length)[0] ?? [name];
  return { columns: key.flatMap(own), parentColumns: key };
}
