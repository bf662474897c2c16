import type { SourceForeignKey } from '../source/types.js';
import {
  anyNullable,
  fieldAt,
  isOnHold,
  sameSet,
  type FieldDraft,
  type Parent,
  type TwinDraft,
} from './drafts.js';
import { columnNames, freeFieldName } from './fields.js';
import { leadsTo, matchParent, place, referTo } from './matching.js';
import { plainName } from './names.js';

const UNTRUSTED = 'the source does not vouch for that foreign key, so the parent may be missing';
const HONOURED = 'The source does not vouch for this foreign key, but no row lacked its parent.';

/** Turns the source's foreign keys into references, for a table that is yet to be made. */
export function addSourceReferences(
  twin: TwinDraft,
  honoured: ReadonlySet<SourceForeignKey>,
  parentOf: (key: SourceForeignKey) => Parent | undefined,
): void {
  const seen = new Set<string>();
  for (const key of twin.relation.foreignKeys.toSorted((a, b) => Number(b.trusted) - Number(a.trusted))) {
    const id = JSON.stringify([key.columns, key.parent, key.parentColumns]);
    if (seen.has(id)) continue;
    seen.add(id);
    const obstacle = key.trusted || honoured.has(key) ? addReference(twin, key, parentOf(key)) : UNTRUSTED;
    if (obstacle === undefined) continue;
    const what = key.columns.length > 1 ? `With ${key.columns.slice(1).join(', ')}, refers` : 'Refers';
    copyOf(twin, key.columns[0])?.comments.push(
      `${what} to ${key.parent.schema}.${key.parent.name}, but ${obstacle}.`,
    );
  }
}

/**
 * Names the columns in which a reference stores this parent's primary key, when the source's columns cannot hold it.
 */
function ownColumnsFor(parent: Parent): string[] {
  const name = plainName(parent.identifier, 'parent');
  return parent.primary
    .map((column) => plainName(column, 'id'))
    .map((column) => (column.startsWith(`${name}_`) ? column : `${name}_${column}`));
}

/** Leaves a name such as `customer_id` to the reference, and moves the source's own number to `source_customer_id`. */
export function makeRoomForReferences(
  twin: TwinDraft,
  parentOf: (key: SourceForeignKey) => Parent | undefined,
): void {
  for (const key of twin.relation.foreignKeys) {
    const parent = parentOf(key);
    const match = parent && !isOnHold(parent) ? matchParent(parent, key) : undefined;
    if (!parent || !match || match.direct) continue;
    for (const wanted of ownColumnsFor(parent)) {
      const copy = fieldAt(twin, wanted);
      if (!copy?.reads.some((read) => key.columns.includes(read))) continue;
      const column = columnNames(twin.fields).claim(`source_${wanted}`);
      const name = freeFieldName(column, twin.fields);
      place(twin, { ...copy, name, columns: [column] }, copy);
      twin.key = twin.key.map((each) => (each === copy.name ? name : each));
      twin.primary = twin.primary.map((each) => (each === wanted ? column : each));
    }
  }
}

function copyOf(twin: TwinDraft, column: string | undefined): FieldDraft | undefined {
  return twin.fields.find(({ reads }) => reads.length === 1 && reads[0] === column);
}

/** Adds a reference for a foreign key, or returns the reason why it cannot. */
function addReference(
  twin: TwinDraft,
  key: SourceForeignKey,
  parent: Parent | undefined,
): string | undefined {
  if (!parent || isOnHold(parent)) return 'there is no twin of that table to refer to';
  if (parent.primary.length === 0) return 'that table has no key';
  const match = matchParent(parent, key);
  if (!match) return `its twin does not map ${key.parentColumns.join(', ')}`;
  const nullable = anyNullable(twin.relation, key.columns);
  const caveats = key.trusted ? [] : [HONOURED];
  const parentName = plainName(parent.identifier, 'parent');

  if (!match.direct) {
    // A reference stores the parent's primary key, so it gets columns of its own and the source's values stay.
    const names = columnNames(twin.fields);
    const columns = ownColumnsFor(parent).map((column) => names.claim(column));
    const name = freeFieldName(columns.length === 1 ? columns.join() : parentName, twin.fields);
    const comments = [`The primary key of the parent that ${key.columns.join(', ')} names.`, ...caveats];
    place(twin, { name, columns, nullable, comments, ...referTo(parent, match) });
    return undefined;
  }

  const copies = match.direct.flatMap((column) => copyOf(twin, column) ?? []);
  const [only] = copies;
  if (only && copies.length === 1) {
    if (only.refersTo) return 'a column can hold only one reference';
    if (leadsTo(match.by, only)) return 'that leads back to this column';
    place(
      twin,
      { ...only, steps: [], comments: [...only.comments, ...caveats], ...referTo(parent, match) },
      only,
    );
  } else {
    const columns = copies.flatMap((copy) => copy.columns);
    const name = freeFieldName(parentName, twin.fields);
    place(twin, { name, columns, nullable, comments: caveats, ...referTo(parent, match) });
  }
  return undefined;
}

/** Drops the plain copy of a column that one composite reference always fills, and that nothing else needs. */
export function dropNeedlessCopies(twin: TwinDraft): void {
  const needed = [...twin.key, ...twin.matchedBy.flat(), ...twin.indexes.flatMap(({ fields }) => fields)];
  twin.fields = twin.fields.filter((field) => {
    if (field.refersTo || field.comments.length > 0 || needed.includes(field.name)) return true;
    const [first, second] = twin.fields.filter(
      (other) => !sameSet(other.columns, field.columns) && other.columns.includes(field.columns.join()),
    );
    return !first || first.nullable || second !== undefined;
  });
}
