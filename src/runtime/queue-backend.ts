import { EventEmitter } from 'node:events';
import type {
  PostgresPoolConfig,
  PostgresQueueBackend,
  Processor,
  Queue,
  Worker,
  WorkerOptions,
} from 'bullmq';
import type { RedisEndpoint } from '../settings/types.js';
import type { Target } from '../target/connection.js';
import type { Job } from './job.js';

export interface Producer extends Pick<Queue<Job>, 'getJobCounts' | 'close'> {
  addBulk(jobs: Parameters<Queue<Job>['addBulk']>[0]): Promise<unknown>;
  waitUntilReady(): Promise<unknown>;
  on(event: 'error', listener: (error: Error) => void): unknown;
}

export interface Consumer extends Pick<Worker<Job>, 'close' | 'pause' | 'resume'> {
  on(event: 'error', listener: (error: Error) => void): unknown;
  on(event: 'completed', listener: (job: { data: Job }) => void): unknown;
}

export interface Backend {
  readonly producer: Producer;
  /** Call it once the producer is ready. */
  consume(process: Processor<Job>, options: Omit<WorkerOptions, 'connection'>): Consumer;
  disconnect(): void;
}

/** BullMQ's events are not used, so few are kept. */
const STREAMS = { events: { maxLen: 100 } };

/** BullMQ is slow to import, so a command loads it while it waits for the source's catalog. */
export const loadBackend = (): Promise<typeof import('bullmq')> => import('bullmq');

/** BullMQ on Redis where there is one, and otherwise in the target itself. */
export async function openBackend(
  name: string,
  target: Target,
  redis: RedisEndpoint | undefined,
  timeoutMs: number,
): Promise<Backend> {
  const bull = await loadBackend();
  if (!redis) {
    const connection = { ...(target.queueConfig() as PostgresPoolConfig), schema: 'twinsync_queue', max: 2 };
    const own = { ...connection, migrate: true, query_timeout: timeoutMs };
    const createBackend: typeof bull.createPostgresBackend = (...args) =>
      withQuietListener(bull.createPostgresBackend(...args));
    return {
      producer: new bull.Queue(name, { connection: own, streams: STREAMS }, bull.createPostgresBackend),
      consume: (process, options) =>
        new bull.Worker(name, process, { ...options, connection }, createBackend),
      disconnect: () => undefined,
    };
  }
  const { Redis } = await import('ioredis');
  // ioredis does not reconnect, because `JobQueue` replaces a broken connection itself, for both backends.
  const connection = new Redis({
    ...redis.config(),
    lazyConnect: true,
    maxRetriesPerRequest: null,
    retryStrategy: () => null,
  });
  let cause: unknown;
  connection.on('error', (error) => (cause = error));
  await connection.connect().catch((error: unknown) => {
    connection.disconnect();
    throw cause ?? error;
  });
  return {
    producer: new bull.Queue<Job>(name, { connection, streams: STREAMS }),
    consume: (process, options) => new bull.Worker<Job>(name, process, { ...options, connection }),
    disconnect: () => connection.disconnect(),
  };
}

/**
 * BullMQ takes all listeners off its LISTEN connection before it closes it. If Postgres shuts down at that moment, the
 * error that nobody hears would end the process.
 */
function withQuietListener(backend: PostgresQueueBackend): PostgresQueueBackend {
  const { connection } = backend;
  const getClient = connection.getListenClient.bind(connection);
  connection.getListenClient = async () => {
    const client = (await getClient()) as Awaited<ReturnType<typeof getClient>> & EventEmitter;
    client.emit = (event, ...args: unknown[]) =>
      client.listenerCount(event) > 0 && EventEmitter.prototype.emit.call(client, event, ...args);
    return client;
  };
  return backend;
}
