import { asTwinsyncError, type Problem, reactionTo, type TwinsyncError } from '../common/errors.js';
import { wakeAll } from '../state/parked.js';
import { readRecords, type TwinRecord } from '../state/status.js';
import { recordProblem, requestCatchUp, requestResync, type TwinState } from '../state/twins.js';
import { hasCaughtUp } from '../sync/lifecycle/due.js';
import type { Group } from '../plan/types.js';
import { chosenGroups, errorFor, isNamed } from '../sync/lifecycle/install.js';
import { mappingsDiffer } from '../sync/run.js';
import type { Engine, Track } from './engine.js';
import { STOP_MS } from './work.js';

/** About half a minute of back-off. A run that is to end does not wait out a longer outage. */
const MAX_FAILURES = 10;

export interface Outcome {
  readonly before: TwinRecord | undefined;
  readonly after: TwinRecord;
  /** Why it has not caught up. */
  readonly problem: Problem | undefined;
}

/** The daemon's own scheduler and workers, stopped once the target has all that the source had at the start. */
export async function catchUp(engine: Engine, { lane, scheduler }: Track): Promise<Outcome[]> {
  const { pipeline, intent } = lane;
  const plan = await engine.gate.pass(() => lane.plan());
  const groups = chosenGroups(plan, intent);
  const twins = groups.flatMap((group) => (group.findings.length === 0 ? group.twins : []));
  const before = await readRecords(pipeline.target, pipeline.tenant.name);
  const problems = new Map<string, Problem>();

  for (const source of new Set(twins.map((twin) => twin.source))) {
    await source
      .settle(
        twins.filter((twin) => twin.source === source).map(({ feed }) => feed),
        engine.signal,
      )
      .catch((error: unknown) => {
        for (const twin of twins)
          if (twin.source === source && twin.feed.kind === 'cdc')
            problems.set(twin.name, asTwinsyncError(error).toJSON());
      });
  }
  const moment = await pipeline.target.transaction(async (tx) => {
    if (twins.length === 0) return 0;
    const ids = twins.map(({ id }) => id);
    const now = await requestCatchUp(tx, ids, intent.request?.allow ?? []);
    if (intent.request?.resync)
      await requestResync(
        tx,
        twins.flatMap(({ id, name }) => (isNamed(intent, name) ? [id] : [])),
      );
    await wakeAll(tx, ids, 'all');
    return now;
  });

  const over = new Set<string>();
  const isOver = (group: Group, states: readonly TwinState[]): boolean => {
    if (over.has(group.name)) return true;
    for (const [twin, problem] of obstacles(group, states)) problems.set(twin, problem);
    const isStuck = group.members.some((name) => problems.has(name));
    const isDone = (): boolean =>
      group.twins.every((twin) =>
        states.some((state) => state.id === twin.id && hasCaughtUp(twin, state, moment)),
      );
    if (!isStuck && !isDone()) return false;
    group.members.forEach((name) => over.add(name));
    return true;
  };
  const failed = (error: TwinsyncError, failures: number): void => {
    const neverRan = scheduler.lastRoundAt === undefined && error.code === 'QUEUE_UNREACHABLE';
    if (neverRan || failures >= MAX_FAILURES || reactionTo(error) !== 'retry') throw error;
  };
  await scheduler.run(engine.signal, { isOver, failed });
  engine.signal.throwIfAborted();

  for (const { twin } of groups.flatMap((group) => group.findings)) {
    const [id, problem] = [plan.ids.get(twin), problems.get(twin)];
    if (id !== undefined && problem) await recordProblem(pipeline.target, [id], problem, STOP_MS);
  }
  const after = await readRecords(pipeline.target, pipeline.tenant.name);
  return groups.flatMap(({ members }) => {
    const culprit = members.find((name) => problems.has(name));
    return after
      .filter(({ name }) => members.includes(name))
      .map((record) => ({
        before: before.find(({ id }) => id === record.id),
        after: record,
        problem: problems.get(record.name) ?? (culprit === undefined ? undefined : heldUpBy(culprit)),
      }));
  });
}

function obstacles(group: Group, states: readonly TwinState[]): [string, Problem][] {
  if (group.findings.length > 0) {
    return group.findings.map(({ twin }) => [
      twin,
      errorFor(group.findings.filter((one) => one.twin === twin)).toJSON(),
    ]);
  }
  return group.twins.flatMap((twin): [string, Problem][] => {
    const state = states.find(({ id }) => id === twin.id);
    if (state?.currentMapping !== twin.currentMapping)
      return [[twin.name, mappingsDiffer(twin.name).toJSON()]];
    const hasFailed = state.stoppedUntil !== null || state.failures >= MAX_FAILURES;
    return state.problem && hasFailed ? [[twin.name, state.problem]] : [];
  });
}

function heldUpBy(twin: string): Problem {
  return {
    code: 'HELD_UP',
    message: `It advances together with ${twin}, which has stopped.`,
    remedy: `Mend ${twin}.`,
  };
}
