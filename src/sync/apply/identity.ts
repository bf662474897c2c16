import { TwinsyncError } from '../../common/errors.js';
import { required } from '../../common/required.js';
import {
  addEntries,
  dropEntries,
  type Entry,
  findHolders,
  findUnrecorded,
  type Holder,
  releaseClaims,
} from '../../state/key-map.js';
import { packKey, unpackKey } from '../../state/keys.js';
import { takePendingDeletes, leave } from '../../state/pending-deletes.js';
import { noteRematched } from '../../state/links.js';
import { wakeWaiting } from '../../state/parked.js';
import { moveRows } from '../../target/rows.js';
import type { Cells } from '../../target/sql.js';
import type { Transaction } from '../../target/transaction.js';
import { withCompanions } from './companions.js';
import { type Item, Rejection } from './map.js';
import type { OutputPlan } from '../../plan/types.js';
import type { Run } from '../run.js';

export interface Claim extends Entry {
  /** The key that its row had, if the row has been moved to this one. */
  movedFrom?: string;
}

/** An entry that the key map lacks, or has with another target key. */
interface Newcomer extends Claim {
  readonly item: Item;
  readonly oldKey: string | null;
  readonly oldNormalisedKey: string | null;
}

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

/** Whether a row can be found by another spelling of its key, and then take that spelling. */
export function isRespellable({ movesInPlace, keyLooseness }: OutputPlan): boolean {
  return movesInPlace && keyLooseness.some((how) => how !== 'exact');
}

const idsOf = (outputs: readonly OutputPlan[]): number[] => outputs.map(({ id }) => id);

/** The two halves of a symmetric link may stand behind one row. */
function competitors(output: OutputPlan): number[] {
  const { name, yieldsTo } = output.spec;
  return idsOf(output.coOwners.filter(({ spec }) => spec.name !== yieldsTo && spec.yieldsTo !== name));
}

const isOwn = (holder: Holder, output: OutputPlan, entry: Entry): boolean =>
  holder.output === output.id && holder.sourceKey === entry.sourceKey;

export async function wake(
  run: Run,
  { label }: OutputPlan,
  normalisedKeys: readonly string[],
): Promise<void> {
  if (run.awaited.has(label)) await wakeWaiting(run.tx, label, normalisedKeys);
}

/** Records which target row each item stands behind, and gives the entries that are new. Throws a Rejection. */
export async function claimKeys(
  run: Run,
  output: OutputPlan,
  items: readonly Item[],
  entries: readonly Entry[],
): Promise<Claim[]> {
  const { tx } = run;
  const newcomers = (await findUnrecorded(tx, output.id, entries)).map(
    ({ at, oldKey, oldNormalisedKey }): Newcomer => ({
      ...required(entries[at], 'an entry'),
      item: required(items[at], 'an item'),
      oldKey,
      oldNormalisedKey,
    }),
  );
  if (newcomers.length === 0) return [];
  const holders = await findHolders(
    tx,
    competitors(output),
    newcomers.map(({ normalisedKey }) => normalisedKey),
  );
  rejectTaken(run, output, newcomers, holders);

  if (output.movesInPlace) await moveInPlace(run, output, newcomers);
  const known = newcomers.filter(({ oldKey }) => oldKey !== null);
  const staying = new Set(known.filter((one) => one.oldKey === (one.movedFrom ?? one.targetKey)));
  await dropEntries(
    tx,
    output.id,
    [...staying].map(({ sourceKey }) => sourceKey),
  );
  const leaving = [
    ...known.filter((one) => !staying.has(one)).map(({ sourceKey }) => ({ output: output.id, sourceKey })),
    ...holders,
  ];
  for (const id of new Set(leaving.map((entry) => entry.output))) {
    await leave(
      tx,
      id,
      leaving.filter((entry) => entry.output === id).map(({ sourceKey }) => sourceKey),
    );
  }
  await addEntries(tx, output.id, newcomers);
  await wake(
    run,
    output,
    known.flatMap(({ oldNormalisedKey }) => oldNormalisedKey ?? []),
  );
  return newcomers;
}

