import { TwinsyncError } from '../../common/errors.js';
import type { Position, SourceSession } from '../../source/types.js';
import { countRows, forgetOutput } from '../../state/key-map.js';
import { countDue, dropForeign, leave } from '../../state/pending-deletes.js';
import { unpark } from '../../state/parked.js';
import { addRanges, dropRanges, unseenKeys } from '../../state/ranges.js';
import {
  type SyncedWith,
  readSyncedWith,
  recordScanEnd,
  recordScanStart,
  type Scan,
  type TwinState,
} from '../../state/twins.js';
import { isEmpty } from '../../target/rows.js';
import type { Transaction } from '../../target/transaction.js';
import { applyKeys } from '../apply/index.js';
import type { ScanOrder } from '../lifecycle/due.js';
import type { Pipeline } from '../../plan/pipeline.js';
import { isSameSource, sourceReplaced } from '../../plan/synced-with.js';
import type { OutputPlan, TwinPlan } from '../../plan/types.js';
import { blaming, type Run, TwinError } from '../run.js';

export interface ScanStart {
  readonly twin: TwinPlan;
  readonly state: TwinState;
  readonly order: ScanOrder;
}

/** With no rows from before, a scan has nothing to find absent. */
export const isFirst = (scan: Scan): boolean => Object.values(scan.rowsBefore).every((rows) => rows === 0);

/** Takes the positions first, so that whatever the scans miss, the feeds will bring. The twins must be locked. */
export async function startScans(
  tx: Transaction,
  { logger }: Pipeline,
  starts: readonly ScanStart[],
): Promise<void> {
  for (const source of new Set(starts.map(({ twin }) => twin.source))) {
    const own = starts.filter(({ twin }) => twin.source === source);
    const identity = { ...(await source.identity()), address: source.label };
    const restarting = own.filter(({ order }) => order.restarts);
    const positions =
      restarting.length > 0 ? await source.startPositions(restarting.map(({ twin }) => twin.feed)) : [];
    for (const start of own) {
      const { twin, order } = start;
      if (!isSameSource(twin.syncedWith.source, identity))
        throw new TwinError(twin, sourceReplaced(twin.syncedWith.source, identity));
      const level = !order.restarts
        ? 'debug'
        : /^(first copy|resync|the mapping)/.test(order.reason)
          ? 'info'
          : 'warn';
      logger[level]({ twin: twin.name, reason: order.reason }, 'scanning');
      await blaming(twin, () => startScan(tx, start, positions[restarting.indexOf(start)]));
    }
  }
}

async function startScan(
  tx: Transaction,
  { twin, state, order }: ScanStart,
  position: Position | undefined,
): Promise<void> {
  await dropRanges(tx, twin.id);
  const was = position && (await readSyncedWith(tx, twin.id));
  if (was) await retireKeys(tx, twin, was);
  const rowsBefore: Record<string, number> = {};
  const empty: string[] = [];
  for (const output of twin.outputs) {
    const rows = await countRows(tx, output.id);
    rowsBefore[output.spec.name] = rows;
    const isAlone = output.layout.ownsRows && output.coOwners.length === 1;
    if (rows === 0 && isAlone && (await isEmpty(tx, output.layout.table))) empty.push(output.spec.name);
  }
  const { estimatedRows } = twin.selection.relation;
  const scan = {
    reads: order.reads,
    reason: order.reason,
    startedAt: state.now,
    rowsBefore,
    empty,
    estimatedRows,
  };
  await recordScanStart(tx, twin.id, scan, position && { syncedWith: twin.syncedWith, position });
  await addRanges(tx, twin.id, [null]);
}

/** Stored keys mean nothing once they are keys of something else. */
async function retireKeys(tx: Transaction, twin: TwinPlan, was: SyncedWith): Promise<void> {
  const hasNewSourceKey = was.sourceKey !== twin.syncedWith.sourceKey;
  if (hasNewSourceKey) await unpark(tx, twin.id, null);
  for (const { id, spec } of twin.outputs) {
    const [before, now] = [was.targetKeys[spec.name], twin.syncedWith.targetKeys[spec.name]];
    if (before?.table !== now?.table || before?.columns !== now?.columns) await forgetOutput(tx, id);
    // The scan takes these rows over again by their target keys, and what it leaves is removed.
    else if (hasNewSourceKey) await leave(tx, id, null);
  }
}

/** After the last range: withdraws the rows that the scan did not meet, once a read by key confirms it. */
export async function endScan(run: Run, twin: TwinPlan, scan: Scan, session: SourceSession): Promise<void> {
  const { tx } = run;
  const outputs = twin.outputs.map(({ id }) => id);
  if (!isFirst(scan)) {
    for await (const keys of unseenKeys(tx, twin.id, outputs, run.tuning.batchRows)) {
      await applyKeys(run, twin, session, keys);
    }
  }
  await dropForeign(tx, outputs);
  await dropRanges(tx, twin.id);
  await recordScanEnd(tx, twin.id, scan);
}

/** Tables of more rows than this are guarded against losing over half of them. */
const GUARDED_ROWS = 1000;

export const isMassDelete = (before: number, removed: number): boolean =>
  before > GUARDED_ROWS && removed * 2 > before;

export function assertNoMassDelete(
  run: Run,
  twin: TwinPlan,
  table: string,
  before: number,
  removed: number,
): void {
  if (!isMassDelete(before, removed) || run.allows(twin, 'massDelete')) return;
  throw new TwinError(
    twin,
    new TwinsyncError(
      'MASS_DELETE',
      `${removed} of the ${before} rows synced to ${table} are no longer in the source. None was deleted.`,
      `See that the source is the right one and complete. If so, run \`twinsync sync once ${twin.name} --allow-mass-delete\`.`,
    ),
  );
}

export async function guardScanDeletes(
  run: Run,
  twin: TwinPlan,
  output: OutputPlan,
  scan: Scan | null,
): Promise<void> {
  const before = scan?.rowsBefore[output.spec.name] ?? 0;
  if (before > GUARDED_ROWS)
    assertNoMassDelete(run, twin, output.label, before, await countDue(run.tx, output.id));
}
