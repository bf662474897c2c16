import { groupBy } from '../../common/group-by.js';
import type { Pipeline } from '../../plan/pipeline.js';
import { isKeyless } from '../../plan/source-side.js';
import type { Group, TwinPlan } from '../../plan/types.js';
import type { WindowOptions, WindowPart } from '../../source/types.js';
import { recordCost } from '../../state/costs.js';
import { dropForeign } from '../../state/pending-deletes.js';
import { countParked } from '../../state/survey.js';
import { lockTwins, recordAdvances } from '../../state/twins.js';
import { isOutOfLocks } from '../../target/errors.js';
import { idsOf } from '../apply/identity.js';
import { applyChanges } from '../apply/index.js';
import { blaming, mappingsDiffer, OutdatedPlan } from '../errors.js';
import { finishWindow } from '../finish/index.js';
import { deletesMuch } from '../finish/reloads.js';
import {
  isOutdated,
  isResting,
  isScanning,
  type Member,
  needsDecision,
  runnable,
  scanDue,
} from '../lifecycle/due.js';
import { beginRun, endRun, type Run } from '../run.js';
import { reconsider, type Restarting, restartTwins } from './restart.js';
import { endScan, startScan } from './scans.js';
import { type Reading, withWindows } from './windows.js';

type Following = Reading & { readonly part: WindowPart };

interface StepOptions extends WindowOptions {
  /** True if the plan is recent enough to show whether a feed has been switched on or off. */
  readonly planIsFresh: boolean;
  /** Limits the step to these twins of the group. */
  readonly twins?: readonly TwinPlan[];
}

interface Step {
  /** The twins that it took on. */
  readonly twins: readonly TwinPlan[];
  /** True if the step ended with more of a backlog still to read. */
  readonly hasMore: boolean;
}

/** Steps of one size might never catch up with a busy source, so after this many they double. */
const STEPS_OF_A_SIZE = 8;

/**
 * Thrown when one step of a backlog deletes many rows. A later step may insert them again, and they would lose their
 * ids, so the backlog is applied in one transaction instead.
 */
class MayBeReload extends Error {}

/** Brings a group up to now, in several steps where a backlog is long. Gives the twins that it took on. */
export async function followGroup(
  pipeline: Pipeline,
  group: Group,
  planIsFresh: boolean,
): Promise<TwinPlan[]> {
  const taken = new Set<TwinPlan>();
  for (let steps = 0; ; steps++) {
    const stepScale = 2 ** Math.floor(steps / STEPS_OF_A_SIZE);
    const { twins, hasMore } = await takeStep(pipeline, group, {
      planIsFresh: planIsFresh && steps === 0,
      inSteps: true,
      stepScale,
    });
    for (const twin of twins) taken.add(twin);
    if (!hasMore) return [...taken];
  }
}

/**
 * In one transaction: ends the scans that are complete, applies one window of changes, retries parked rows, and starts
 * the scans that are due.
 */
async function takeStep(pipeline: Pipeline, group: Group, options: StepOptions): Promise<Step> {
  const { twins = group.twins } = options;
  try {
    return await pipeline.target.transaction(async (tx) => {
      // The locks are taken before the source is read, so a late job cannot write older data over newer.
      const states = await lockTwins(
        tx,
        group.twins.map(({ id }) => id),
      );
      if (!twins.some((twin) => states.some((state) => state.currentMapping === twin.currentMapping)))
        throw mappingsDiffer(group.name);
      const members = runnable(twins, new Map(states.map((state) => [state.id, state])));
      if (members.some(isOutdated)) throw new OutdatedPlan();
      const working = members.filter((member) => !isResting(member, pipeline.tuning));
      return step(await beginRun(tx, pipeline.tuning, group.twins, states), pipeline, working, options);
    });
  } catch (error) {
    if (error instanceof MayBeReload) return takeStep(pipeline, group, { ...options, inSteps: false });
    if (!isOutOfLocks(error) || twins.length === 1) throw error;
    pipeline.logger.warn(
      { twin: group.name, remedy: 'Raise max_locks_per_transaction in the target.' },
      'Too many tables changed at once for one transaction, so readers may see part of a source transaction.',
    );
    const half = twins.length >> 1;
    const first = await takeStep(pipeline, group, { ...options, twins: twins.slice(0, half) });
    const second = await takeStep(pipeline, group, { ...options, twins: twins.slice(half) });
    return { twins: [...first.twins, ...second.twins], hasMore: first.hasMore || second.hasMore };
  }
}

