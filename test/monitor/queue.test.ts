import { Redis } from 'ioredis';
import { expect, test } from 'vitest';
import { contextFor } from '../../src/api/context.js';
import { Databases } from '../../src/runtime/databases.js';
import { JobQueue } from '../../src/runtime/queue.js';
import { installationId, migrate } from '../../src/state/migrations.js';
import { cleanUpLater } from '../support/cleanup.js';
import { waitFor } from '../support/cli.js';
import { createTarget } from '../support/databases.js';
import { hasRedis } from '../support/redis.js';
import { sharedServer } from '../support/urls.js';

/** Each leaves at least four events, of which BullMQ keeps 100 and drops the rest a few hundred at a time. */
const JOBS = 200;
const MOST_KEPT = 500;

async function runJobs(redisUrl) {
  const { url } = await createTarget();
  const { settings, logger } = await contextFor({ targetUrl: url, redisUrl, env: {} }, { source: false });
  const databases = new Databases(settings, undefined, logger);
  const [{ target }] = databases.pipelines;
  let done = 0;
  const queue = new JobQueue(
    target,
    settings,
    logger,
    { run: async () => undefined, done: () => done++ },
    'mappings',
  );
  cleanUpLater(() => Promise.all([queue.close(), databases.close()]));
  await migrate(target);
  await queue.add(
    Array.from({ length: JOBS }, (_, range) => ({ kind: 'range', tenant: '', twin: 'T', range })),
  );
  await waitFor(() => done >= JOBS, 'the jobs');
  return target;
}

test('the queue in the target does not grow with the jobs that it has run', async () => {
  const target = await runJobs();
  const tables = await target.query(`SELECT tablename FROM pg_tables WHERE schemaname = 'twinsync_queue'`);
  const counts = tables.map(({ tablename }) => `(SELECT count(*)::int FROM twinsync_queue.${tablename})`);
  const [{ jobs, rows }] = await target.query(
    `SELECT (SELECT count(*)::int FROM twinsync_queue.job) AS jobs, ${counts.join(' + ')} AS rows`,
  );
  expect(jobs).toBe(0);
  expect(rows).toBeLessThan(MOST_KEPT);
});

test.skipIf(!hasRedis)('nor does the queue in Redis', async () => {
  const redis = new Redis(sharedServer('REDIS'));
  cleanUpLater(() => redis.disconnect());
  const prefix = `bull:twinsync-${await installationId(await runJobs(sharedServer('REDIS')))}`;
  expect((await redis.keys(`${prefix}:*`)).length).toBeLessThan(10);
  expect(await redis.xlen(`${prefix}:events`)).toSatisfy((events) => events > 0 && events < MOST_KEPT);
});
