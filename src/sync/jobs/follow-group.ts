import { TwinsyncError } from '../../common/errors.js';
import type { SourceSession, WindowPart } from '../../source/types.js';
import { requeueBlockers, requeueRematched } from '../../state/links.js';
import { dueKeys, wakeAll } from '../../state/parked.js';
import { type Advance, lockTwins, recordAdvances } from '../../state/twins.js';
import { applyDeletes, applyKeys, applyRows } from '../apply/index.js';
import { restart, scanDue, type ScanOrder } from '../lifecycle/due.js';
import type { Pipeline } from '../../plan/pipeline.js';
import { isKeyless } from '../../plan/source-side.js';
import type { Group, TwinPlan } from '../../plan/types.js';
import { assertCurrent, blaming, Run } from '../run.js';
import { endScan, guardScanDeletes, type ScanStart, startScans } from './scans.js';
import { giveUp, settle } from '../finish/index.js';
import { parkBlockedRows, type SweepMode, type Swept } from '../finish/deletes.js';
import { type Member, type Reading, withWindows } from './windows.js';

type Following = Reading & { readonly part: WindowPart };

/** Reading rows again can ask for more to be read again; what is left after these rounds waits for the next job. */
const REQUEUE_ROUNDS = 10;

/**
 * Takes a group one step on, in one transaction: ends the scans that are complete, applies one window of changes,
 * retries parked rows, and starts the scans that are due. The locks are taken before the source is read.
 */
export async function followGroup(pipeline: Pipeline, group: Group, planIsFresh: boolean): Promise<void> {
  await pipeline.target.transaction(async (tx) => {
    const states = await lockTwins(
      tx,
      group.twins.map(({ id }) => id),
    );
    const members = group.twins.map((twin): Member => {
      const state = states.find(({ id }) => id === twin.id);
      assertCurrent(twin, state);
      return { twin, state };
    });
    const starts = members.flatMap((member): ScanStart[] => {
      const order = scanDue(member.twin, member.state, pipeline.tuning);
      return order ? [{ ...member, order }] : [];
    });
    // Scans end together, so that absent children go with their absent parents.
    const scansEnd =
      !starts.some(({ order }) => order.restarts) &&
      states.every((state) => state.pendingRanges.length === 0);
    const flowing = members.filter(
      ({ twin, state }) => (!state.scan || scansEnd) && !starts.some((start) => start.twin === twin),
    );
    const feedChanged = starts.some(
      ({ twin, state }) => state.position && state.position.feed !== twin.feed.kind,
    );
    if (feedChanged) assertFresh(planIsFresh);

    if (flowing.length > 0) {
      const run = await Run.begin(tx, pipeline.tuning, states);
      const advances = await withWindows(flowing, (readings) => {
        for (const { twin, state, part } of readings)
          if ('lost' in part) starts.push({ twin, state, order: restart(part.lost) });
        const following = readings.filter((reading): reading is Following => !('lost' in reading.part));
        if (following.length < readings.length) assertFresh(planIsFresh);
        return follow(run, group, following);
      });
      await recordAdvances(tx, advances);
      starts.push(...keylessRetries(run, flowing));
      await run.finish();
    }
    await startScans(tx, pipeline, starts);
  });
}

const FOR_PARENTS: ScanOrder = { reads: 'rows', reason: 'parents have arrived', restarts: false };

/** Rows with no key cannot be retried one by one, so their table is read once more after its parents are in. */
function keylessRetries(run: Run, members: readonly Member[]): ScanStart[] {
  if (!run.mayHaveParked || run.rowsWritten === 0) return [];
  return members
    .filter(
      ({ twin, state }) => isKeyless(twin.spec) && state.scan && state.scan.reason !== FOR_PARENTS.reason,
    )
    .map((member) => ({ ...member, order: FOR_PARENTS }));
}

/** A feed that is gone or new may be news to this process alone; a plan made now decides. */
function assertFresh(planIsFresh: boolean): void {
  if (!planIsFresh)
    throw new TwinsyncError(
      'SOURCE_SCHEMA_CHANGED',
      "The source's feeds have changed.",
      'It is planned again.',
    );
}

async function follow(run: Run, group: Group, readings: readonly Following[]): Promise<Advance[]> {
  if (readings.length === 0) return [];
  const twins = readings.map(({ twin }) => twin);
  if (readings.some(({ state }) => state.scan))
    await wakeAll(
      run.tx,
      twins.map(({ id }) => id),
      'curable',
    );
  for (const reading of readings) await blaming(reading.twin, () => applyChanges(run, reading));

  const scans = new Map(readings.map(({ twin, state }) => [twin, state.scan]));
  const sweeping: SweepMode = {
    guard: (twin, output) => guardScanDeletes(run, twin, output, scans.get(twin) ?? null),
  };
  let swept = await settle(run, twins, sweeping);
  for (let round = 0, before = -1; ; round++) {
    await requeueChildren(run, group, twins, run.rowsWritten > before ? swept.blocked : []);
    if (!run.requeued || round === REQUEUE_ROUNDS) break;
    [run.requeued, before] = [false, run.rowsWritten];
    for (const reading of readings) await blaming(reading.twin, () => retryParked(run, reading));
    swept = await settle(run, twins, sweeping);
  }
  await giveUp(run);
  await parkBlockedRows(run, swept);
  await assertSourcesUnchanged(run, readings);

  return readings.map(({ twin, state, part }) => ({
    id: twin.id,
    position: part.next,
    syncedAt: twin.feed.kind === 'scan' ? (state.scan?.startedAt ?? null) : state.now,
  }));
}

/** Marks for reading again the children that may belong to other parents by now. */
async function requeueChildren(
  run: Run,
  group: Group,
  twins: readonly TwinPlan[],
  blocked: Swept['blocked'],
): Promise<void> {
  const children = twins.flatMap(({ outputs }) => outputs.map(({ id }) => id));
  run.noteRequeued(
    await requeueRematched(
      run.tx,
      group.twins.flatMap(({ outputs }) => outputs),
      children,
    ),
  );
  for (const { output } of blocked) {
    for (const link of output.links) run.noteRequeued(await requeueBlockers(run.tx, output, link));
  }
}

async function applyChanges(run: Run, reading: Following): Promise<void> {
  const { twin, state, session, part } = reading;
  if (state.scan) await endScan(run, twin, state.scan, session);
  for await (const { rows, deletedKeys } of part.changes()) {
    await applyDeletes(run, twin, deletedKeys.map(twin.keyOf));
    await applyRows(run, twin, rows);
  }
  await retryParked(run, reading);
}

/** A retry reads the row again, so it cannot bring back an old value. */
async function retryParked(run: Run, { twin, session }: Following): Promise<void> {
  if (!run.mayHaveParked) return;
  for await (const keys of dueKeys(run.tx, twin.id, run.tuning.batchRows))
    await applyKeys(run, twin, session, keys);
}

/** A column that changed its type under a read may have been cast with loss. */
async function assertSourcesUnchanged(run: Run, readings: readonly Following[]): Promise<void> {
  const read = readings.filter(({ twin }) => run.countsOf(twin).read);
  for (const session of new Set<SourceSession>(read.map((reading) => reading.session))) {
    await session.assertUnchanged(
      read.filter((one) => one.session === session).map(({ twin }) => twin.selection),
    );
  }
}
