import type { SourceRow } from '../../common/values.js';
import { heldRows, letGo } from '../../state/parked.js';
import { applyRows, clearParked, tryItems } from '../apply/index.js';
import { isRowError } from '../apply/bisect.js';
import { mapRows } from '../apply/map.js';
import type { TwinPlan } from '../../plan/types.js';
import { blaming, type Run } from '../run.js';
import { sweep, type SweepMode, type Swept } from './deletes.js';

/** Each try at a cycle leaves out the rows that spoiled the one before. */
const CYCLE_TRIES = 16;
const NOTHING_SWEPT: Swept = { removed: 0, blocked: [] };

function held(run: Run, twin: TwinPlan): AsyncGenerator<SourceRow[]> {
  return heldRows(run.tx, twin.id, run.tuning.batchRows, run.tuning.batchBytes);
}

/**
 * Tries again the rows that failed for their order, and removes those that are leaving, until neither gets
 * further. Without `sweeping`, as in one range of a scan, nothing is removed.
 */
export async function settle(run: Run, twins: readonly TwinPlan[], sweeping?: SweepMode): Promise<Swept> {
  const sweepNow = (mode?: SweepMode): Promise<Swept> =>
    sweeping ? sweep(run, twins, { ...sweeping, ...mode }) : Promise.resolve(NOTHING_SWEPT);
  await retryHeld(run, twins, false);
  let swept = await sweepNow();
  for (let progress = true; progress && (run.holding.size > 0 || swept.blocked.length > 0);) {
    const untied = await untie(run, twins, () => sweepNow({ untie: true }));
    // Keys that a cycle freed may have been taken back with it.
    run.freedKeys = false;
    const written = await retryHeld(run, twins, true);
    swept = await sweepNow();
    progress = untied + written + swept.removed > 0 || run.freedKeys;
  }
  return swept;
}

async function retryHeld(run: Run, twins: readonly TwinPlan[], thorough: boolean): Promise<number> {
  let written = 0;
  for (const twin of twins) {
    if (!run.holding.delete(twin)) continue;
    for await (const rows of held(run, twin)) {
      written += await blaming(twin, () => applyRows(run, twin, rows, { again: true, thorough }));
    }
  }
  return written;
}

class Spoiled extends Error {}

/**
 * Writes the held rows all together: with deferrable constraints deferred, and with references that form a cycle
 * left NULL until their parents are there. It is undone unless the result is whole. Gives the rows that it did.
 */
async function untie(run: Run, twins: readonly TwinPlan[], sweepAll: () => Promise<Swept>): Promise<number> {
  const outputs = twins.flatMap((twin) => twin.outputs);
  const hasCycles = outputs.some(({ references }) => references.some(({ cyclic }) => cyclic));
  if (!hasCycles && !outputs.some(({ layout }) => layout.table.hasDeferrable)) return 0;
  const leftOut = new Set<string>();
  for (let tries = 0; tries < CYCLE_TRIES; tries++) {
    const before = structuredClone(run.counts);
    let done = 0;
    try {
      await run.tx.attempt(() =>
        run.tx.deferringConstraints(async () => {
          if (hasCycles) await writeLeniently(run, twins, leftOut);
          const counted = structuredClone(run.counts);
          const { written, failed } = await writeHeld(run, twins, (id) => !leftOut.has(id), false);
          for (const id of failed) leftOut.add(id);
          if (hasCycles && failed.size > 0) throw new Spoiled();
          // Filling in a reference is part of the first write, not a second one.
          if (hasCycles) run.counts = counted;
          done = written + (await sweepAll()).removed;
        }),
      );
      return done;
    } catch (error) {
      run.counts = before;
      if (isRowError(error)) return 0;
      if (!(error instanceof Spoiled)) throw error;
    }
  }
  return 0;
}

/** A row may need a key that a later one gives up, so those that fail get further turns while any gets through. */
async function writeLeniently(run: Run, twins: readonly TwinPlan[], leftOut: Set<string>): Promise<void> {
  for (let isDue = (id: string): boolean => !leftOut.has(id); ;) {
    run.freedKeys = false;
    const { written, failed } = await writeHeld(run, twins, isDue, true);
    if (failed.size === 0 || (written === 0 && !run.freedKeys))
      return failed.forEach((id) => leftOut.add(id));
    isDue = (id) => failed.has(id);
  }
}

/** Rows are named by their twin and key, in `isDue` and in `failed`. */
async function writeHeld(
  run: Run,
  twins: readonly TwinPlan[],
  isDue: (id: string) => boolean,
  lenient: boolean,
): Promise<{ written: number; failed: Set<string> }> {
  let written = 0;
  const failed = new Set<string>();
  for (const twin of twins.filter((one) => run.holding.has(one))) {
    const idOf = ({ key }: { key: string }): string => `${twin.id} ${key}`;
    for await (const rows of held(run, twin)) {
      const items = mapRows(twin, rows, Infinity).items.filter((item) => isDue(idOf(item)));
      twin.takeRepairs();
      for (const row of await tryItems(run, twin, items, { lenient })) failed.add(idOf(row));
      const keys = items.filter((item) => !failed.has(idOf(item))).map(({ key }) => key);
      if (!lenient) await clearParked(run, twin, keys);
      written += keys.length;
    }
  }
  return { written, failed };
}

/** Leaves the rows that are still held parked. Those that `mayYetPass` are not held against the twin. */
export async function giveUp(
  run: Run,
  mayYetPass: (waiting: boolean) => boolean = () => false,
): Promise<void> {
  for (const twin of run.holding) {
    for (const { problem, waiting, fresh } of await letGo(run.tx, twin.id)) {
      if (!mayYetPass(waiting)) run.reject(twin, problem, waiting ? 0 : fresh);
    }
  }
  run.holding.clear();
}
