import { fieldsNamed, isDraft, isTwin, readsOf, sameSet, sourceKeyOf } from './drafts.js';
import type { FieldDraft, Link, Parent } from './drafts.js';

export interface Match {
  /** The parent's fields that find its row. Empty if the row is found by its source key. */
  readonly by: readonly FieldDraft[];
  /** The child's source columns, in the order that `t.ref` wants. */
  readonly reads: readonly string[];
  /** Set if the link holds the parent's target primary key too. It lists the child's column for each key column. */
  readonly direct?: readonly string[];
}

/** Undefined where the parent's twin does not map what the link points at. */
export function matchParent(parent: Parent, { columns, parentColumns }: Link): Match | undefined {
  if (parent.primary.length === 0) return undefined;
  const childColumn = (theirs: string): string => columns[parentColumns.indexOf(theirs)] ?? '';
  const key = fieldsNamed(parent, parent.key);
  const isToKey = sameSet(readsOf(key), parentColumns);
  // Prefers the source key, since another field or a generated key might match one of the application's own rows.
  if ((!isToKey || parent.sharesKeys) && sameSet(sourceKeyOf(parent), parentColumns))
    return { by: [], reads: sourceKeyOf(parent).map(childColumn) };
  const by = isToKey
    ? key
    : parentColumns.flatMap((column) => parent.fields.find(({ reads }) => sameSet(reads, [column])) ?? []);
  if (!sameSet(readsOf(by), parentColumns)) return undefined;

  const direct = parent.primary.flatMap((column) => {
    const [read, ...more] = by.find((field) => sameSet(field.columns, [column]))?.reads ?? [];
    return read === undefined || more.length > 0 ? [] : childColumn(read);
  });
  const isDirect = direct.length === parent.primary.length && direct.length === by.length;
  return { by, reads: readsOf(by).map(childColumn), direct: isDirect ? direct : undefined };
}

/** Whether finding a row by these fields would, in the end, need `field` itself. */
export function leadsTo(by: readonly FieldDraft[], field: FieldDraft | undefined): boolean {
  return by.some((each) => {
    if (each === field) return true;
    const { parent, by: names = [] } = each.refersTo ?? {};
    return parent !== undefined && isTwin(parent) && leadsTo(fieldsNamed(parent, names), field);
  });
}

/** Builds the reference part of a field, and records in the parent's `matchedBy` that it must keep those fields. */
export function referTo(parent: Parent, match: Match): Pick<FieldDraft, 'maker' | 'reads' | 'refersTo'> {
  const by = match.by.map(({ name }) => name);
  if (isDraft(parent) && by.length > 0 && !parent.matchedBy.some((known) => sameSet(known, by)))
    parent.matchedBy.push(by);
  return { maker: 'ref', reads: match.reads, refersTo: { parent, by } };
}

/** Puts a field in the place of `old`, or else after the last field that reads the same column. */
export function place(twin: Parent, field: FieldDraft, old?: FieldDraft): void {
  const last = twin.fields.findLastIndex(({ reads }) => reads.some((read) => field.reads.includes(read)));
  if (old) twin.fields[twin.fields.indexOf(old)] = field;
  else twin.fields.splice(last < 0 ? twin.fields.length : last + 1, 0, field);
}
