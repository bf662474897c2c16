import { asTwinsyncError, reactionTo, type TwinsyncError } from '../common/errors.js';
import { saveCounts } from '../state/counters.js';
import { clearProblems, recordProblem } from '../state/twins.js';
import { followGroup } from '../sync/jobs/follow-group.js';
import type { Group } from '../plan/types.js';
import { errorFor } from '../sync/lifecycle/install.js';
import { scanRange } from '../sync/jobs/scan-range.js';
import { mappingsDiffer, TwinError } from '../sync/run.js';
import type { Job } from './job.js';
import type { DatedPlan, Lane } from './lane.js';
import { beginVerification } from './verification.js';

/** How long a stopped twin waits before it is first tried again. */
export const STOP_MS = 5000;
/** Twins that all lose their positions at once share a plan that is this recent. */
const FRESH_MS = 2000;

const groupOf = ({ groups }: DatedPlan, job: Job): Group | undefined =>
  groups.find(({ members }) => members.includes(job.twin));

function idsFor(plan: DatedPlan | undefined, job: Job): number[] {
  const names = job.kind === 'advance' && plan ? (groupOf(plan, job)?.members ?? []) : [job.twin];
  return names.flatMap((name) => plan?.ids.get(name) ?? []);
}

async function runWith(lane: Lane, plan: DatedPlan, job: Job, started: number): Promise<void> {
  const group = groupOf(plan, job);
  if (group && group.findings.length > 0) throw errorFor(group.findings);
  const twin = group?.twins.find(({ name }) => name === job.twin);
  if (!group || !twin || twin.id === 0) throw mappingsDiffer(job.twin);
  if (job.kind === 'range') await scanRange(lane.pipeline, twin, job.range);
  else await followGroup(lane.pipeline, group, plan.madeAt >= started - FRESH_MS);
}

/** Whatever would stop a twin may only mean that the plan is out of date, so a new one gets one more try. */
async function runPlanned(lane: Lane, job: Job): Promise<void> {
  const started = Date.now();
  const plan = await lane.plan();
  try {
    await runWith(lane, plan, job, started);
  } catch (thrown) {
    const error = asTwinsyncError(thrown);
    const mayBeStale = error.code === 'MAPPINGS_DIFFER' || reactionTo(error) !== 'retry';
    if (!mayBeStale || plan.madeAt >= started) throw error;
    await runWith(lane, await lane.plan(started), job, started);
  }
}

/** Does a job and records how it went. It throws only what is worth another attempt. */
export async function work(lane: Lane, job: Job, signal: AbortSignal): Promise<void> {
  if (job.kind === 'verify') return beginVerification(lane, job, signal);
  try {
    await runPlanned(lane, job);
    await clearProblems(lane.pipeline.target, idsFor(lane.current, job));
  } catch (thrown) {
    // It rolled back, and whoever schedules next will find the work undone.
    if (signal.aborted) return;
    const error = asTwinsyncError(thrown);
    if (error.code === 'MAPPINGS_DIFFER') throw error;
    const ids =
      error instanceof TwinError && reactionTo(error) !== 'retry'
        ? [error.twin.id]
        : idsFor(lane.current, job);
    await report(lane, error instanceof TwinError ? error.twin.name : job.twin, ids, error);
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
    await recordProblem(target, ids, error.toJSON(), stops ? STOP_MS : null);
    if (!stops) await saveCounts(target, new Map(ids.map((id) => [id, { retries: 1 }])));
  } catch {
    logger.debug({ twin }, 'the failure could not be recorded');
  }
}

function stackOf(error: Error): string | undefined {
  return error.cause instanceof Error ? stackOf(error.cause) : error.stack;
}
