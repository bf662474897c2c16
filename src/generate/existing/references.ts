import type { SourceRelation } from '../../source/types.js';
import type { TargetTable } from '../../target/index.js';
import { labelOf } from '../../target/sql.js';
import { call, type List } from '../code.js';
import { anyNullable, columnNamed, fieldAt, isOnHold, type FieldDraft, type TwinDraft } from '../drafts.js';
import { freeFieldName } from '../fields.js';
import { leadsTo, matchParent, place, referTo } from '../matching.js';
import { columnIn, holdsText, uniquesOf } from './application.js';
import { isMadeInTarget } from './ids.js';
import { declaredLinks, linkByName, namesakesOf, type FoundLink } from './links.js';
import { pairColumns } from './pair-columns.js';
import { familyInSource, type Slot } from './slots.js';
import type { Surroundings } from './surroundings.js';
import { endingOf, fullWordsOf, stemWords } from './words.js';

type Reference = Pick<FieldDraft, 'maker' | 'reads' | 'refersTo' | 'steps'> & { readonly guess?: string };

/** Writes a reference for each `chosen` slot. Where it cannot, it drops any field that would copy the source's ids. */
export function fillSlots(
  twin: TwinDraft,
  chosen: readonly Slot[],
  slots: readonly Slot[],
  around: Surroundings,
): void {
  const declared = declaredLinks(twin, slots, around);
  for (const slot of chosen) {
    const { columns, parent } = slot;
    const old = columns.length === 1 ? fieldAt(twin, columns.join()) : undefined;
    if (old?.refersTo) continue;
    const source = parent && around.sourceOf(parent);
    const isOnly = slots.filter((other) => other.parent === parent).length === 1;
    const link = declared.get(slot) ?? (source && linkByName(twin, slot, source, isOnly, around));
    const reference = (link && toTwin(twin, slot, link, around)) ?? toTable(twin, slot, link, around);
    if (!reference) {
      if (holdBack(twin, slot, link, around) && source && link) around.want(source);
      continue;
    }
    const { guess, ...rest } = reference;
    const name =
      old?.name ?? freeFieldName(columns.length === 1 ? columns.join() : (parent?.name ?? ''), twin.fields);
    const nullable = anyNullable(twin.relation, rest.reads) || (rest.steps ?? []).length > 0;
    const comments = guess === undefined ? [] : [`A guess: ${guess}.`];
    place(twin, { name, columns, nullable, comments, guessed: guess !== undefined, ...rest }, old);
  }
}

function toTwin(twin: TwinDraft, slot: Slot, link: FoundLink, around: Surroundings): Reference | undefined {
  const parent = slot.parent && around.twinAt(slot.parent);
  const match = parent && !isOnHold(parent) ? matchParent(parent, link) : undefined;
  if (!parent || !match || leadsTo(match.by, fieldAt(twin, slot.columns.join()))) return undefined;
  const meaning = `${link.columns.join(', ')} holds ${link.parentColumns.join(', ')} of ${parent.relation.label}`;
  const guess =
    link.guessed || slot.by !== 'target'
      ? `${meaning}, and ${slot.columns.join(', ')} its row in ${labelOf(parent.table)}`
      : undefined;
  return { ...referTo(parent, match), steps: noneIn(twin, slot, link, parent.relation, around), guess };
}

/** Adds `.nullIf()` if the source uses 0 or a blank for "no parent", as it often does without a foreign key. */
function noneIn(
  twin: TwinDraft,
  slot: Slot,
  link: FoundLink,
  parent: SourceRelation,
  { evidence }: Surroundings,
): List[] {
  const column = columnNamed(twin.relation, link.columns[0]);
  const isOptional = slot.columns.every((name) => twin.paired && columnIn(twin.paired, name)?.nullable);
  if (link.trusted || link.columns.length > 1 || !column || !isOptional) return [];
  const family = familyInSource(column);
  if (family !== 'text' && family !== 'number') return [];
  const none = family === 'text' ? '' : 0;
  const isUsed =
    evidence.hasValue(twin.relation, column.name, none) &&
    evidence.hasValue(parent, link.parentColumns.join(), none) === false;
  return isUsed ? [call('nullIf', none === 0 ? '0' : "''")] : [];
}

