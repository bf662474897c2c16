import { setMaxListeners } from 'node:events';
import { TwinsyncError } from '../common/errors.js';
import { Gate } from '../common/gate.js';
import type { Logger } from '../common/log.js';
import { required } from '../common/required.js';
import type { TwinSpec } from '../model/spec.js';
import type { Settings } from '../settings/types.js';
import { hashOf } from '../plan/synced-with.js';
import { mappingHashOf } from '../plan/twin.js';
import { mappingsDiffer } from '../sync/errors.js';
import type { Intent } from '../sync/lifecycle/survey.js';
import type { Target } from '../target/connection.js';
import { Databases } from './databases.js';
import type { Job } from './job.js';
import { Lane } from './lane.js';
import { Pulse } from './pulse.js';
import { loadBackend } from './queue-backend.js';
import { JobQueue } from './queue.js';
import { Scheduler } from './scheduler.js';
import { isOwnFault, work } from './work.js';

/** How long a process stops taking jobs after its own settings or mappings made one fail, so that others get it. */
const STAND_ASIDE_MS = 5000;
/** BullMQ is loaded after this delay, so that loading overlaps with the wait for the source's catalog. */
const LOAD_QUEUE_MS = 700;

export interface Track {
  readonly lane: Lane;
  readonly queue: JobQueue;
  readonly scheduler: Scheduler;
}

export interface Role extends Intent {
  /** Whether it makes its mappings the current ones and schedules, or only takes jobs. */
  readonly leads: boolean;
  /** The process ends once it has caught up, so other processes must not wait for it to bring later changes. */
  readonly runsOnce?: boolean;
}

/** A process's databases, queues and workers. Each target has its own queue, so one outage spares the others. */
export class Engine {
  readonly tracks: readonly Track[];
  readonly queues = new Map<Target, JobQueue>();
  /** Bounds the jobs of all queues together. */
  readonly gate: Gate;
  private readonly databases: Databases;
  private readonly stopping = new AbortController();

  constructor(settings: Settings, specs: readonly TwinSpec[], logger: Logger, role: Role) {
    this.gate = new Gate(settings.tuning.concurrency);
    this.databases = new Databases(settings, specs, logger);
    setMaxListeners(0, this.stopping.signal);
    setTimeout(() => void loadBackend().catch(() => undefined), LOAD_QUEUE_MS).unref();
    this.tracks = this.databases.pipelines.map((pipeline) => {
      const { target } = pipeline;
      if (!this.queues.has(target)) {
        const run = (job: Job): Promise<void> => this.run(target, job, logger);
        const done = (job: Job): void => this.trackOf(target, job)?.scheduler.jobDone(job);
        this.queues.set(
          target,
          new JobQueue(
            target,
            settings,
            logger,
            { run, done },
            hashOf(pipeline.specs.map(mappingHashOf).sort()),
          ),
        );
      }
      const queue = required(this.queues.get(target), 'a queue');
      const lane = new Lane(pipeline, role, role.leads);
      return { lane, queue, scheduler: new Scheduler(lane, queue, new Pulse(target, !role.runsOnce)) };
    });
  }

  get signal(): AbortSignal {
    return this.stopping.signal;
  }

  /** Rolls back what is under way, and lets go of every connection. */
  async close(): Promise<void> {
    this.stopping.abort();
    await Promise.all([this.databases.close(), ...[...this.queues.values()].map((queue) => queue.close())]);
  }

  private trackOf(target: Target, { tenant }: Job): Track | undefined {
    return this.tracks.find(
      ({ lane: { pipeline } }) => pipeline.target === target && pipeline.tenant.name === tenant,
    );
  }

  private async run(target: Target, job: Job, logger: Logger): Promise<void> {
    const track = this.trackOf(target, job);
    // A run for other tenants may share this queue.
    if (!track) throw mappingsDiffer(job.twin);
    // The job's twin is not in these mappings. Earlier mappings may have left the job on the queue.
    if (!track.lane.pipeline.specs.some(({ name }) => name === job.twin)) return;
    try {
      await this.gate.pass(() => work(track.lane, job, this.signal));
    } catch (error) {
      if (error instanceof TwinsyncError && isOwnFault(track.lane, error)) {
        logger.warn({ twin: job.twin, code: error.code, remedy: error.remedy }, error.message);
        await track.queue.standAside(STAND_ASIDE_MS);
      }
      throw error;
    }
  }
}
