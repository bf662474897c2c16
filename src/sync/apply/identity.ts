import { groupBy } from '../../common/group-by.js';
import { type Problem, TwinsyncError } from '../../common/errors.js';
import { required } from '../../common/required.js';
import type { OutputPlan, TwinPlan } from '../../plan/types.js';
import { addEntries, type Entry, findHolders, findUnrecorded } from '../../state/key-map.js';
import { packKey } from '../../state/keys.js';
import { noteRematched } from '../../state/links.js';
import type { Wait } from '../../state/parked.js';
import {
  disownKept,
  dropPendingDeletes,
  findPendingDeletes,
  type PendingDelete,
  release,
} from '../../state/pending-deletes.js';
import type { Cells } from '../../target/sql.js';
import type { Transaction } from '../../target/transaction.js';
import type { Run } from '../run.js';
import { type Item, reject } from './map.js';
import { moveRows } from './moves.js';
import { findSuccessions } from './successions.js';

// Decides which target row belongs to each source row, by the twin's key. A source row whose key differs from its entry
// in the key map first releases the row that it had. It then takes, in this order: the row with its key, the row that
// it had, a pending delete whose unique value it needs, or a new row.

/** An entry that the key map lacks, or has with another target key. */
export interface Newcomer extends Entry {
  /** Its place in the batch. */
  readonly at: number;
  /** The normalised key that it had. */
  readonly oldNormalisedKey: string | null;
}

/** The lists of numbers are places in the batch. */
export interface Identity {
  readonly newcomers: readonly Newcomer[];
  readonly moved: readonly number[];
  /** Rows that may not overwrite an existing row with their key, because adoption is not allowed. */
  readonly strangers: readonly number[];
}

/** The wait of a row that needs a move. Only at the end of a window or scan is it known that its old key is unused. */
export const UNDECIDED: Wait = { table: 'the end of the scan', name: null };

export function entryFor(output: OutputPlan, sourceKey: string, cells: Cells): Entry {
  const key = cells.slice(0, output.layout.key.length);
  if (key.includes(null)) {
    throw new TwinsyncError(
      'VALUE_INVALID',
      `A key column of ${output.label} would be NULL.`,
      'Correct the row in the source.',
    );
  }
  return { sourceKey, targetKey: packKey(key as string[]), normalisedKey: output.normalise(key) };
}

export const idsOf = (outputs: readonly OutputPlan[]): number[] => outputs.map(({ id }) => id);

/** The outputs that may not share a row with this one: its co-owners, except the other half of a symmetric link. */
export function competitors({ spec: { name, yieldsTo }, coOwners }: OutputPlan): number[] {
  return idsOf(coOwners.filter(({ spec }) => spec.name !== yieldsTo && spec.yieldsTo !== name));
}

/**
 * Whether a row that twinsync did not write may be adopted. By default, a key from the target's own sequence is adopted
 * only in a first copy, since later the application may have used the same number for another record.
 */
export function adopts({ spec }: TwinPlan, { layout }: OutputPlan, isFirstCopy: boolean): boolean {
  return (
    !layout.ownsRows || (spec.adopt ?? (isFirstCopy || layout.key.every(({ sequence }) => sequence === null)))
  );
}

export const followsRenames = ({ spec }: TwinPlan, { canMove }: OutputPlan): boolean =>
  canMove && spec.renames !== false;

export const hasOtherKey = ({ oldNormalisedKey, normalisedKey }: Newcomer): boolean =>
  oldNormalisedKey !== null && oldNormalisedKey !== normalisedKey;

export async function findNewcomers(
  tx: Transaction,
  output: OutputPlan,
  entries: readonly Entry[],
): Promise<Newcomer[]> {
  const unrecorded = await findUnrecorded(tx, output.id, entries);
  return unrecorded.map(({ at, oldNormalisedKey }) => ({
    ...required(entries[at], 'an entry'),
    at,
    oldNormalisedKey,
  }));
}

/** Turns the rows that these source rows had into pending deletes. */
export async function letGo(
  run: Run,
  twin: TwinPlan,
  output: OutputPlan,
  newcomers: readonly Newcomer[],
): Promise<void> {
  const sourceKeys = newcomers.flatMap(({ sourceKey, oldNormalisedKey }) =>
    oldNormalisedKey === null ? [] : sourceKey,
  );
  const cause = followsRenames(twin, output) ? 'renamed' : 'unmatched';
  const freed = await release(run.tx, output.id, sourceKeys, cause);
  await run.setAside.wake(output, () => freed);
}

/** What stands in the way of a newcomer, and which row it could have. */
export interface Prospect {
  /** Another source row has its key. */
  readonly isTaken: boolean;
  /** Its key has an entry. Unless `isTaken`, that is the other half of a symmetric link, so the row is twinsync's. */
  readonly isShared: boolean;
  readonly withKey: PendingDelete | undefined;
  readonly former: PendingDelete | undefined;
}

