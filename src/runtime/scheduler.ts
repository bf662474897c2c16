import { asTwinsyncError, reactionTo, type TwinsyncError } from '../common/errors.js';
import { backOffMs, sleep } from '../common/time.js';
import { rewriteWarning } from '../state/rewrites.js';
import { readTwins, type TwinState } from '../state/twins.js';
import type { Group } from '../plan/types.js';
import { mappingsDiffer } from '../sync/errors.js';
import { isStopped, type Member } from '../sync/lifecycle/due.js';
import { errorsByTwin } from '../sync/lifecycle/findings.js';
import { chosenGroups } from '../sync/lifecycle/survey.js';
import { agendaFor } from './agenda.js';
import { type Job, jobId } from './job.js';
import type { DatedPlan, Lane } from './lane.js';
import { PlanWatch } from './plan-watch.js';
import { pollGroups } from './poll.js';
import type { Pulse } from './pulse.js';
import type { JobQueue } from './queue.js';
import { report, STOP_MS } from './work.js';

/** How often a plan is made again, to notice new columns and better feeds. */
const REPLAN_MS = 60_000;
/** A run with a goal does a round at least this often, whatever the poll interval. */
const GOAL_CHECK_MS = 100;
const REQUEUE_RANGE_MS = 2000;
/**
 * Each round reads every twin's state and queues every due job again. Beyond `MANY` twins or jobs, these delays slow
 * that down, so that the jobs have time to run.
 */
const REST_MS_PER_TWIN = 0.4;
const REQUEUE_MS_PER_JOB = 10;
const MANY = 100;
/** Jobs that wait this long while none is being worked on show that no worker is there. */
const UNATTENDED_MS = 5000;

/** Decides when a finite run, such as `sync once`, is over. */
export interface Goal {
  /** Whether the group needs nothing more, or can get no further. */
  isOver(group: Group, states: ReadonlyMap<number, TwinState>): boolean;
  /** Is called after each failed round, with the number of failures in a row. It throws to end the run. */
  failed(error: TwinsyncError, failures: number): void;
}

/** Derives jobs from the state. Nothing in its memory is essential, so several may run, and any may be killed. */
export class Scheduler {
  /** Why the latest round failed, if it did. */
  failure: TwinsyncError | undefined;
  /** When the latest round ended well. */
  lastRoundAt: number | undefined;
  private readonly queuedAt = new Map<string, number>();
  private wakeUp = new AbortController();
  private isInHaste = false;
  private restMs = 0;
  /** A plan that was made before this is out of date. */
  private outdatedAt = 0;
  /** When a worker was last known to be there, or not to be needed. */
  private attendedAt = Date.now();
  private readonly watch: PlanWatch;

  constructor(
    private readonly lane: Lane,
    private readonly queue: JobQueue,
    readonly pulse: Pulse,
  ) {
    this.watch = new PlanWatch(lane);
  }

  jobDone(job: Job): void {
    this.queuedAt.delete(jobId(job));
    this.attendedAt = Date.now();
    if (this.isInHaste) this.wakeUp.abort();
  }

  /** Until the signal fires, or the goal is reached. */
  run(signal: AbortSignal, goal?: Goal): Promise<void> {
    return this.pulse.during(() => this.repeat(signal, goal));
  }

  private async repeat(signal: AbortSignal, goal?: Goal): Promise<void> {
    const wake = (): void => this.wakeUp.abort();
    signal.addEventListener('abort', wake);
    try {
      for (let failures = 0; !signal.aborted;) {
        this.wakeUp = new AbortController();
        const started = Date.now();
        try {
          if (await this.round(goal)) return;
          [failures, this.failure, this.lastRoundAt] = [0, undefined, Date.now()];
          const interval = Math.min(
            this.lane.pipeline.tuning.pollIntervalMs,
            goal ? GOAL_CHECK_MS : Infinity,
          );
          if (this.restMs > 0) await sleep(this.restMs, signal);
          await sleep(Math.max(0, started + interval - Date.now()), this.wakeUp.signal);
        } catch (thrown) {
          await this.fail(asTwinsyncError(thrown), ++failures, signal, goal);
        }
      }
    } finally {
      signal.removeEventListener('abort', wake);
    }
  }

  private async fail(
    error: TwinsyncError,
    failures: number,
    signal: AbortSignal,
    goal?: Goal,
  ): Promise<void> {
    if (signal.aborted) return;
    this.failure = error;
    const mayPass = reactionTo(error) === 'retry';
    // The cause may be that the schema twinsync was dropped. Planning again recreates it.
    if (!mayPass) this.outdatedAt = Date.now();
    goal?.failed(error, failures);
    await report(this.lane, undefined, [], error);
    await this.pulse.advance([]);
    await sleep(mayPass || failures === 1 ? backOffMs(failures) : STOP_MS, signal);
  }

