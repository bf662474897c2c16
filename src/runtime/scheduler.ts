import { asTwinsyncError, reactionTo, type TwinsyncError } from '../common/errors.js';
import { backOffMs, sleep } from '../common/time.js';
import { readTwins, type TwinState } from '../state/twins.js';
import { chosenGroups, errorFor } from '../sync/lifecycle/install.js';
import type { Group } from '../plan/types.js';
import { mappingsDiffer } from '../sync/run.js';
import type { Member } from '../sync/jobs/windows.js';
import { agendaFor } from './agenda.js';
import { type Job, jobId } from './job.js';
import type { Lane } from './lane.js';
import { pollGroups } from './poll.js';
import type { JobQueue } from './queue.js';
import { report, STOP_MS } from './work.js';

/** How often catalogs are read again, to notice new columns and better feeds. */
const REPLAN_MS = 60_000;
/** A run that is to end looks this often, whatever the poll interval. */
const GOAL_CHECK_MS = 100;
const REQUEUE_RANGE_MS = 2000;

/** Says when a run that is to end may end. */
export interface Goal {
  /** Whether the group needs nothing more, or can get no further. */
  isOver(group: Group, states: readonly TwinState[]): boolean;
  /** Told of each failure in a row; throws to give up. */
  failed(error: TwinsyncError, failures: number): void;
}

/** Derives jobs from the state. It keeps nothing that matters, so any number may run, or be killed. */
export class Scheduler {
  /** Why the latest round failed, if it did. */
  failure: TwinsyncError | undefined;
  /** When the latest round ended well. */
  lastRoundAt: number | undefined;
  private readonly queuedAt = new Map<string, number>();
  private wakeUp = new AbortController();
  private isInHaste = false;

  constructor(
    private readonly lane: Lane,
    private readonly queue: JobQueue,
  ) {}

  jobDone(job: Job): void {
    this.queuedAt.delete(jobId(job));
    if (this.isInHaste) this.wakeUp.abort();
  }

  /** Until the signal fires, or the goal is reached. */
  async run(signal: AbortSignal, goal?: Goal): Promise<void> {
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
    goal?.failed(error, failures);
    await report(this.lane, undefined, [], error);
    await sleep(reactionTo(error) === 'retry' ? backOffMs(failures) : STOP_MS, signal);
  }

  /** Gives true once nothing is left to do for the goal. */
  private async round(goal?: Goal): Promise<boolean> {
    const { lane } = this;
    const plan = await lane.plan(goal ? 0 : Date.now() - REPLAN_MS);
    const groups = chosenGroups(plan, lane.intent);
    const ids = groups.flatMap(({ members }) => members.flatMap((name) => plan.ids.get(name) ?? []));
    const states = new Map((await readTwins(lane.pipeline.target, ids)).map((state) => [state.name, state]));
    const statesOf = ({ members }: Group): TwinState[] => members.flatMap((name) => states.get(name) ?? []);
    const open = groups.filter((group) => !goal?.isOver(group, statesOf(group)));
    if (goal && open.length === 0) return true;

    const jobs: Job[] = [];
    const toPoll = new Map<Group, readonly Member[]>();
    for (const group of open) {
      const members = await this.runnable(group, statesOf(group), plan.madeAt);
      if (!members) continue;
      const agenda = agendaFor(group, members, lane.pipeline);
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

  private async runnable(
    group: Group,
    states: readonly TwinState[],
    plannedAt: number,
  ): Promise<Member[] | undefined> {
    const { lane } = this;
    if (states.some(({ stoppedUntil, now }) => (stoppedUntil ?? 0) > now)) return undefined;
    if (group.findings.length > 0) {
      if (plannedAt < Date.now() - STOP_MS) return void (await lane.plan(Date.now()));
      for (const twin of new Set(group.findings.map((finding) => finding.twin))) {
        const error = errorFor(group.findings.filter((finding) => finding.twin === twin));
        const id = states.find(({ name }) => name === twin)?.id;
        if (id === undefined) lane.warnOnce(twin, error);
        else await report(lane, twin, [id], error, true);
      }
      return undefined;
    }
    const members = group.twins.flatMap((twin) => {
      const state = states.find(({ id }) => id === twin.id);
      return state?.currentMapping === twin.currentMapping ? [{ twin, state }] : [];
    });
    if (members.length === group.twins.length) return members;
    lane.warnOnce(group.name, mappingsDiffer(group.name));
    return undefined;
  }

  private async enqueue(jobs: readonly Job[]): Promise<void> {
    const now = Date.now();
    const again = (job: Job): number =>
      job.kind === 'advance' ? this.lane.pipeline.tuning.pollIntervalMs / 2 : REQUEUE_RANGE_MS;
    for (const [id, at] of this.queuedAt) if (at < now - REQUEUE_RANGE_MS) this.queuedAt.delete(id);
    const fresh = jobs.filter((job) => (this.queuedAt.get(jobId(job)) ?? 0) <= now - again(job));
    for (const job of fresh) this.queuedAt.set(jobId(job), now);
    await this.queue.add(fresh);
  }
}
