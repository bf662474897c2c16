import { kindOfColumn } from '../../model/readers.js';
import { canHold } from '../../target/encoding.js';
import type { TargetTable } from '../../target/index.js';
import { call } from '../code.js';
import { columnNamed, fieldAt, readsOf, sameSet, type FieldDraft, type TwinDraft } from '../drafts.js';
import { hasSevenDigits, plainField } from '../fields.js';
import { place } from '../matching.js';
import { columnIn, uniquesOf } from './application.js';
import { OWN_IDS, ownIdOf, type OwnId } from './ids.js';
import type { Surroundings } from './surroundings.js';
import { endingOf, fold } from './words.js';

// The key says which of the application's rows a source row takes over, so it must mean the same on both sides.

type Key = readonly FieldDraft[];

/** Leaves the key empty where nothing can serve. `undecided` names columns whose references are yet to be written. */
export function chooseKey(
  twin: TwinDraft,
  table: TargetTable,
  undecided: readonly string[],
  around: Surroundings,
): void {
  const namesake = fieldAt(twin, twin.primary.join());
  const id = ownIdOf(table, columnNamed(twin.relation, namesake?.reads[0]), around);
  const copy = id && fieldAt(twin, id.column.name);
  const hasRows = (): boolean =>
    table.mayHideRows === true || around.evidence.sampleOf(table, table.columns[0]?.name ?? '')?.length !== 0;
  // Ids that may be the source's are the best key, but only in an empty table: existing rows may have other ids.
  const isDoubted = id !== undefined && !copy?.refersTo && (id.madeBy !== 'anyone' || !copy || hasRows());
  const isGenerated = (key: Key): boolean =>
    key.some(({ columns }) =>
      columns.some((name) => (isDoubted && name === id.column.name) || columnIn(table, name)?.sequence),
    );

  // A reference has modifiers only to turn blanks into NULL, which no key may have.
  const isUsable = (key: Key): boolean =>
    !key.some(
      ({ columns, refersTo, steps = [] }) =>
        undecided.includes(columns.join()) || (refersTo && steps.length > 0),
    );
  const indexed = indexedKeys(twin, table, around).filter(isUsable);
  const shared = indexed.find((key) => !isGenerated(key));
  const key = shared ?? indexed[0] ?? sourceIdAsKey(twin, id) ?? unindexedKey(twin, isUsable) ?? [];
  for (const field of key) field.nullable = false;
  twin.key = key.map(({ name }) => name);
  if (key.length === 0) return;

  if (id && copy && isDoubted && !key.includes(copy)) leaveIdToTarget(twin, id, copy);
  if (id?.madeBy === 'anyone' && isGenerated(key))
    twin.comments.push(
      `A row that is already there is taken for the source row with the same ${id.column.name}.`,
    );
  else if (isGenerated(key)) guardGeneratedKey(twin, key, hasRows());
  const columns = readsOf(key).flatMap((name) => columnNamed(twin.relation, name) ?? []);
  if (!isUniqueInSource(twin, key))
    twin.comments.push('The source does not promise that this key is unique.');
  if (columns.some(({ nullable }) => nullable))
    twin.comments.push('The source allows NULL in this key. A row that has it is parked.');
  if (columns.some(hasSevenDigits))
    twin.comments.push(
      'Postgres keeps no seventh digit of a second. Rows whose keys differ only in it are parked.',
    );
}

function isUniqueInSource({ relation }: TwinDraft, key: Key): boolean {
  const reads = readsOf(key);
  return [...relation.keys, ...(relation.nullableKeys ?? [])].some(({ columns }) =>
    columns.every((column) => reads.includes(column)),
  );
}