export async function findProspects(
  tx: Transaction,
  output: OutputPlan,
  newcomers: readonly Newcomer[],
): Promise<Prospect[]> {
  const keys = newcomers.map(({ normalisedKey }) => normalisedKey);
  const holders = await findHolders(tx, idsOf(output.coOwners), keys);
  const pending = await findPendingDeletes(
    tx,
    idsOf(output.coOwners),
    keys,
    newcomers.map(({ sourceKey }) => sourceKey),
  );
  const competing = competitors(output);
  const taken = new Set(
    holders.flatMap((holder) => (competing.includes(holder.output) ? holder.normalisedKey : [])),
  );
  const recorded = new Set(holders.map(({ normalisedKey }) => normalisedKey));
  const byKey = groupBy(pending, ({ normalisedKey }) => normalisedKey);
  const movable = pending.filter(
    (row) => row.output === output.id && !row.isForeign && /^re(nam|key)ed$/.test(row.cause),
  );
  const bySourceKey = new Map(movable.map((row) => [row.sourceKey, row]));

  const prospects = newcomers.map(({ sourceKey, targetKey, normalisedKey }): Prospect => {
    const former = bySourceKey.get(sourceKey);
    const others = (byKey.get(normalisedKey) ?? []).filter((row) => row !== former);
    // After an edit of the twin's key, rows are matched by source key, so a row with this key must move or go first.
    const isBlocked = others.some(
      (row) => !row.isForeign && (row.cause === 'rekeyed' || former?.cause === 'rekeyed'),
    );
    const isTaken = isBlocked || taken.has(normalisedKey);
    taken.add(normalisedKey);
    const own = former?.normalisedKey === normalisedKey ? former : undefined;
    const withKey =
      own ??
      others.find((row) => row.targetKey === targetKey) ??
      others.find((row) => !row.isForeign) ??
      others[0];
    return { isTaken, isShared: recorded.has(normalisedKey), withKey, former };
  });
  const wanted = new Set(prospects.map(({ withKey }) => withKey));
  return prospects.map((one) =>
    wanted.has(one.former) && one.former?.cause !== 'rekeyed' && one.former !== one.withKey
      ? { ...one, former: undefined }
      : one,
  );
}

/** Adds the entries to the key map, and cancels the pending deletes that they took over. */
export async function record(
  { tx }: Run,
  output: OutputPlan,
  rows: readonly { readonly entry: Entry; readonly took?: PendingDelete; readonly former?: PendingDelete }[],
): Promise<void> {
  await dropPendingDeletes(
    tx,
    rows.flatMap(({ took }) => took ?? []),
  );
  const abandoned = rows.flatMap(({ entry, took, former }) =>
    former && former !== took ? entry.sourceKey : [],
  );
  await release(tx, output.id, abandoned, 'unmatched');
  await addEntries(
    tx,
    output.id,
    rows.map(({ entry }) => entry),
  );
  if (!output.foundBy.some(({ sourceKeyOf }) => sourceKeyOf)) return;
  const handedOver = rows.filter(({ entry, took }) => took && took.sourceKey !== entry.sourceKey);
  const sourceKeys = rows.map(({ entry }) => entry.sourceKey);
  const disowned = output.spec.keepsDeleted ? await disownKept(tx, output.id, sourceKeys) : [];
  await noteRematched(tx, output, [...handedOver.map(({ entry }) => entry.targetKey), ...disowned]);
}

export interface Rows {
  readonly items: readonly Item[];
  readonly rows: readonly Cells[];
  readonly entries: readonly Entry[];
}

/** Finds each item's target row, and moves that row to the item's key if needed. Throws a Rejection. */
export async function identify(
  run: Run,
  twin: TwinPlan,
  output: OutputPlan,
  batch: Rows,
  mayMove: boolean,
): Promise<Identity> {
  const { tx } = run;
  const newcomers = await findNewcomers(tx, output, batch.entries);
  if (newcomers.length === 0) return { newcomers, moved: [], strangers: [] };
  await letGo(run, twin, output, newcomers);
  const prospects = await findProspects(tx, output, newcomers);
  const { scan, syncedAt } = run.stateOf(twin);
  const mayAdopt = adopts(twin, output, scan?.firstCopy?.includes(output.spec.name) ?? syncedAt === null);
  const choices = newcomers.map((entry, place) => {
    const prospect = required(prospects[place], 'a prospect');
    const { withKey, former } = prospect;
    const isAllowed =
      withKey &&
      (withKey.sourceKey !== null || mayAdopt) &&
      (output.canMove || withKey.targetKey === entry.targetKey);
    return { ...prospect, entry, row: isAllowed ? withKey : former };
  });
  const placesOf = (some: readonly { entry: Newcomer }[]): number[] => some.map(({ entry }) => entry.at);
  reject(batch.items, placesOf(choices.filter(({ isTaken }) => isTaken)), (at) => ({
    problem: keyTaken(output),
    wait: { table: output.label, name: batch.entries[at]?.normalisedKey ?? null },
  }));

  if (mayMove && followsRenames(twin, output)) {
    const rowless = choices.filter(({ row }) => !row);
    const successions = await findSuccessions(
      tx,
      output,
      batch.rows,
      rowless.map(({ entry }) => entry),
      choices.map(({ row }) => row),
    );
    for (const choice of rowless) choice.row = successions.get(choice.entry);
  }
  const moves = choices.flatMap(({ entry, row }) =>
    row && row.targetKey !== entry.targetKey ? [{ entry, row }] : [],
  );
  if (!mayMove) reject(batch.items, placesOf(moves), () => ({ problem: undecided(output), wait: UNDECIDED }));
  const moved = new Set(await moveRows(run, output, moves));
  const outcomes = choices.map((choice) => {
    const { entry, row } = choice;
    return { ...choice, took: row?.targetKey === entry.targetKey || moved.has(entry) ? row : undefined };
  });
  await record(run, output, outcomes);
  return {
    newcomers,
    moved: [...moved].map(({ at }) => at),
    strangers: mayAdopt ? [] : placesOf(outcomes.filter(({ took, isShared }) => !took && !isShared)),
  };
}

const keyTaken = ({ label }: OutputPlan): Problem => ({
  code: 'KEY_TAKEN',
  message: `Another source row has the same key in ${label}.`,
  remedy: "Correct one of the two rows, or choose a key that tells the source's rows apart.",
});

const undecided = ({ label }: OutputPlan): Problem => ({
  code: 'KEY_TAKEN',
  message: `The row has another key now, and only a scan can tell which row of ${label} is its own.`,
  remedy: 'It is written by the next scan.',
});
