import type { SourceColumn } from '../common/values.js';
import type { SourceDetails, SourceIndex } from '../source/details.js';
import { columnNamed, fieldsNamed, readsOf, sameSet, type TwinDraft } from './drafts.js';
import { hasSevenDigits } from './fields.js';
import { bracketed } from './render-fields.js';

// An index in the target must take every row that the source has, or valid rows would be parked.

/** Postgres refuses an index entry of over about 2,700 bytes. */
const MOST_BYTES = 2600;
/** SQL Server refuses an index entry of over 1,700 bytes, whatever the columns' declared lengths. */
const MOST_SOURCE_BYTES = 1700;

/** In UTF-8, a unit of the source's text takes three bytes at most. */
function mayBeTooLong(columns: readonly SourceColumn[]): boolean {
  const texts = columns.filter(({ type }) => /char$|variant/.test(type));
  const units = texts.reduce((sum, { length }) => sum + (length ?? Infinity), 0);
  const mostUnits = MOST_SOURCE_BYTES / (texts.every(({ type }) => type.startsWith('n')) ? 2 : 1);
  return 3 * Math.min(units, mostUnits) > MOST_BYTES;
}

/** Whether an index has no filter, or one that only excludes NULLs, which a unique index in Postgres ignores anyway. */
function coversAllValues({ columns, filter }: SourceIndex): boolean {
  if (filter === undefined) return true;
  const names = columns.flatMap((name) => [bracketed(name), name]);
  return filter
    .split(/\s+AND\s+/i)
    .every((part) => names.includes(/^[(\s]*(.+?)\s+IS NOT NULL[)\s]*$/i.exec(part)?.[1] ?? ''));
}

/** Gives a new table the source's indexes. Returns the names of those that it does not get as they are. */
export function addIndexes(twin: TwinDraft, details: SourceDetails | undefined): string[] {
  const { relation, key } = twin;
  const keyReads = readsOf(fieldsNamed(twin, key));
  const lost: string[] = [];
  const add = (fields: readonly string[], unique: boolean): void => {
    const startsWith = (other: readonly string[]): boolean => fields.every((name, at) => other[at] === name);
    const isServed = [{ fields: key, unique: true }, ...twin.indexes].some((other) =>
      unique ? other.unique && sameSet(other.fields, fields) : startsWith(other.fields),
    );
    if (!isServed) twin.indexes.push({ fields, unique });
  };
  for (const by of twin.matchedBy) add(by, true);

  const weight = ({ unique, columns }: SourceIndex): number => Number(unique) * 100 + columns.length;
  for (const index of details?.indexes.toSorted((a, b) => weight(b) - weight(a)) ?? []) {
    const columns = index.columns.flatMap((name) => columnNamed(relation, name) ?? []);
    if (columns.length === 0 || mayBeTooLong(columns)) {
      if (columns.length === 0 || !sameSet(index.columns, keyReads)) lost.push(index.name);
      continue;
    }
    const readers = columns.map(({ name }) => twin.fields.filter(({ reads }) => sameSet(reads, [name])));
    // Values that differ in the source may be alike in the target: in a seventh digit, or a variant's type.
    const staysApart = columns.every(
      (column, at) =>
        column.type !== 'sql_variant' && (!hasSevenDigits(column) || readers[at]?.[0]?.maker === 'text'),
    );
    const unique = index.unique && staysApart && coversAllValues(index);
    if (index.unique && !unique) lost.push(`${index.name} (as unique)`);
    const isOfReference = twin.fields.some(
      ({ refersTo, reads }) => refersTo && sameSet(reads, index.columns),
    );
    const fields = readers.flatMap((each, at) => {
      const isTime = !unique && columns[at] !== undefined && hasSevenDigits(columns[at]);
      return each.at(isTime ? -1 : 0)?.name ?? [];
    });
    if (unique || !isOfReference) add(fields, unique);
  }
  return lost;
}
