import { TwinsyncError } from '../../common/errors.js';
import type { LostPosition } from '../../source/types.js';
import { partOf, type SyncedWith } from '../../state/synced-with.js';
import {
  isSameSource,
  type OutputChange,
  outputChange,
  sourceColumnChange,
  sourceKeysDiffer,
  tableChange,
} from './compare.js';

/** What `decide` needs besides the stored and the present synced-with. */
export interface Circumstances {
  readonly twin: string;
  /** The mapping's fingerprint as state format 1 computed it. */
  readonly formerFingerprint: () => string;
  /** For a table that the twin writes: all its columns, and where its references' foreign keys will point. */
  readonly shapeOf: (
    table: string,
  ) => { readonly columns: readonly string[]; readonly parents: readonly string[] } | undefined;
  /** Why the feed cannot go on from its position. */
  readonly lost?: LostPosition;
  /** A table of its own or a parent's that has lost all its rows. */
  readonly emptied?: string;
  readonly resync?: boolean;
  readonly acceptsNewSource?: boolean;
}

export interface Restart {
  /**
   * - `readAgain`: every row is read and written anew;
   * - `rekey`: as `readAgain`, and the rows of some outputs are moved to their source rows' new keys;
   * - `matchAgain`: as `readAgain`, and rows are matched by key alone, since source keys may name other records.
   */
  readonly action: 'readAgain' | 'rekey' | 'matchAgain';
  readonly reason: string;
  /** Somebody asked for it, so it is no cause for a warning. */
  readonly isExpected: boolean;
  /** What has become of each output's stored keys, by the output's `partOf` name. */
  readonly outputs: Readonly<Record<string, OutputChange>>;
  /** True if the source key's columns or types changed, so that the stored source keys cannot be used to read rows. */
  readonly sourceKeysAreVoid: boolean;
}

export type Decision =
  { readonly action: 'continue' } | { readonly action: 'stop'; readonly error: TwinsyncError } | Restart;

export const FIRST_COPY = 'first copy';

/** Whether a decision starts an output afresh, in a table of which no row is known to be twinsync's. */
export function isFirstCopy(decision: Decision | undefined, twin: string, output: string): boolean {
  const change = decision && 'outputs' in decision ? decision.outputs[partOf(twin, output)] : undefined;
  return change?.is === 'new' || change?.is === 'lost';
}

export function isEdited(was: SyncedWith, fingerprint: string, formerFingerprint: () => string): boolean {
  return was.fingerprint !== (was.tables ? fingerprint : formerFingerprint());
}

/** What a twin must do, given what it was synced with and the present. Every command and every job asks here. */
export function decide(was: SyncedWith | null, is: SyncedWith, circumstances: Circumstances): Decision {
  const { lost, emptied, resync } = circumstances;
  const edited = was !== null && isEdited(was, is.fingerprint, circumstances.formerFingerprint);
  const outputs = Object.fromEntries(
    Object.keys(is.outputs).map((part) => [part, outputChange(was, is, part, edited, circumstances.shapeOf)]),
  );
  const sourceKeysAreVoid = was !== null && sourceKeysDiffer(was, is);
  const restart = (action: Restart['action'], reason: string, isExpected = false): Restart => ({
    action,
    reason,
    isExpected,
    outputs,
    sourceKeysAreVoid,
  });
  if (!was) return restart('readAgain', FIRST_COPY, true);

  const error = obstacle(was, is, outputs, circumstances);
  if (error) return { action: 'stop', error };

  if (!isSameSource(was.source, is.source))
    return restart('matchAgain', 'the source is another database', true);
  if (lost?.broken) return restart('matchAgain', lost.lost);
  // State format 1 did not store which query it was.
  const isOtherRelation = was.relation === 'the query' ? edited : was.relation !== is.relation;
  if (isOtherRelation || sourceKeysAreVoid)
    return restart('matchAgain', 'the source or its key changed', edited);

  const action = Object.values(outputs).some(({ is }) => is === 'rekeyed') ? 'rekey' : 'readAgain';
  if (edited) return restart(action, 'the mapping changed', true);
  const reason =
    lost?.lost ??
    Object.keys(is.tables ?? {})
      .flatMap((table) => tableChange(was, is, table) ?? [])
      .at(0) ??
    (emptied && `${emptied} was emptied`) ??
    sourceColumnChange(was, is) ??
    (was.readAs === is.readAs ? undefined : "the source login's language or masks changed") ??
    (was.bySourceKey.join() === is.bySourceKey.join()
      ? undefined
      : "a reference follows the source's foreign key anew") ??
    (Object.values(outputs).every(({ is }) => is === 'same') ? undefined : 'the table or its key changed');
  if (reason !== undefined) return restart(action, reason);
  return resync ? restart(action, 'resync', true) : { action: 'continue' };
}

function obstacle(
  was: SyncedWith,
  is: SyncedWith,
  outputs: Restart['outputs'],
  { twin, shapeOf, resync, acceptsNewSource }: Circumstances,
): TwinsyncError | undefined {
  if (!isSameSource(was.source, is.source) && !acceptsNewSource) return sourceReplaced(was.source, is.source);
  for (const [part, { table }] of Object.entries(is.outputs)) {
    if (outputs[part]?.is === 'lost' && !resync) {
      return new TwinsyncError(
        'TARGET_MISMATCH',
        `${table} no longer has the key columns that its rows were synced with, so they cannot be found.`,
        `Restore the columns, or run \`twinsync resync ${twin}\`: rows that have the new key are adopted, and the others are left as they are.`,
      );
    }
    const isFormerParent = (parent: string): boolean => {
      const oid = was.tables?.[parent]?.oid;
      return (
        oid !== undefined &&
        !is.tables?.[parent] &&
        !Object.values(is.tables ?? {}).some((now) => now.oid === oid)
      );
    };
    const formerParent = shapeOf(table)?.parents.find(isFormerParent);
    if (formerParent !== undefined) {
      return new TwinsyncError(
        'TARGET_MISMATCH',
        `A reference of ${table} now leads to another table, but its foreign key still points at ${formerParent}.`,
        'Drop that foreign key, or point it at the new table with NOT VALID.',
      );
    }
  }
  return undefined;
}

export function sourceReplaced(was: SyncedWith['source'], is: SyncedWith['source']): TwinsyncError {
  return new TwinsyncError(
    'SOURCE_REPLACED',
    `It was synced from database ${was.database} at ${was.address}, and ${is.address} holds another database.`,
    'Correct SOURCE_URL. If this is the right one now, run `twinsync sync once --accept-new-source`.',
  );
}
