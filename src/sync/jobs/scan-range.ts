import { required } from '../../common/required.js';
import type { Pipeline } from '../../plan/pipeline.js';
import { isKeyless } from '../../plan/source-side.js';
import type { OutputPlan, TwinPlan } from '../../plan/types.js';
import type { KeyRange } from '../../source/types.js';
import { forgetMissingRows } from '../../state/key-map.js';
import { packKey } from '../../state/keys.js';
import { addPendingDeletes } from '../../state/pending-deletes.js';
import { addRanges, lockRange, markRangeDone } from '../../state/ranges.js';
import { readTwins, type Scan } from '../../state/twins.js';
import { readColumns } from '../../target/find.js';
import { blaming, mappingsDiffer, OutdatedPlan } from '../errors.js';
import { finishRange, isWaitingForRow } from '../finish/index.js';
import { isOutdated, isResting, needsDecision } from '../lifecycle/due.js';
import { beginRun, endRun, type Run } from '../run.js';
import { readRange } from '../scan/read-range.js';
import { replaceWhole } from './replace-table.js';
import { isFirst } from './scans.js';

const EVERYTHING: KeyRange = { after: null, upTo: null };

/** Makes the target match one range of a scan, and marks it done in the same transaction. */
export async function scanRange(
  { target, tuning }: Pipeline,
  twin: TwinPlan,
  rangeId: number,
): Promise<void> {
  await target.transaction(async (tx) => {
    const range = await lockRange(tx, twin.id, rangeId);
    if (!range) return;
    const [state] = await readTwins(tx, [twin.id]);
    if (state?.currentMapping !== twin.currentMapping) throw mappingsDiffer(twin.name);
    if (state.isPaused) return;
    if (isOutdated({ twin, state })) throw new OutdatedPlan();
    // The scan may be about to start over, and its stored keys may not suit this mapping.
    if (needsDecision({ twin, state }) || isResting({ twin, state }, tuning)) return;
    const scan = required(state.scan, 'a scan for a range');
    const run = await beginRun(tx, tuning, [twin], [state]);
    const rowsRead = await blaming(twin, async () => {
      const [bounds = EVERYTHING, ...more] = range.bounds ? [range.bounds] : await cut(run, twin, scan);
      if (more.length === 0) return copyRange(run, twin, bounds, scan);
      // Other workers see the new ranges only after this commit, so this job copies no rows itself.
      await addRanges(tx, twin.id, [bounds, ...more]);
      return 0;
    });
    const { keysChanged = 0, sourceSeconds = 0 } = run.tally.of(twin);
    await markRangeDone(tx, rangeId, { rowsRead, keysChanged, sourceSeconds });
    await endRun(run, [twin]);
  });
}

async function cut(run: Run, twin: TwinPlan, scan: Scan): Promise<KeyRange[]> {
  if (isKeyless(twin.spec)) return [EVERYTHING];
  const timed = async <Result>(question: () => Promise<Result>): Promise<Result> => {
    const began = performance.now();
    return question().finally(() =>
      run.tally.add(twin, { sourceSeconds: (performance.now() - began) / 1000 }),
    );
  };
  if (twin.keyIsDeclared) await timed(() => twin.source.assertKeyIsUnique(twin.selection));
  for (const output of twin.outputs) {
    const { id, spec, layout, canMove, keyLooseness } = output;
    if (scan.rowsBefore[spec.name] !== 0) {
      if (scan.restarts && !layout.table.mayHideRows) await forgetMissingRows(run.tx, id, layout);
    } else if (canMove && keyLooseness.some((how) => how !== 'exact')) await listAdoptable(run, output);
  }
  return timed(() => twin.source.cutRanges(twin.selection, run.tuning.rangeRows));
}

/** No index can find a key that the application spells differently, so a first copy lists the table's existing keys. */
async function listAdoptable({ tx, tuning }: Run, { id, layout, normalise }: OutputPlan): Promise<void> {
  const theirs = { sourceKey: null, cause: 'unmatched', isForeign: true } as const;
  for await (const page of readColumns(tx, layout.table, layout.key, tuning.batchRows)) {
    const keys = page.filter((key): key is string[] => !key.includes(null));
    await addPendingDeletes(
      tx,
      id,
      keys.map((key) => ({ ...theirs, normalisedKey: normalise(key), targetKey: packKey(key) })),
    );
  }
}

async function copyRange(run: Run, twin: TwinPlan, range: KeyRange, scan: Scan): Promise<number> {
  const rowsRead = await (isKeyless(twin.spec) ? replaceWhole : readRange)(run, twin, range, scan);
  // The rest of the scan may bring a parent, or free a unique value.
  await finishRange(run, [twin], (row) => isWaitingForRow(row) || !isFirst(scan));
  return rowsRead;
}