/** The target's unique indexes that the source can fill in every row, the most trustworthy first. */
function indexedKeys(twin: TwinDraft, table: TargetTable, { evidence }: Surroundings): Key[] {
  const { relation } = twin;
  const mayBeNull = (field: FieldDraft): boolean =>
    field.nullable && field.columns.every((name) => columnIn(table, name)?.nullable);
  const hasNull = (field: FieldDraft): boolean =>
    mayBeNull(field) && field.reads.some((read) => evidence.hasValue(relation, read, null) !== false);
  // Rows outside a partial index may repeat its columns, unless the source forbids that too.
  const isPartial = (columns: readonly string[]): boolean =>
    table.keyIndexes?.some((index) => index.columns === columns && index.scope) ?? false;
  const keys = uniquesOf(table).flatMap((columns) => {
    const fields = columns.flatMap(
      (column) => fieldAt(twin, column) ?? twin.fields.find((field) => field.columns.includes(column)) ?? [],
    );
    const key = [...new Set(fields)];
    if (fields.length < columns.length || key.some(hasNull)) return [];
    return isPartial(columns) && relation.keys.length > 0 && !isUniqueInSource(twin, key) && !hasName(key)
      ? []
      : [key];
  });
  const doubts = (key: Key): string =>
    [
      key.some(mayBeNull),
      !isUniqueInSource(twin, key),
      key.some(({ guessed }) => guessed),
      !sameSet(
        key.flatMap(({ columns }) => columns),
        twin.primary,
      ),
      !sameSet(readsOf(key), relation.keys[0]?.columns ?? []),
      // A name or an address changes more often than a code.
      !key.every(({ columns }) => endingOf(columns.join())),
    ]
      .map(Number)
      .join('');
  return keys.sort((a, b) => doubts(a).localeCompare(doubts(b)));
}

/** Whether a key has a column whose name suggests an identifier, such as `code`, `sku` or `email`. */
function hasName(key: Key): boolean {
  return key.some(
    ({ refersTo, columns }) =>
      !refersTo && /(code|number|no|sku|slug|email|login)$/.test(fold(columns.join())),
  );
}

/** As a last resort, maps the source's id into the target's id column although their names differ. */
function sourceIdAsKey(twin: TwinDraft, id: OwnId | undefined): Key | undefined {
  const [name = '', second] = twin.relation.keys[0]?.columns ?? [];
  const source = columnNamed(twin.relation, name);
  if (!id || !source || second !== undefined || readsOf(twin.fields).includes(name)) return undefined;
  const kind = kindOfColumn(source) ?? 'text';
  const isAnId = source.identity || endingOf(name) === 'id' || id.madeBy !== 'database';
  const suits = canHold(id.column, kind) && (kind !== 'text' || !/^(int\d|uuid)$/.test(id.column.type));
  if (!isAnId || !suits || twin.primary.length > 1) return undefined;
  const comments = [`A guess: nothing else can hold ${name}, which identifies the source's rows.`];
  const field = { ...plainField(source, id.column.name, twin.fields), guessed: true, comments };
  twin.fields.unshift(field);
  return [field];
}

/** Falls back on the source's key. The user must then add a unique index on it to the target. */
function unindexedKey(twin: TwinDraft, isUsable: (key: Key) => boolean): Key | undefined {
  const key = twin.relation.keys
    .map(({ columns }) =>
      twin.fields.filter(({ reads }) => reads.length > 0 && reads.every((read) => columns.includes(read))),
    )
    .find((fields) => isUniqueInSource(twin, fields) && isUsable(fields));
  if (key) twin.comments.push('The target has no unique index on this key.');
  return key;
}

function leaveIdToTarget(twin: TwinDraft, { madeBy }: OwnId, copy: FieldDraft): void {
  if (madeBy === 'anyone') {
    const comments = ['A row that is already there keeps its id.'];
    return place(twin, { ...copy, steps: [...(copy.steps ?? []), call('onInsert')], comments }, copy);
  }
  twin.fields = twin.fields.filter((field) => field !== copy);
  twin.reasons.set(copy.reads.join(), OWN_IDS);
}

function guardGeneratedKey(twin: TwinDraft, key: Key, forbidsAdoption: boolean): void {
  const columns = key.flatMap((field) => field.columns).join(', ');
  const better = unindexedNaturalKey(twin, key);
  const why = `the two sides share no unique column, so the source's ${readsOf(key).join(', ')} goes into ${columns}, which the target fills too.`;
  const effect = forbidsAdoption
    ? 'Its rows are other records, so adopt: false keeps them, and a source row whose id is taken is parked.'
    : 'A row that is there under the same id before the first sync is overwritten.';
  const remedy = better
    ? `A unique index on ${better.columns.join()} would be a better key.`
    : "A unique column for the source's key, such as erp_id, would be a better key.";
  twin.sharesKeys = true;
  if (forbidsAdoption) twin.adopt = false;
  twin.comments.push(`${why.replace('the', 'The')} ${effect} ${remedy}`);
  twin.notes.push(`${why} ${effect} ${remedy}`);
}

function unindexedNaturalKey(twin: TwinDraft, key: Key): FieldDraft | undefined {
  return twin.fields.find((field) => !key.includes(field) && isUniqueInSource(twin, [field]));
}
