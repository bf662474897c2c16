import { asTwinsyncError, reactionTo, type TwinsyncError } from '../common/errors.js';
import type { Group, TwinPlan } from '../plan/types.js';
import { saveCounts } from '../state/counters.js';
import { clearProblems, recordProblem } from '../state/twins.js';
import { mappingsDiffer, OutdatedPlan, TwinError } from '../sync/errors.js';
import { followGroup } from '../sync/jobs/follow-group.js';
import { scanRange } from '../sync/jobs/scan-range.js';
import { errorsByTwin } from '../sync/lifecycle/findings.js';
import { isLockConflict } from '../target/errors.js';
import type { Job } from './job.js';
import type { DatedPlan, Lane } from './lane.js';
import { beginVerification } from './verification.js';

/** How long a stopped twin waits before it is first tried again. */
export const STOP_MS = 5000;
/** A plan this recent counts as fresh, so that twins which lose their positions together do not each plan again. */
const FRESH_MS = 2000;

const groupOf = (plan: DatedPlan | undefined, job: Job): Group | undefined =>
  plan?.groups.find(({ members }) => members.includes(job.twin));

function twinsOf(plan: DatedPlan | undefined, job: Job): readonly TwinPlan[] {
  const twins = groupOf(plan, job)?.twins ?? [];
  return twins.filter(({ id, name }) => id !== 0 && (job.kind === 'advance' || name === job.twin));
}

/** Runs the job with this plan, and returns the twins that it worked on. */
async function runWith(lane: Lane, plan: DatedPlan, job: Job, started: number): Promise<readonly TwinPlan[]> {
  const [group, twins] = [groupOf(plan, job), twinsOf(plan, job)];
  const [twin] = twins;
  if (!group || !twin) throw (group && errorsByTwin(group).get(job.twin)) ?? mappingsDiffer(job.twin);
  if (job.kind !== 'range')
    return followGroup(lane.pipeline, { ...group, twins }, plan.madeAt >= started - FRESH_MS);
  await scanRange(lane.pipeline, twin, job.range);
  return twins;
}

/** An error that would stop a twin may come from an outdated plan, so the job is tried once more with a new plan. */
async function runPlanned(lane: Lane, job: Job): Promise<readonly TwinPlan[]> {
  const started = Date.now();
  const plan = await lane.plan();
  try {
    return await runWith(lane, plan, job, started);
  } catch (thrown) {
    const error = asTwinsyncError(thrown);
    const mayBeStale =
      error instanceof OutdatedPlan || error.code === 'MAPPINGS_DIFFER' || reactionTo(error) !== 'retry';
    if (!mayBeStale) throw error;
    // A plan from before a change to a table is out of date however recent it is.
    return runWith(lane, await lane.plan(Math.max(started, plan.madeAt + 1)), job, started);
  }
}

/** Whether this process's own settings or mappings caused the failure, so that another process might do the job. */
export function isOwnFault({ leads }: Lane, { code }: TwinsyncError): boolean {
  return code === 'MAPPINGS_DIFFER' || (!leads && /_(LOGIN_FAILED|CERTIFICATE)$/.test(code));
}

/** Does a job and records how it went. It throws only what is worth another attempt. */
export async function work(lane: Lane, job: Job, signal: AbortSignal): Promise<void> {
  if (job.kind === 'verify') return beginVerification(lane, job, signal);
  try {
    const twins = await runPlanned(lane, job);
    await clearProblems(
      lane.pipeline.target,
      twins.map(({ id }) => id),
    );
  } catch (thrown) {
    // The process is stopping. The job has rolled back, and the next scheduler will queue it again.
    if (signal.aborted) return;
    const error = asTwinsyncError(thrown);
    if (isOwnFault(lane, error)) throw error;
    const blamed = error instanceof TwinError ? [error.twin] : twinsOf(lane.current, job);
    await report(
      lane,
      error instanceof TwinError ? error.twin.name : job.twin,
      blamed.map(({ id }) => id),
      error,
    );
    if (reactionTo(error) === 'retry') throw error;
  }
}

/** Logs a failure, and records it where the target can be reached. */
export async function report(
  lane: Lane,
  twin: string | undefined,
  ids: readonly number[],
  error: TwinsyncError,
  stops = reactionTo(error) !== 'retry',
): Promise<void> {
  const { logger, target } = lane.pipeline;
  const stack = error.code === 'INTERNAL' ? { stack: stackOf(error) } : {};
  logger[stops ? 'error' : 'warn']({ twin, code: error.code, remedy: error.remedy, ...stack }, error.message);
  if (ids.length === 0) return;
  try {
    await recordProblem(target, ids, error.toJSON(), stops ? STOP_MS : null, !isLockConflict(error));
    if (!stops) await saveCounts(target, new Map(ids.map((id) => [id, { retries: 1 }])));
  } catch {
    logger.debug({ twin }, 'the failure could not be recorded');
  }
}

function stackOf(error: Error): string | undefined {
  return error.cause instanceof Error ? stackOf(error.cause) : error.stack;
}
