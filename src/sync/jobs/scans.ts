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

/** With no rows from before, a scan has nothing to find absent. */
export const isFirst = (scan: Scan): boolean => Object.values(scan.rowsBefore).every((rows) => rows === 0);

/** A scan that reads the twin anew brings the `position` from which its feed will follow it. */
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
    // A group may have more tables than one transaction can lock.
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
  // A scan that reads the twin anew skips nothing.
  if (order.restarts) await keepDigests(tx, twin.id, []);
  await recordScanStart(tx, twin.id, scan, position);
  await addRanges(tx, twin.id, [null]);
}

/** After the last range: withdraws the rows that the scan did not meet, once a read by key confirms it. */
export async function endScan(run: Run, twin: TwinPlan, scan: Scan, session: SourceSession): Promise<void> {
  const { tx } = run;
  run.tally.add(twin, await scanTotals(tx, twin.id));
  if (!isFirst(scan)) {
    for await (const keys of unseenKeys(tx, twin.id, idsOf(twin.outputs), run.tuning.batchRows))
      await applyKeys(run, twin, session, keys, {});
  }
  await wakeAll(tx, [twin.id], 'curable');
  if (scan.parentsSign !== undefined) {
    // Rows that were compared while their parents changed have been found equal to neither state of them.
    const mayKeep = scan.parentsSign === (await readParentsSign(tx, twin));
    await keepDigests(tx, twin.id, mayKeep ? (await readBounds(tx, twin.id)).map(spanOf) : []);
  }
  if (scansOnSchedule(twin)) await recordCost(tx, twin.id, 'scan', await scanSeconds(tx, twin.id));
  await dropRanges(tx, twin.id);
  await recordScanEnd(tx, twin.id, scan);
}
