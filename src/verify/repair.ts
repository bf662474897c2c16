import { TwinsyncError } from '../common/errors.js';
import { backOffMs, sleep } from '../common/time.js';
import { countRows, dropEntries } from '../state/key-map.js';
import { rereadKeys } from '../state/rereads.js';
import { forgetRewrites } from '../state/rewrites.js';
import { dropPaths, lockRanges, unownedRows } from '../state/extra-rows.js';
import { lockTwins, requestResync } from '../state/twins.js';
import { reconcileClosure } from '../target/closure.js';
import { reconcileHistory } from '../target/history.js';
import type { Cells } from '../target/sql.js';
import { bisect } from '../sync/apply/bisect.js';
import type { Pipeline } from '../plan/pipeline.js';
import type { OutputPlan, TwinPlan } from '../plan/types.js';
import { paused } from '../sync/errors.js';
import { removeRows } from '../sync/finish/deletes.js';
import { beginRun, endRun, type Run } from '../sync/run.js';
import { type Mending, MOST_KEPT } from './findings.js';
import { massDelete } from './mass-delete.js';
import { chunks } from './subject.js';
import type { Verified } from './verify.js';

const ATTEMPTS = 5;

/** Runs `work` while no job can write for the twin's group. */
async function underLock(
  { target, tuning }: Pipeline,
  { group, findings }: Verified,
  work: (run: Run) => Promise<void>,
): Promise<void> {
  const ids = group.twins.map(({ id }) => id);
  for (let attempt = 1; ; attempt++) {
    try {
      return await target.transaction(async (tx) => {
        const states = ids.includes(0) ? [] : await lockTwins(tx, ids);
        if (
          !group.twins.every((twin) =>
            states.some(({ id, currentMapping }) => id === twin.id && currentMapping === twin.currentMapping),
          )
        ) {
          throw new TwinsyncError(
            'MAPPINGS_DIFFER',
            'Nothing was repaired: the target has not been synced with these mappings.',
            'Run `twinsync sync once` with them first, or use those of the daemon.',
          );
        }
        if (states.some(({ name, isPaused }) => isPaused && name === findings.twin.name))
          throw paused(findings.twin.name);
        await lockRanges(tx, ids);
        const run = await beginRun(tx, tuning, group.twins, states);
        await work(run);
        await endRun(run, []);
      });
    } catch (error) {
      const isBusy = error instanceof TwinsyncError && error.code === 'TARGET_BUSY';
      if (!isBusy || attempt === ATTEMPTS) throw error;
      await sleep(backOffMs(attempt));
    }
  }
}

/** Marks damaged rows for the next advance to read again, and removes extra rows, which may be in their way. */
export function orderRepair(pipeline: Pipeline, verified: Verified, allowMassDelete: boolean): Promise<void> {
  const { twin, mendings } = verified.findings;
  return underLock(pipeline, verified, async (run) => {
    for (const [output, mending] of mendings) {
      if (!allowMassDelete) await guard(run, output, mending);
      // A wrong entry is dropped first, or the sync would delete the row that it names, which may be another record's.
      await dropEntries(run.tx, output.id, mending.wrongEntries);
      await forgetRewrites(run.tx, output.id);
      if (mending.keys.length >= MOST_KEPT) await requestResync(run.tx, [twin.id]);
      else await rereadKeys(run.tx, twin.id, mending.keys);
      await removePlanted(run, twin, output, mending.planted);
    }
  });
}

/** After the advance, removes the extra rows that damaged rows referred to, and mends the companion tables. */
export function finishRepair(pipeline: Pipeline, verified: Verified): Promise<void> {
  const { twin, mendings } = verified.findings;
  return underLock(pipeline, verified, async (run) => {
    for (const [output, { planted, versions, pairs }] of [...mendings].reverse()) {
      const { layout, history, closure } = output;
      await removePlanted(run, twin, output, planted);
      if (history && versions.length > 0) await reconcileHistory(run.tx, layout, history, versions, run.at);
      const nodes = [...new Set(pairs.flatMap(([, descendant]) => descendant ?? []))];
      if (!closure || nodes.length === 0) continue;
      await dropPaths(run.tx, closure, nodes);
      await reconcileClosure(run.tx, layout, closure, nodes);
    }
  });
}

async function guard(run: Run, output: OutputPlan, { extra, planted }: Mending): Promise<void> {
  if (extra === 0) return;
  const rows = Math.max(extra, (await countRows(run.tx, output.id)) + planted.length);
  const refusal = massDelete(output.label, rows, extra);
  if (refusal) throw refusal;
}

/** Removes rows that no twin wrote. A row stays if a twin has adopted it meanwhile, or a constraint forbids it. */
async function removePlanted(
  run: Run,
  twin: TwinPlan,
  output: OutputPlan,
  planted: readonly Cells[],
): Promise<void> {
  const { tx, tuning } = run;
  if (planted.length === 0) return;
  const unowned: Cells[] = [];
  for await (const page of unownedRows(tx, output.layout, tuning.batchRows, planted))
    for (const { key } of page) unowned.push(key);
  for (const some of chunks(unowned, tuning.batchRows)) {
    await bisect(some, async (keys) => {
      const [deleted = 0] = await tx.attempt(() => removeRows(run, [{ output, keys }]));
      run.tally.add(twin, { deleted });
    });
  }
}
