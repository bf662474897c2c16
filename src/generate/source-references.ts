import type { SourceForeignKey } from '../source/types.js';
import { anyNullable, isOnHold, sameSet, type FieldDraft, type Parent, type TwinDraft } from './drafts.js';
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

function copyOf(twin: TwinDraft, column: string | undefined): FieldDraft | undefined {
  return twin.fields.find(({ reads }) => reads.length === 1 && reads[0] === column);
}

/** Gives the reason where there can be no reference. */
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
    const columns = parent.primary.map((column) =>
      names.claim(column.startsWith(`${parentName}_`) ? column : `${parentName}_${column}`),
    );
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
    place(twin, { ...only, comments: [...only.comments, ...caveats], ...referTo(parent, match) }, only);
  } else {
    const columns = copies.flatMap((copy) => copy.columns);
    const name = freeFieldName(parentName, twin.fields);
    place(twin, { name, columns, nullable, comments: caveats, ...referTo(parent, match) });
  }
  return undefined;
}

/** Drops the plain copy of a column that one composite reference always fills, and that nothing else needs. */
export function dropNeedlessCopies(twin: TwinDraft): void {
  const needed = [...twin.key, ...twin.matchedBy.flat()];
  twin.fields = twin.fields.filter((field) => {
    if (field.refersTo || field.comments.length > 0 || needed.includes(field.name)) return true;
    const [first, second] = twin.fields.filter(
      (other) => !sameSet(other.columns, field.columns) && other.columns.includes(field.columns.join()),
    );
    return !first || first.nullable || second !== undefined;
  });
}
