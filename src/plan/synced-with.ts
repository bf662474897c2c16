import { TwinsyncError } from '../common/errors.js';
import type { SourceColumn } from '../common/values.js';
import type { Warning } from '../source/types.js';
import type { SyncedWith } from '../state/twins.js';
import type { SourcedTwin } from './source-side.js';
import type { OutputPlan } from './types.js';

function typeText({ type, length, precision, scale, collation }: SourceColumn): string {
  const digits = /decimal|numeric/.test(type)
    ? `(${precision},${scale})`
    : /^time$|time2|offset/.test(type)
      ? `(${scale})`
      : '';
  return `${type}${length === null ? digits : `(${length})`}${collation ? ` COLLATE ${collation}` : ''}`;
}

export function syncedWithOf(
  { spec, identity, selection }: SourcedTwin,
  outputs: readonly OutputPlan[],
): SyncedWith {
  const { relation, key } = selection;
  const keyOf = ({ layout, keyLooseness }: OutputPlan): string =>
    layout.key.map(({ name }, at) => `${name} ${keyLooseness[at] ?? ''}`).join(', ');
  return {
    fingerprint: spec.fingerprint,
    source: identity,
    columns: Object.fromEntries(relation.columns.map((column) => [column.name, typeText(column)])),
    sourceKey: JSON.stringify([relation.label, ...key.map((column) => [column.name, typeText(column)])]),
    targetKeys: Object.fromEntries(
      outputs.map((output) => [output.spec.name, { table: output.label, columns: keyOf(output) }]),
    ),
  };
}

/** A failover changes the server but not the address; a new address may lead to the same server. */
export function isSameSource(was: SyncedWith['source'], is: SyncedWith['source']): boolean {
  return (
    was.database.toLowerCase() === is.database.toLowerCase() &&
    (was.guid === null || is.guid === null || was.guid === is.guid) &&
    (was.server === is.server || was.address === is.address)
  );
}

export function sourceReplaced(was: SyncedWith['source'], is: SyncedWith['source']): TwinsyncError {
  return new TwinsyncError(
    'SOURCE_REPLACED',
    `It was synced from database ${was.database} at ${was.address}, and ${is.address} holds another database.`,
    'Correct SOURCE_URL. If this is the right one now, run `twinsync sync once --accept-new-source`.',
  );
}

/** Changes since the last scan that only the user can accept, by asking for a resync. */
export function unacceptedChanges(
  { spec, selection }: SourcedTwin,
  was: SyncedWith,
  is: SyncedWith,
): TwinsyncError[] {
  const resync = `run \`twinsync resync ${spec.name}\``;
  const rekeyed = Object.entries(is.targetKeys).flatMap(([output, { table, columns }]) => {
    const before = was.targetKeys[output];
    if (before?.table !== table || before.columns === columns) return [];
    return new TwinsyncError(
      'TARGET_MISMATCH',
      `The key of ${table} is not the one that its rows were synced with.`,
      `Restore the key, or ${resync}: rows that have the new key are adopted, and the others are left as they are.`,
    );
  });
  // An edited mapping is read again anyway, and was written with the source as it is now.
  if (was.fingerprint !== is.fingerprint) return rekeyed;
  const retyped = [...selection.key, ...selection.others].flatMap(({ name }) => {
    const before = Object.hasOwn(was.columns, name) ? was.columns[name] : undefined;
    if (before === undefined || before === is.columns[name]) return [];
    return new TwinsyncError(
      'SOURCE_SCHEMA_CHANGED',
      `Column ${name} of ${selection.relation.label} was ${before} and is now ${is.columns[name] ?? ''}.`,
      `See that the field and its target column still suit it, then ${resync}.`,
    );
  });
  return retyped.length > 0 ? retyped : rekeyed;
}

export function newColumns({ selection }: SourcedTwin, was: SyncedWith): Warning[] {
  const read = [...selection.key, ...selection.others];
  return selection.relation.columns
    .filter((column) => !Object.hasOwn(was.columns, column.name) && !read.includes(column))
    .map(({ name }) => ({
      message: `${selection.relation.label} has a new column, ${name}, that is not synced.`,
      remedy: 'Add a field for it if you want it.',
    }));
}
