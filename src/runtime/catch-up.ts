import { asTwinsyncError, type Problem, reactionTo, TwinsyncError } from '../common/errors.js';
import { groupBy } from '../common/group-by.js';
import { sleep } from '../common/time.js';
import type { Group } from '../plan/types.js';
import { wakeAll } from '../state/parked.js';
import { readRecords, type TwinRecord } from '../state/status.js';
import { requestCatchUp, requestResync, type TwinState } from '../state/twins.js';
import { mappingsDiffer, paused } from '../sync/errors.js';
import { hasCaughtUp } from '../sync/lifecycle/due.js';
import { errorsByTwin } from '../sync/lifecycle/findings.js';
import { chosenGroups, isNamed } from '../sync/lifecycle/survey.js';
import { isLockConflict } from '../target/errors.js';
import type { Engine, Track } from './engine.js';
import type { DatedPlan, Lane } from './lane.js';

const LOCK_WAIT_MS = 500;
/** `sync once` gives up after this many failures in a row, which take about half a minute of back-off. */
const MAX_FAILURES = 10;

export interface Outcome {
  readonly before: TwinRecord | undefined;
  readonly after: TwinRecord;
  /** Why it has not caught up. */
  readonly problem: Problem | undefined;
}

/** Runs the daemon's scheduler and workers until the target has everything that the source had at the start. */
export async function catchUp(engine: Engine, { lane, scheduler }: Track): Promise<Outcome[]> {
  const { pipeline, intent } = lane;
  const { target, tenant } = pipeline;
  const groups = chosenGroups(await planPatiently(engine, lane), intent);
  const twins = groups.flatMap((group) => group.twins);
  const before = new Map((await readRecords(target, tenant.name)).map((record) => [record.id, record]));
  const problems = new Map<string, Problem>();

  for (const [source, own] of groupBy(twins, (twin) => twin.source)) {
    await source
      .awaitCapture(
        own.map(({ feed }) => feed),
        engine.signal,
      )
      .catch((error: unknown) => {
        for (const { name, feed } of own)
          if (feed.kind === 'cdc') problems.set(name, asTwinsyncError(error).toJSON());
      });
  }
  const moment = await target.patiently(async (tx) => {
    if (twins.length === 0) return 0;
    const ids = twins.map(({ id }) => id);
    const named = twins.flatMap(({ id, name }) => (isNamed(intent, name) ? [id] : []));
    const now = await requestCatchUp(tx, ids);
    if (intent.allow?.length) await scheduler.pulse.allow(tx, intent.allow, named);
    if (intent.resync) await requestResync(tx, named);
    await wakeAll(tx, ids, 'all');
    return now;
  });

  const done = new Set<string>();
  const isOver = (group: Group, states: ReadonlyMap<number, TwinState>): boolean => {
    for (const [twin, problem] of obstacles(group, states)) if (!done.has(twin)) problems.set(twin, problem);
    const left = group.twins.filter((twin) => {
      const state = states.get(twin.id);
      return !problems.has(twin.name) && !(state && hasCaughtUp({ twin, state }, moment));
    });
    if (left.length === 0) for (const name of group.members) done.add(name);
    return group.members.every((name) => done.has(name));
  };
  const failed = (error: TwinsyncError, failures: number): void => {
    const neverRan = scheduler.lastRoundAt === undefined && error.code === 'QUEUE_UNREACHABLE';
    if (neverRan || failures >= MAX_FAILURES || reactionTo(error) !== 'retry') throw error;
  };
  await scheduler.run(engine.signal, { isOver, failed });
  engine.signal.throwIfAborted();

  const after = new Map((await readRecords(target, tenant.name)).map((record) => [record.name, record]));
  return groups.flatMap(({ members }) =>
    members.toSorted().flatMap((name) => {
      const [record, problem] = [after.get(name), problems.get(name)];
      // A twin that has never run has no record to report its problem in.
      if (!record && problem) throw new TwinsyncError(problem.code, problem.message, problem.remedy);
      return record ? { before: before.get(record.id), after: record, problem } : [];
    }),
  );
}

/** Makes a plan, and retries for as long as another session's lock keeps a table from being created or extended. */
async function planPatiently({ gate, signal }: Engine, lane: Lane): Promise<DatedPlan> {
  for (let since = 0; ; since = Date.now()) {
    const plan = await gate.pass(() => lane.plan(since));
    const findings = chosenGroups(plan, lane.intent).flatMap((group) => group.findings);
    const locked = findings.find(({ error }) => isLockConflict(error));
    if (!locked) return plan;
    lane.warnOnce(locked.twin, {
      message: 'Waiting for a lock in the target, to change a table.',
      remedy: locked.error.remedy,
    });
    await sleep(LOCK_WAIT_MS, signal);
    signal.throwIfAborted();
  }
}

function obstacles(group: Group, states: ReadonlyMap<number, TwinState>): [string, Problem][] {
  const found = [...errorsByTwin(group)].map(([twin, error]): [string, Problem] => [twin, error.toJSON()]);
  for (const { id, name, currentMapping } of group.twins) {
    const state = states.get(id);
    if (state?.currentMapping !== currentMapping) found.push([name, mappingsDiffer(name).toJSON()]);
    else if (state.isPaused) found.push([name, paused(name).toJSON()]);
    else if (state.problem && (state.stoppedUntil !== null || state.failures >= MAX_FAILURES))
      found.push([name, state.problem]);
  }
  return found;
}