  /** Gives true once nothing is left to do for the goal. */
  private async round(goal?: Goal): Promise<boolean> {
    const { lane } = this;
    if (!goal) await lane.refresh(REPLAN_MS);
    const plan = await lane.plan(this.outdatedAt);
    const groups = chosenGroups(plan, lane.intent);
    const ids = groups.flatMap(({ members }) => members.flatMap((name) => plan.ids.get(name) ?? []));
    const states = new Map((await readTwins(lane.pipeline.target, ids)).map((state) => [state.id, state]));
    this.restMs = Math.max(0, ids.length - MANY) * REST_MS_PER_TWIN;
    if (await this.watch.isOutOfDate(plan, states)) {
      this.outdatedAt = Date.now();
      return false;
    }
    await this.account(plan, groups, states);
    // Only a daemon logs these warnings, since a run with a goal returns them in its result.
    for (const { name, rewritten } of goal ? [] : groups.flatMap(({ twins }) => twins))
      for (const column of rewritten) lane.warnOnce(name, rewriteWarning(column));
    const open = groups.filter((group) => !goal?.isOver(group, states));
    if (goal && open.length === 0) return true;

    const jobs: Job[] = [];
    const toPoll = new Map<Group, readonly Member[]>();
    for (const group of open) {
      const agenda = agendaFor(group, states, lane.pipeline);
      jobs.push(...agenda.jobs);
      if (agenda.toPoll.length > 0) toPoll.set(group, agenda.toPoll);
    }
    this.isInHaste =
      goal !== undefined ||
      [...states.values()].some(({ scan, position }) => scan !== null || position === null);
    await this.enqueue(jobs);
    const tenant = lane.pipeline.tenant.name;
    const changed = await pollGroups(lane.pipeline.target, toPoll);
    await this.enqueue(changed.map(({ name }) => ({ kind: 'advance', tenant, twin: name })));
    return false;
  }

  /** Puts the twins that this process advances in its heartbeat, and reports why the others cannot run. */
  private async account(
    plan: DatedPlan,
    groups: readonly Group[],
    states: ReadonlyMap<number, TwinState>,
  ): Promise<void> {
    const { lane } = this;
    for (const [twin, error] of groups.flatMap((group) => [...errorsByTwin(group)])) {
      const state = states.get(plan.ids.get(twin) ?? 0);
      if (!state) lane.warnOnce(twin, error);
      else if (!isStopped(state)) await report(lane, twin, [state.id], error, true);
    }
    const own = groups
      .flatMap(({ twins }) => twins)
      .filter(({ id, name, currentMapping }) => {
        const isCurrent = states.get(id)?.currentMapping === currentMapping;
        if (!isCurrent) lane.warnOnce(name, mappingsDiffer(name));
        return isCurrent;
      });
    await this.pulse.advance((await this.isAttended()) ? own.map(({ id }) => id) : []);
  }

  /** Whether some worker takes the jobs. The queue is asked only if jobs were queued and none has finished lately. */
  private async isAttended(): Promise<boolean> {
    const now = Date.now();
    if (this.queuedAt.size === 0) this.attendedAt = now;
    if (now < this.attendedAt + UNATTENDED_MS / 2) return true;
    const { waiting, active } = await this.queue.depth();
    if (waiting === 0 || active > 0) this.attendedAt = now;
    return now < this.attendedAt + UNATTENDED_MS;
  }

  private async enqueue(jobs: readonly Job[]): Promise<void> {
    const now = Date.now();
    const backlogMs = Math.max(0, this.queuedAt.size - MANY) * REQUEUE_MS_PER_JOB;
    const again = (job: Job): number =>
      Math.max(
        backlogMs,
        job.kind === 'advance' ? this.lane.pipeline.tuning.pollIntervalMs / 2 : REQUEUE_RANGE_MS,
      );
    for (const [id, at] of this.queuedAt)
      if (at < now - Math.max(backlogMs, REQUEUE_RANGE_MS)) this.queuedAt.delete(id);
    const fresh = jobs.filter((job) => (this.queuedAt.get(jobId(job)) ?? 0) <= now - again(job));
    for (const job of fresh) this.queuedAt.set(jobId(job), now);
    await this.queue.add(fresh);
  }
}