async function step(
  run: Run,
  { logger }: Pipeline,
  members: readonly Member[],
  options: StepOptions,
): Promise<Step> {
  const restarting: Restarting[] = [];
  const note = (restart: Restarting | undefined): void => {
    // This process's plan may be stale about which feeds exist, so a lost position is acted on only with a fresh plan.
    if (restart?.lost && !options.planIsFresh) throw new OutdatedPlan();
    if (restart) restarting.push(restart);
  };
  for (const member of members.filter(needsDecision)) note(await reconsider(run, member));
  const restarts = new Set(restarting.map(({ twin }) => twin));
  const going = members.filter(({ twin }) => !restarts.has(twin));
  const due = new Map(going.map((member) => [member, scanDue(member, run.tuning)]));
  // A group's scans end together, so that deleted children are removed in the same transaction as their parents.
  const scansEnd = restarts.size === 0 && !members.some(isScanning);
  const flowing = going.filter((member) => {
    const { scan, pendingRanges } = member.state;
    return scan ? scansEnd && pendingRanges.length === 0 : !due.get(member);
  });

  const followed = await withWindows(
    flowing,
    async (readings) => {
      for (const { part, ...member } of readings)
        if ('lost' in part) note(await reconsider(run, member, part));
      const following = readings.filter((reading): reading is Following => !('lost' in reading.part));
      // A twin that has lost its position needs a scan, so the other twins' scans must wait to end with it.
      const waits = following.length < readings.length;
      return follow(
        run,
        following.filter(({ state }) => !(waits && state.scan)),
      );
    },
    options,
  );
  for (const member of followed)
    if (await needsParents(run, member)) await startScan(run, member.twin, FOR_PARENTS);
  for (const [{ twin }, order] of due) {
    if (!order) continue;
    logger.debug({ twin: twin.name, reason: order.reason }, 'scanning');
    await blaming(twin, () => startScan(run, twin, order));
  }
  if (restarting.length > 0) await restartTwins(run, logger, restarting);

  const touched = members.filter((member) => needsDecision(member) || run.tally.byTwin.has(member.twin.id));
  await endRun(
    run,
    touched.map(({ twin }) => twin),
  );
  const taken = [...followed, ...restarting, ...going.filter((member) => due.get(member))];
  return { twins: taken.map(({ twin }) => twin), hasMore: followed.some(({ part }) => part.hasMore) };
}

const FOR_PARENTS = { reads: 'rows', reason: 'parents have arrived' } as const;

/** Rows with no key cannot be retried one by one, so their table is read once more after its parents are in. */
async function needsParents({ tx, tally }: Run, { twin, state: { scan } }: Member): Promise<boolean> {
  if (!isKeyless(twin.spec) || !scan || scan.reason === FOR_PARENTS.reason) return false;
  return tally.total('inserted', 'updated') > 0 && (await countParked(tx, twin.id)) > 0;
}

async function follow(run: Run, readings: readonly Following[]): Promise<readonly Following[]> {
  if (readings.length === 0) return [];
  for (const { twin, state, session, part } of readings) {
    let [deleted, written] = [0, 0];
    await blaming(twin, async () => {
      if (state.scan) await endScan(run, twin, state.scan, session);
      for await (const batch of part.changes()) {
        await applyChanges(run, twin, batch);
        [deleted, written] = [deleted + batch.deletedKeys.length, written + batch.rows.length];
      }
    });
    const seconds = session.secondsSpentOn(twin.selection);
    if (twin.feed.looksAtEveryRow && seconds > 0) await recordCost(run.tx, twin.id, 'look', seconds);
    if (part.hasMore && (await deletesMuch(run, twin, deleted, written))) throw new MayBeReload();
  }
  await finishWindow(run, new Map(readings.map(({ twin, session }) => [twin, session])));
  for (const { twin, session } of readings) {
    const sourceSeconds = session.secondsSpentOn(twin.selection);
    if (sourceSeconds > 0) run.tally.add(twin, { sourceSeconds });
  }
  const scanned = readings.flatMap(({ twin, state }) => (state.scan ? idsOf(twin.outputs) : []));
  if (scanned.length > 0) await dropForeign(run.tx, scanned);

  // A column that changed its type under a read may have been cast with loss.
  const read = readings.filter(({ twin }) => run.tally.of(twin).read ?? run.tally.of(twin).reread);
  for (const [session, own] of groupBy(read, (reading) => reading.session))
    await session.assertUnchanged(own.map(({ twin }) => twin.selection));

  await recordAdvances(
    run.tx,
    readings.map(({ twin, state, part }) => ({
      id: twin.id,
      position: part.next,
      syncedAt: part.hasMore ? null : twin.feed.kind === 'scan' ? (state.scan?.startedAt ?? null) : state.now,
    })),
  );
  return readings;
}
