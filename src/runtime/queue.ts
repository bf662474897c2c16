import { TwinsyncError } from '../common/errors.js';
import type { Logger } from '../common/log.js';
import { backOffMs, within } from '../common/time.js';
import type { Settings } from '../settings/types.js';
import { leaseQueue } from '../state/queues.js';
import type { Target } from '../target/connection.js';
import { type Job, jobId } from './job.js';
import { type Backend, type Consumer, openBackend } from './queue-backend.js';
import { queueError } from './queue-error.js';

export interface JobHandler {
  /** Throwing has BullMQ try the job again after a back-off. */
  run(job: Job): Promise<void>;
  /** The job has left the queue, so the same work can be queued again. */
  done(job: Job): void;
}

export type QueueDepth = Record<'waiting' | 'active' | 'delayed', number>;

interface Connection extends Backend {
  readonly consumer: Consumer;
  readonly name: string;
  leasedAt: number;
  faulty: boolean;
}

/** The attempts at one job. After the last, the scheduler queues the work anew, so retries never end. */
const ATTEMPTS = 10;
/** How soon a killed worker's jobs go to another. If the worker was only slow, a job runs twice, which is harmless. */
const JOB_LOCK_MS = 3000;
const STALL_CHECK_MS = 1000;
const RENEW_LEASE_MS = 3000;
/** Jobs are added in chunks of this size, so that each call ends within the timeout. */
const JOBS_AT_ONCE = 250;
const CLOSE_MS = 2000;
const MAX_TIMEOUT_MS = 15_000;
const ignore = (): void => undefined;

/** One target database's job queue. After any failure it reconnects, and recreates the queue if that was wiped. */
export class JobQueue {
  private connection: Promise<Connection> | undefined;
  private closed = false;
  private readonly timeoutMs: number;

  constructor(
    private readonly target: Target,
    private readonly settings: Pick<Settings, 'redis' | 'tuning'>,
    private readonly logger: Logger,
    private readonly handler: JobHandler,
    /** A hash of the mappings. Only processes with the same hash share a queue. */
    private readonly mappings: string,
  ) {
    this.timeoutMs = Math.min(settings.tuning.silenceTimeoutMs, MAX_TIMEOUT_MS);
  }

  async add(jobs: readonly Job[]): Promise<void> {
    const options = {
      attempts: ATTEMPTS,
      backoff: { type: 'custom' },
      removeOnComplete: true,
      removeOnFail: true,
    };
    // BullMQ runs jobs without a priority first, so `advance` jobs do not wait behind a long copy.
    const bulk = jobs.map((job) => ({
      name: job.kind,
      data: job,
      opts: { ...options, jobId: jobId(job), ...(job.kind !== 'advance' && { priority: 1 }) },
    }));
    do {
      const some = bulk.splice(0, JOBS_AT_ONCE);
      await this.use(async ({ producer }) => (some.length > 0 ? producer.addBulk(some) : undefined));
    } while (bulk.length > 0);
  }

  /** Also proves that the queue answers, and starts taking jobs if this process does not yet. */
  async depth(): Promise<QueueDepth> {
    const counts = await this.use(({ producer }) =>
      producer.getJobCounts('waiting', 'prioritized', 'active', 'delayed'),
    );
    const { waiting = 0, prioritized = 0, active = 0, delayed = 0 } = counts;
    return { waiting: waiting + prioritized, active, delayed };
  }

  /** Leaves the jobs to other workers for a while. */
  async standAside(ms: number): Promise<void> {
    const { consumer } = (await this.connection) ?? {};
    await consumer?.pause(true);
    setTimeout(() => void Promise.resolve(consumer?.resume()).catch(ignore), ms).unref();
  }

  async close(): Promise<void> {
    this.closed = true;
    await this.drop(this.connection, false);
  }

  private async use<Result>(work: (connection: Connection) => Promise<Result>): Promise<Result> {
    if (this.closed) throw new TwinsyncError('INTERRUPTED', 'The work was interrupted.', 'Run it again.');
    const connection = (this.connection ??= this.connect());
    try {
      const open = await connection;
      if (!open.faulty && (await this.isStillOurs(open))) return await within(this.timeoutMs, work(open));
    } catch (error) {
      void this.drop(connection, true);
      throw this.unreachable(error);
    }
    void this.drop(connection, true);
    return this.use(work);
  }

  private async isStillOurs(connection: Connection): Promise<boolean> {
    if (Date.now() < connection.leasedAt + RENEW_LEASE_MS) return true;
    connection.leasedAt = Date.now();
    return (await leaseQueue(this.target, this.mappings)) === connection.name;
  }

  private async connect(): Promise<Connection> {
    const name = await leaseQueue(this.target, this.mappings);
    const backend = await within(
      this.timeoutMs,
      openBackend(name, this.target, this.settings.redis, this.timeoutMs),
    );
    backend.producer.on('error', ignore);
    await within(this.timeoutMs, backend.producer.waitUntilReady()).catch((error: unknown) => {
      void backend.producer.close().catch(ignore);
      backend.disconnect();
      throw error;
    });
    const consumer = backend.consume((job) => this.handler.run(job.data), {
      concurrency: this.settings.tuning.concurrency,
      lockDuration: JOB_LOCK_MS,
      stalledInterval: STALL_CHECK_MS,
      maxStalledCount: Number.MAX_SAFE_INTEGER >>> 1,
      drainDelay: 1,
      settings: { backoffStrategy: backOffMs },
    });
    const connection = { ...backend, consumer, name, leasedAt: Date.now(), faulty: false };
    consumer.on('completed', (job) => this.handler.done(job.data));
    consumer.on('error', (error) => {
      connection.faulty = true;
      this.logger.debug({ cause: error.message }, 'the queue reported an error');
    });
    return connection;
  }

  private async drop(connection: Promise<Connection> | undefined, force: boolean): Promise<void> {
    if (!connection || this.connection !== connection) return;
    this.connection = undefined;
    const open = await within(CLOSE_MS, connection).catch(ignore);
    if (!open) return;
    await within(CLOSE_MS, Promise.all([open.consumer.close(force), open.producer.close()])).catch(ignore);
    open.disconnect();
  }

  private unreachable(error: unknown): TwinsyncError {
    if (error instanceof TwinsyncError) return error;
    const { redis } = this.settings;
    return redis
      ? queueError(error, 'Redis', redis.label)
      : queueError(error, 'PostgreSQL', this.target.label);
  }
}
