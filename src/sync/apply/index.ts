import { reactionTo, TwinsyncError } from '../../common/errors.js';
import type { SourceRow } from '../../common/values.js';
import { keyText } from '../../source/keys.js';
import type { SourceSession } from '../../source/types.js';
import { countBatch } from '../../state/counters.js';
import { packKey, unpackKey } from '../../state/keys.js';
import { retryPendingDeletes } from '../../state/pending-deletes.js';
import { park, unpark } from '../../state/parked.js';
import { dependsOnOtherRows } from '../../target/errors.js';
import { isolate } from './bisect.js';
import { type Failed, type Item, mapRows, Rejection } from './map.js';
import type { TwinPlan } from '../../plan/types.js';
import type { Run } from '../run.js';
import { withdraw, type WriteMode, writeItems } from './write.js';

export interface ApplyMode extends WriteMode {
  /** A further try of rows that failed earlier in this transaction. */
  readonly again?: boolean;
  /** Halve a failing batch down to single rows, whatever it costs. */
  readonly thorough?: boolean;
}

/** Enough halvings to single out a few rows; more failures than that are more likely a matter of order. */
const PATIENCE = 40;

/** Writes the items that can be written, and gives the others. */
export async function tryItems(
  run: Run,
  twin: TwinPlan,
  items: readonly Item[],
  mode: ApplyMode,
): Promise<Failed[]> {
  const rejected = new Map<string, Failed>();
  const write = async (some: readonly Item[], how: WriteMode): Promise<void> => {
    for (let left = some; left.length > 0;) {
      try {
        const batch = rejected.size > 0 ? left.filter(({ key }) => !rejected.has(key)) : left;
        if (batch.length > 0) run.count(twin, await run.tx.attempt(() => writeItems(run, twin, batch, how)));
        left = [];
      } catch (error) {
        if (!(error instanceof Rejection)) throw error;
        for (const failed of error.failed) rejected.set(failed.key, failed);
        await error.afterwards?.();
      }
    }
  };
  if (mode.copy?.length && (await succeeds(() => write(items, mode)))) return [...rejected.values()];
  const patience = { left: mode.thorough ? Infinity : PATIENCE };
  const refused = await isolate(items, (some) => write(some, { lenient: mode.lenient }), patience);
  const failed = refused.map(({ row, error }) => ({
    ...row,
    problem: error,
    curable: dependsOnOtherRows(error),
  }));
  return [...rejected.values(), ...failed.filter(({ key }) => !rejected.has(key))];
}

/** COPY is only a short cut: whatever it cannot do, the ordinary statements get to try. */
async function succeeds(copy: () => Promise<void>): Promise<boolean> {
  try {
    await copy();
    return true;
  } catch (error) {
    if (error instanceof TwinsyncError && reactionTo(error) !== 'retry') return false;
    throw error;
  }
}

/** Maps and writes a batch, and parks what fails. Gives the number of rows that went through. */
export async function applyRows(
  run: Run,
  twin: TwinPlan,
  rows: readonly SourceRow[],
  mode: ApplyMode = {},
): Promise<number> {
  if (rows.length === 0) return 0;
  const started = performance.now();
  const mapped = mapRows(twin, rows, run.tuning.maxRowBytes);
  const repaired = twin.takeRepairs();
  if (!mode.again) run.count(twin, { read: rows.length, repaired });
  const failed = mapped.failed.concat(await tryItems(run, twin, mapped.items, mode));
  if (run.mayHaveParked) {
    const failedKeys = new Set(failed.map(({ key }) => key));
    await clearParked(
      run,
      twin,
      mapped.items.flatMap(({ key }) => (failedKeys.has(key) ? [] : [key])),
    );
  }
  if (failed.length > 0) await parkFailed(run, twin, failed, mode.again);
  countBatch(run.countsOf(twin), (performance.now() - started) / 1000);
  return rows.length - failed.length;
}

export async function applyDeletes(run: Run, twin: TwinPlan, sourceKeys: readonly string[]): Promise<void> {
  for (const output of twin.outputs) await withdraw(run, output, sourceKeys);
  if (run.mayHaveParked) await clearParked(run, twin, sourceKeys);
}

/** Applies what the source holds for these keys now, or their deletion. */
export async function applyKeys(
  run: Run,
  twin: TwinPlan,
  session: SourceSession,
  sourceKeys: readonly string[],
): Promise<void> {
  const absent = new Set(sourceKeys);
  for await (const rows of session.readKeys(twin.selection, sourceKeys.map(unpackKey))) {
    for (const row of rows) absent.delete(twin.keyOf(row));
    await applyRows(run, twin, rows);
  }
  await applyDeletes(run, twin, [...absent]);
}

export async function clearParked(run: Run, twin: TwinPlan, sourceKeys: readonly string[]): Promise<void> {
  if (sourceKeys.length === 0 || (await unpark(run.tx, twin.id, sourceKeys)) === 0) return;
  await retryPendingDeletes(
    run.tx,
    twin.outputs.map(({ id }) => id),
    sourceKeys,
  );
}

async function parkFailed(
  run: Run,
  twin: TwinPlan,
  failed: readonly Failed[],
  again?: boolean,
): Promise<void> {
  const failures = failed.map(({ row, key, problem, wait, curable }) => ({
    sourceKey: key,
    spelledKey: packKey(keyText(twin.selection, row)),
    problem,
    wait,
    held: curable ? row : undefined,
  }));
  const fresh = new Set(await park(run.tx, twin.id, failures, { again }));
  run.mayHaveParked = true;
  if (failed.some(({ curable }) => curable)) run.holding.add(twin);
  const final = failed.filter(({ curable }) => !curable);
  if (final[0]) run.reject(twin, final[0].problem, final.filter(({ key }) => fresh.has(key)).length);
}
