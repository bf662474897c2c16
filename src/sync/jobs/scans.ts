import { isKeyless } from '../../plan/source-side.js';
import type { TwinPlan } from '../../plan/types.js';
import type { Position, SourceSession } from '../../source/types.js';
import { recordCost } from '../../state/costs.js';
import { keepDigests } from '../../state/digests.js';
import { countRows } from '../../state/key-map.js';
import { wakeAll } from '../../state/parked.js';
import { addRanges, dropRanges, readBounds, scanSeconds, scanTotals } from '../../state/ranges.js';
import { unseenKeys } from '../../state/seen-keys.js';
import { recordScanEnd, recordScanStart, type Scan } from '../../state/twins.js';
import { isEmpty } from '../../target/rows.js';
import { idsOf } from '../apply/identity.js';
import { applyKeys } from '../apply/index.js';
import { scansOnSchedule } from '../lifecycle/due.js';
import type { Run } from '../run.js';
import { keepsDigests, readParentsSign, spanOf } from '../scan/blocks.js';

export type ScanOrder = Pick<Scan, 'reads' | 'reason' | 'firstCopy' | 'restarts' | 'historyIsKnown'>;

/** Whether the twin had no synced rows when the scan began, in which case the scan need not look for deletes. */
export const isFirst = (scan: Scan): boolean => Object.values(scan.rowsBefore).every((rows) => rows === 0);

/** `position` is given when the scan restarts the twin, and is where its feed resumes afterwards. */
export async function startScan(
  run: Run,
  twin: TwinPlan,
  order: ScanOrder,
  position?: Position,
): Promise<void> {
  const { tx } = run;
  const rowsBefore: Record<string, number> = {};
  const empty: string[] = [];
  for (const { id, spec, layout, coOwners } of twin.outputs) {
    rowsBefore[spec.name] = await countRows(tx, id);
    const mayCopy =
      rowsBefore[spec.name] === 0 && layout.ownsRows && coOwners.length === 1 && !isKeyless(twin.spec);
    // Rolling back frees the table's lock, since a group may have more tables than one transaction can lock.
    if (mayCopy && (await tx.rehearse(() => isEmpty(tx, layout.table)))) empty.push(spec.name);
  }
  const { estimatedRows } = twin.selection.relation;
  const scan = {
    firstCopy: [],
    ...order,
    startedAt: run.stateOf(twin).now,
    rowsBefore,
    empty,
    estimatedRows,
    parentsSign: keepsDigests(twin) ? await readParentsSign(tx, twin) : undefined,
  };
  // A restart must compare every row, so the stored digests are dropped.
  if (order.restarts) await keepDigests(tx, twin.id, []);
  await recordScanStart(tx, twin.id, scan, position);
  await addRanges(tx, twin.id, [null]);
}

/** Runs after the last range. Rows that the scan did not see become pending deletes if a read by key confirms it. */
export async function endScan(run: Run, twin: TwinPlan, scan: Scan, session: SourceSession): Promise<void> {
  const { tx } = run;
  run.tally.add(twin, await scanTotals(tx, twin.id));
  if (!isFirst(scan)) {
    for await (const keys of unseenKeys(tx, twin.id, idsOf(twin.outputs), run.tuning.batchRows))
      await applyKeys(run, twin, session, keys, {});
  }
  await wakeAll(tx, [twin.id], 'curable');
  if (scan.parentsSign !== undefined) {
    // If a parent table changed during the scan, the digests prove nothing about either its old or its new state.
    const mayKeep = scan.parentsSign === (await readParentsSign(tx, twin));
    await keepDigests(tx, twin.id, mayKeep ? (await readBounds(tx, twin.id)).map(spanOf) : []);
  }
  if (scansOnSchedule(twin)) await recordCost(tx, twin.id, 'scan', await scanSeconds(tx, twin.id));
  await dropRanges(tx, twin.id);
  await recordScanEnd(tx, twin.id, scan);
}