/** Refers to a table that needs no twin, as when `CurrencyCode` finds `currency_id` by the parent's unique `code`. */
function toTable(
  twin: TwinDraft,
  slot: Slot,
  link: FoundLink | undefined,
  around: Surroundings,
): Reference | undefined {
  const { parent, columns, parentColumns } = slot;
  if (!parent || columns.length > 1 || slot.by === 'ending') return undefined;
  const uniques = uniquesOf(parent)
    .flatMap((each) => (each.length === 1 ? each : []))
    .filter((name) => !isMadeInTarget(parent, name, around));
  const found = (link && byPairing(parent, link, around)) ?? byNames(twin, slot, parent, uniques);
  // A column that holds the very value which finds the parent needs no reference.
  const isCopy = found && parentColumns.includes(found.by) && fieldAt(twin, columns.join());
  if (!found || !uniques.includes(found.by) || isCopy) return undefined;
  const { read, by, guessed } = found;
  const guess = guessed || slot.by !== 'target' ? `${read} holds ${by} of ${labelOf(parent)}` : undefined;
  const isPadded = /^n?char$/.test(columnNamed(twin.relation, read)?.type ?? '');
  const steps =
    isPadded && twin.paired && columnIn(twin.paired, columns.join())?.nullable ? [call('trimEnd')] : [];
  return {
    maker: 'ref',
    reads: [read],
    refersTo: { parent: { schema: parent.schema, name: parent.name }, by: [by] },
    steps,
    guess,
  };
}

interface Lookup {
  readonly read: string;
  readonly by: string;
  readonly guessed: boolean;
}

function byPairing(parent: TargetTable, link: FoundLink, around: Surroundings): Lookup | undefined {
  const source = around.sourceOf(parent);
  const theirs = source && link.columns.length === 1 ? columnNamed(source, link.parentColumns[0]) : undefined;
  const pair = source && theirs && pairColumns(source, parent).get(theirs);
  return pair && { read: link.columns.join(), by: pair.other.name, guessed: link.guessed || pair.guessed };
}

function byNames(
  twin: TwinDraft,
  slot: Slot,
  parent: TargetTable,
  uniques: readonly string[],
): Lookup | undefined {
  const start = stemWords(slot.columns.join()).join('');
  for (const by of uniques.filter((name) => endingOf(name) !== 'id')) {
    const own = fullWordsOf(by).join('');
    const source = twin.relation.columns.find(({ name }) => {
      const whole = fullWordsOf(name).join('');
      return start !== '' && (whole === start + own || (whole === own && own.startsWith(start)));
    });
    if (source) return { read: source.name, by, guessed: false };
  }
  const [by, another] = uniques.filter((name) =>
    parent.columns.some((one) => one.name === name && holdsText(one)),
  );
  const source = namesakesOf(twin, slot).find((column) => familyInSource(column) === 'text');
  return source && by !== undefined && another === undefined
    ? { read: source.name, by, guessed: true }
    : undefined;
}

/**
 * Drops fields that would copy a source id into a column of target ids, where it could point at the wrong row.
 * Returns whether the slot is left unfilled.
 */
function holdBack(twin: TwinDraft, slot: Slot, link: FoundLink | undefined, around: Surroundings): boolean {
  const { parent, columns, parentColumns, by } = slot;
  const holdsOtherIds = (name: string, at: number): boolean => {
    if (!parent) return endingOf(name) === 'id';
    const theirs = parentColumns[at] ?? '';
    const isToAnother = link?.columns.length === 1 && byPairing(parent, link, around)?.by !== theirs;
    const copied = columnNamed(twin.relation, fieldAt(twin, name)?.reads[0]);
    return (isToAnother && !link.guessed) || isMadeInTarget(parent, theirs, around, copied);
  };
  const own = columns.filter(holdsOtherIds);
  const copies = own.flatMap((name) => fieldAt(twin, name) ?? []).filter(({ refersTo }) => !refersTo);
  // Text such as `stripe_customer_id` is more likely a name in some other system.
  if (by === 'ending' && !link && copies.every(({ maker }) => maker === 'text')) return false;
  twin.fields = twin.fields.filter((field) => !copies.includes(field));
  const reads = [
    ...new Set([...copies.flatMap((field) => field.reads), ...(own.length > 0 ? (link?.columns ?? []) : [])]),
  ];
  if (reads.length === 0) return columns.some((name) => !fieldAt(twin, name));
  const holds = `${own.join(', ')} holds the ids of ${parent ? labelOf(parent) : 'some other table'}, not the source's`;
  for (const read of reads) twin.reasons.set(read, `${holds}, so it needs a t.ref(…).`);
  const parentTwin = parent && around.twinAt(parent);
  const first =
    parentTwin && link
      ? `Have ${parentTwin.identifier} map ${link.parentColumns.join(', ')}`
      : 'Give the parent a twin if it has none';
  twin.todo.push(`${reads.join(', ')} is not synced: ${holds}. ${first}, and add a t.ref(…) to it.`);
  return true;
}
