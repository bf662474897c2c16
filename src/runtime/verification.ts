import { asTwinsyncError } from '../common/errors.js';
import { Gate } from '../common/gate.js';
import { sleep } from '../common/time.js';
import { isOpen } from '../model/schedule.js';
import {
  leaseVerification,
  nextToVerify,
  renewVerification,
  saveVerification,
} from '../state/verification.js';
import type { Group } from '../plan/types.js';
import { inspect } from '../verify/subject.js';
import { verifyTwins, withCoOwners } from '../verify/verify.js';
import type { Job } from './job.js';
import type { DatedPlan, Lane } from './lane.js';
import type { JobQueue } from './queue.js';

const LOOK_MS = 1000;
const ignore = (): void => undefined;

/** The engines that are verifying a twin, identified by their abort signals. Each verifies one twin at a time. */
const verifying = new WeakSet<AbortSignal>();

/** Queues the verifications that are due, for as long as `work` runs. */
export async function whileVerifying(
  { lane, queue }: { lane: Lane; queue: JobQueue },
  work: () => Promise<void>,
): Promise<void> {
  const { target, tenant, tuning } = lane.pipeline;
  const intervalMs = tuning.verifyIntervalMs;
  const queueNext = async (): Promise<void> => {
    const groups = lane.current?.groups ?? [];
    const twin = await nextToVerify(
      target,
      groups.flatMap(({ twins }) =>
        twins.flatMap(({ id, spec }) => (isOpen(spec.schedule, Date.now()) ? id : [])),
      ),
      intervalMs,
    );
    if (twin !== undefined) await queue.add([{ kind: 'verify', tenant: tenant.name, twin, intervalMs }]);
  };
  const ending = new AbortController();
  // Failures are ignored here, since the scheduler meets and reports the same ones.
  const repeat = async (ms: number, step: () => Promise<void>): Promise<void> => {
    for (; !ending.signal.aborted; await sleep(ms, ending.signal)) await step().catch(ignore);
  };
  if (intervalMs > 0) void repeat(Math.min(intervalMs, LOOK_MS), queueNext);
  await work().finally(() => ending.abort());
}

/**
 * Starts a twin's verification in the background. It waits for other jobs to bring changes, so it must not occupy a
 * job's slot. A lease in the state keeps it from running twice, and lapses if the process dies.
 */
export async function beginVerification(
  lane: Lane,
  job: Job & { kind: 'verify' },
  signal: AbortSignal,
): Promise<void> {
  const { target, tuning, logger } = lane.pipeline;
  const plan = await lane.plan();
  const group = plan.groups.find(({ twins }) => twins.some(({ name }) => name === job.twin));
  const id = plan.ids.get(job.twin);
  if (!group || id === undefined || verifying.has(signal)) return;
  // This is noted before the lease is awaited, so that another job cannot start meanwhile.
  verifying.add(signal);
  let isLeased = false;
  try {
    isLeased = await leaseVerification(target, id, job.intervalMs, tuning.lockLeaseMs);
  } finally {
    if (!isLeased) verifying.delete(signal);
  }
  if (!isLeased) return;
  const renewal = setInterval(
    () => void renewVerification(target, id, tuning.lockLeaseMs).catch(ignore),
    tuning.lockLeaseMs / 4,
  );
  void verifyAndSave(lane, plan, group, job.twin, signal)
    .catch((thrown: unknown) => {
      const { code, message, remedy } = asTwinsyncError(thrown);
      if (!signal.aborted)
        logger.warn({ twin: job.twin, code, remedy }, `The verification failed. ${message}`);
    })
    .finally(() => {
      clearInterval(renewal);
      verifying.delete(signal);
    });
}

async function verifyAndSave(
  { pipeline }: Lane,
  plan: DatedPlan,
  group: Group,
  name: string,
  signal: AbortSignal,
): Promise<void> {
  const started = performance.now();
  // Only one range is verified at a time, which leaves the other connections free for syncing.
  const inspection = inspect(pipeline, plan, { gate: new Gate(1), signal });
  for (const { findings, problem } of await verifyTwins(
    inspection,
    group,
    withCoOwners(group, (twin) => twin === name),
  )) {
    const { twin, read, counts, changing, damaged } = findings;
    const seconds = Math.round(performance.now() - started) / 1000;
    await saveVerification(pipeline.target, twin.id, { read, ...counts, changing, seconds, problem });
    const details = { twin: twin.name, ...counts };
    const remedy = `Run \`twinsync verify ${twin.name}\` to see them, and add --repair to mend them.`;
    if (problem)
      pipeline.logger.warn(
        { twin: twin.name, code: problem.code, remedy: problem.remedy },
        `The verification failed. ${problem.message}`,
      );
    else if (damaged > 0) pipeline.logger.warn({ ...details, remedy }, 'rows differ from the source');
    else pipeline.logger.debug(details, 'verified');
  }
}
