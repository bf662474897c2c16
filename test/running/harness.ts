import { status, surrogateId, t, twin } from 'twinsync';
import { expect } from 'vitest';
import { contextFor, specsFor } from '../../src/api/context.js';
import { startMonitor } from '../../src/monitor/index.js';
import { Engine } from '../../src/runtime/engine.js';
import { lead } from '../../src/runtime/serve.js';
import { clientOf } from '../monitor/harness.js';
import { cleanUpLater } from '../support/cleanup.js';
import { connectToTarget } from '../support/databases.js';
import { waitFor } from '../support/wait.js';
import { setUp } from '../sync/harness.js';

export const PART = {
  source: 'dbo.part',
  key: ['code'],
  fields: { code: t.int('code'), name: t.text('name') },
};
export const Part = twin('Part', { ...PART, use: [surrogateId()] });
export const Bin = twin('Bin', {
  source: 'dbo.bin',
  key: ['code'],
  fields: { code: t.int('code'), partId: t.ref(() => Part, 'part'), stock: t.int('stock') },
});

export const NAMES = 'SELECT name FROM part ORDER BY code';

/** A daemon that finds a change only by watching for it, since no scan falls due while a test runs. */
export const NO_SCANS = { scanIntervalMs: 3_600_000 };

/** Three parts and a bin for each, not yet synced. `admin` is a superuser's session, free of the role's limits. */
export async function setUpParts({ target = '', feed = undefined } = {}) {
  const world = await setUp({
    source: `
      CREATE TABLE dbo.part (code int PRIMARY KEY, name varchar(8) NOT NULL);
      CREATE TABLE dbo.bin (code int PRIMARY KEY, part int NOT NULL, stock int NOT NULL);
      INSERT INTO dbo.part VALUES (1, 'nut'), (2, 'bolt'), (3, 'washer');
      INSERT INTO dbo.bin VALUES (1, 1, 10), (2, 2, 20), (3, 3, 30)`,
    target,
    ...(feed ? { feed } : { tracked: ['dbo.part', 'dbo.bin'] }),
  });
  const admin = await connectToTarget(world.target.adminUrl);
  /** The rows of a query on the target, each as one text. */
  const lines = async (sql) => (await admin.query(sql)).map((row) => Object.values(row).join(' ').trim());
  const phases = async () => {
    const { twins } = await status(world.options(undefined));
    return Object.fromEntries(twins.map(({ twin, phase }) => [twin, phase]));
  };
  return { ...world, admin, lines, phases };
}

/** Waits until `read` gives `expected`, and shows the difference if it never does. */
export function eventually(read, expected) {
  return expect.poll(read, { timeout: 60_000, interval: 50 }).toEqual(expected);
}

/** A logger that keeps warnings and errors. */
export function recordTrouble() {
  const trouble = [];
  const keep = (details, message) => trouble.push({ ...details, message });
  return { trouble, logger: { debug: () => undefined, info: () => undefined, warn: keep, error: keep } };
}

/** Starts `sync once`, and interrupts it if it outlasts the test. `ended` gives its result, or what it threw. */
export function startSync({ sync }, twins, more = {}) {
  const stopping = new AbortController();
  const { trouble, logger } = recordTrouble();
  const ended = sync(twins, { logger, signal: stopping.signal, ...more }).catch((error) => error);
  const run = { trouble, ended, hasEnded: false };
  void ended.then(() => (run.hasEnded = true));
  cleanUpLater(() => (stopping.abort(), ended));
  return run;
}

/** A session of the application, in a transaction that has run `sql` and stays open. */
export async function beginAsApplication({ target }, sql) {
  const session = await target.connect();
  await session.query(`BEGIN; ${sql}`);
  return session;
}

/** Waits until one of twinsync's sessions in the target meets a condition on `pg_stat_activity`. */
export function untilSession({ admin }, condition) {
  const sql = `SELECT count(*)::int FROM pg_stat_activity
    WHERE datname = current_database() AND application_name = 'twinsync' AND ${condition}`;
  return waitFor(() => admin.value(sql), `a session with ${condition}`);
}

export const BLOCKED = `wait_event_type = 'Lock'`;

/** A daemon on synced twins whose own worker has gone, so that its jobs are left to other processes. */
export async function startScheduler(options) {
  const { settings, logger } = await contextFor({
    ...options,
    tuning: { pollIntervalMs: 100, scanIntervalMs: 200, ...options.tuning },
  });
  const engine = new Engine(settings, await specsFor(options, settings), logger, { leads: true });
  const [{ queue, scheduler }] = engine.tracks;
  await queue.depth();
  await (await queue.connection).consumer.close();
  const monitor = await startMonitor(engine, settings, logger, { port: 0 });
  const leading = lead(engine);
  cleanUpLater(() => Promise.all([engine.close(), leading, monitor.close()]));
  await waitFor(() => scheduler.lastRoundAt, 'the scheduler to start');
  return {
    ...clientOf(monitor.url),
    untilQueued: () => waitFor(async () => (await queue.depth()).waiting > 0, 'a job to be queued'),
    depth: () => queue.depth(),
  };
}