function rejectTaken(
  run: Run,
  output: OutputPlan,
  newcomers: readonly Newcomer[],
  holders: readonly Holder[],
): void {
  const held = new Map(
    holders.filter(({ released }) => !released).map((holder) => [holder.normalisedKey, holder]),
  );
  const taken = newcomers.filter((newcomer) => {
    const holder = held.get(newcomer.normalisedKey);
    if (!holder) held.set(newcomer.normalisedKey, { ...newcomer, output: output.id, released: false });
    return holder !== undefined && !isOwn(holder, output, newcomer);
  });
  if (taken.length === 0) return;
  const problem = {
    code: 'KEY_TAKEN',
    message: `Another source row has the same key in ${output.label}.`,
    remedy: "Correct one of the two rows, or choose a key that tells the source's rows apart.",
  } as const;
  const movers = taken.filter(({ oldNormalisedKey }) => oldNormalisedKey !== null);
  throw new Rejection(
    taken.map(({ item, normalisedKey }) => ({
      ...item,
      problem,
      curable: true,
      wait: { table: output.label, normalisedKey },
    })),
    // Rows that swap keys would otherwise wait for each other for ever.
    async () => {
      if (
        movers.length === 0 ||
        (await releaseClaims(
          run.tx,
          output.id,
          movers.map(({ sourceKey }) => sourceKey),
        )) === 0
      )
        return;
      run.freedKeys = true;
      await wake(
        run,
        output,
        movers.flatMap(({ oldNormalisedKey }) => oldNormalisedKey ?? []),
      );
    },
  );
}

/** Keeps a row, with its id and the application's columns, when its key changes or is spelled anew. */
async function moveInPlace(run: Run, output: OutputPlan, newcomers: readonly Newcomer[]): Promise<void> {
  const normalisedKeys = newcomers.map(({ normalisedKey }) => normalisedKey);
  const wanted = new Set(normalisedKeys);
  const pendingDeletes = isRespellable(output)
    ? await takePendingDeletes(run.tx, idsOf(output.coOwners), normalisedKeys)
    : [];
  const spellings = new Map(pendingDeletes.map(({ normalisedKey, targetKey }) => [normalisedKey, targetKey]));
  const moves = newcomers.flatMap((newcomer) => {
    const keepsOld =
      newcomer.oldNormalisedKey === newcomer.normalisedKey || !wanted.has(newcomer.oldNormalisedKey ?? '');
    const from = spellings.get(newcomer.normalisedKey) ?? (keepsOld ? newcomer.oldKey : null);
    return from === null || from === newcomer.targetKey ? [] : [{ newcomer, from }];
  });
  if (moves.length === 0) return;
  const pairs = moves.map(({ newcomer, from }) => [unpackKey(from), unpackKey(newcomer.targetKey)]);
  const done = await withCompanions(
    run,
    output,
    pairs.map(([from]) => from ?? []),
    () =>
      moveRows(
        run.tx,
        output.layout,
        pairs.map((pair) => pair.flat()),
      ),
  );
  const made = done.flatMap((at) => moves[at] ?? []);
  await noteRematched(
    run.tx,
    output.id,
    output.links,
    made.map(({ newcomer }) => newcomer.targetKey),
  );
  for (const { newcomer, from } of made) newcomer.movedFrom = from;
}

/** The mirror of a symmetric link leaves a row's values to the source row that states that very link. */
export async function yieldedKeys(
  tx: Transaction,
  output: OutputPlan,
  normalisedKeys: readonly string[],
): Promise<Set<string>> {
  const main = output.coOwners.find(({ spec }) => spec.name === output.spec.yieldsTo);
  const holders =
    main?.id && normalisedKeys.length > 0 ? await findHolders(tx, [main.id], normalisedKeys) : [];
  return new Set(holders.map(({ normalisedKey }) => normalisedKey));
}

/** A parallel range may have claimed one of these keys, and committed, since the normalised keys were checked. */
export async function assertStillSole(
  run: Run,
  output: OutputPlan,
  entries: readonly Entry[],
): Promise<void> {
  const holders = await findHolders(
    run.tx,
    competitors(output),
    entries.map(({ normalisedKey }) => normalisedKey),
  );
  if (holders.length === entries.length) return;
  throw new TwinsyncError(
    'TARGET_BUSY',
    `Two workers wrote the same key of ${output.label}.`,
    'It is tried again.',
  );
}
