import { required } from '../../common/required.js';
import type { KeyRange, SourceSession } from '../../source/types.js';
import { packKey } from '../../state/keys.js';
import { listForeign } from '../../state/pending-deletes.js';
import { addRanges, lockRange, markRangeDone, noteSeen } from '../../state/ranges.js';
import { readTwins, type Scan } from '../../state/twins.js';
import { readColumns } from '../../target/find.js';
import { applyRows } from '../apply/index.js';
import { isRespellable } from '../apply/identity.js';
import { scanDue } from '../lifecycle/due.js';
import { replaceWhole } from './replace-table.js';
import type { Pipeline } from '../../plan/pipeline.js';
import { isKeyless } from '../../plan/source-side.js';
import type { TwinPlan } from '../../plan/types.js';
import { assertCurrent, Run } from '../run.js';
import { isFirst } from './scans.js';
import { giveUp, settle } from '../finish/index.js';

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
    assertCurrent(twin, state);
    // The scan is about to start over, and its stored keys may not suit this mapping.
    if (scanDue(twin, state, tuning)) return;
    const scan = required(state.scan, 'a scan for a range');
    const run = await Run.begin(tx, tuning, [state]);
    const [bounds, ...more] = range.bounds ? [range.bounds] : await cut(run, twin, scan);
    let rowsRead = 0;
    // Other workers can only see the ranges once this commits, so it does no more than cut.
    if (bounds && more.length > 0) await addRanges(tx, twin.id, [bounds, ...more]);
    else {
      rowsRead = await twin.source.withSession(async (session) => {
        const read = isKeyless(twin.spec) ? replaceWhole : readRange;
        const rows = await read(run, twin, session, bounds ?? EVERYTHING, scan);
        await session.assertUnchanged([twin.selection]);
        return rows;
      });
    }
    await settle(run, [twin]);
    // The rest of the scan may bring a parent, or free a unique value.
    await giveUp(run, (waiting) => waiting || !isFirst(scan));
    await markRangeDone(tx, rangeId, rowsRead);
    await run.finish();
  });
}

async function cut(run: Run, twin: TwinPlan, scan: Scan): Promise<KeyRange[]> {
  if (isKeyless(twin.spec)) return [EVERYTHING];
  if (twin.keyIsDeclared) await twin.source.assertKeyIsUnique(twin.selection);
  await listAdoptable(run, twin, scan);
  return twin.source.cutRanges(twin.selection, run.tuning.rangeRows);
}

/** No index finds a key that the application spells differently, so a first copy lists the keys that are there. */
async function listAdoptable({ tx, tuning }: Run, twin: TwinPlan, scan: Scan): Promise<void> {
  for (const output of twin.outputs.filter(isRespellable)) {
    const { id, spec, layout, normalise } = output;
    if (scan.rowsBefore[spec.name] !== 0) continue;
    for await (const page of readColumns(tx, layout.table, layout.key, tuning.batchRows)) {
      const keys = page.filter((key): key is string[] => !key.includes(null));
      await listForeign(
        tx,
        id,
        keys.map((key) => ({ normalisedKey: normalise(key), targetKey: packKey(key) })),
      );
    }
  }
}

async function readRange(
  run: Run,
  twin: TwinPlan,
  session: SourceSession,
  range: KeyRange,
  scan: Scan,
): Promise<number> {
  const selection = scan.reads === 'keys' ? { ...twin.selection, others: [] } : twin.selection;
  let rowsRead = 0;
  for await (const rows of session.readRange(selection, range)) {
    rowsRead += rows.length;
    if (!isFirst(scan)) await noteSeen(run.tx, twin.id, rows.map(twin.keyOf));
    if (scan.reads === 'rows') await applyRows(run, twin, rows, { copy: scan.empty });
  }
  return rowsRead;
}
