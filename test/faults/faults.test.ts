import { setTimeout as sleep } from 'node:timers/promises';
import { verify } from 'twinsync';
import { beforeAll, describe, expect, it } from 'vitest';
import { cleanUpLater } from '../support/cleanup.js';
import { createProject, waitFor } from '../support/cli.js';
import {
  createSource,
  createTarget,
  enableCdc,
  enableChangeTracking,
  sourceSupports,
  waitForCapture,
} from '../support/databases.js';
import { startPostgres } from '../support/postgres.js';
import { hasRedis, startRedis } from '../support/redis.js';
import { startCluster } from './cluster.js';
import {
  EFFECTS,
  journalMapping,
  journalSchema,
  seeded,
  SOURCE_ROWS,
  TABLES,
  targetRows,
  writeJournal,
} from './journal.js';
import { auditTime, brokenEvents, brokenHistory, readBalances } from './reader.js';
import { sabotage } from './sabotage.js';

/** `FAULTS` is the number of faults in each run, for the long form. */
const { FAULTS, FAULT_SEED = '1', FAULT_SABOTAGE } = process.env;
const RUNS = [
  { feed: 'changeTracking', queue: 'Postgres', tenants: ['north', 'south'], faults: 11 },
  { feed: 'changeTracking', queue: 'Redis', tenants: ['north'], faults: 12 },
  { feed: 'cdc', queue: 'Redis', tenants: ['north'], faults: 2 },
  { feed: 'rowversion', queue: 'Postgres', tenants: ['north'], faults: 2 },
  { feed: 'cursor', queue: 'Redis', tenants: ['north'], faults: 2 },
  { feed: 'scan', queue: 'Postgres', tenants: ['north'], faults: 2 },
];
const NEEDS = { changeTracking: 'changeTracking', cdc: 'cdc', rowversion: 'minActiveRowversion' };
const ENABLE = { changeTracking: enableChangeTracking, cdc: enableCdc };

let postgres;
beforeAll(async () => {
  postgres = await startPostgres();
  cleanUpLater(postgres.stop);
  if (FAULT_SABOTAGE) sabotage(FAULT_SABOTAGE);
});

/** Every kind once before any comes again. */
function* shuffled(names, random) {
  for (;;) for (const left = [...names]; left.length > 0;) yield left.splice(random(left.length), 1)[0];
}

async function setUp({ feed, queue, tenants }, random) {
  const target = await createTarget({ server: postgres.url });
  await target.query(EFFECTS);
  const redis = queue === 'Redis' ? await startRedis() : undefined;
  if (redis) cleanUpLater(redis.stop);
  const sources = await Promise.all(tenants.map(() => createSource()));
  for (const source of sources) {
    await source.run(journalSchema(feed));
    await ENABLE[feed]?.(source, TABLES);
  }
  const config = tenants.map((name, at) => [
    name,
    { source: { database: sources[at].name }, targetSchema: name },
  ]);
  const { dir: cwd } = createProject({
    'mappings/journal.ts': journalMapping(feed),
    'twinsync.config.ts': `export default ${JSON.stringify({ tenants: Object.fromEntries(config) })}`,
  });
  const cluster = await startCluster({ cwd, sourceUrl: sources[0].url, target, postgres, redis, random });
  return { target, sources, cwd, cluster };
}

describe('under faults, with writers at work', () => {
  for (const [number, run] of RUNS.entries()) {
    const { feed, queue, tenants } = run;
    const faults = Number(FAULTS ?? run.faults);
    const canRun = (sourceSupports[NEEDS[feed]] ?? true) && (queue !== 'Redis' || hasRedis);
    const name = `no row is lost or goes back in time: ${feed}, queued in ${queue}, ${tenants.length} tenant(s)`;

    it.skipIf(!canRun)(name, { timeout: 300_000 + faults * 30_000 }, async () => {
      const seed = Number(FAULT_SEED) * 100 + number;
      const random = seeded(seed);
      const { target, sources, cwd, cluster } = await setUp(run, random);
      const [writing, reading] = [new AbortController(), new AbortController()];
      cleanUpLater(() => [writing, reading].forEach((controller) => controller.abort()));
      const writers = sources.flatMap((source) =>
        [0, 1].map(async (nth) =>
          writeJournal(await source.connect(), {
            feed,
            nth,
            all: 2,
            random: seeded(seed + nth),
            signal: writing.signal,
          }),
        ),
      );
      const catchesUp = async (what) => {
        if (feed === 'cdc') await Promise.all(sources.map(waitForCapture));
        const since = await waitFor(() => target.value('SELECT now()'), 'the target');
        const sql =
          'SELECT bool_and(coalesce(synced_at > $1, false)) FROM twinsync.twin HAVING count(*) = $2';
        const isDone = () => (cluster.calm(), target.value(sql, [since, tenants.length * 2]));
        await waitFor(isDone, what).catch((error) =>
          Promise.reject(new Error(`${error.message}\n${cluster.logs()}`)),
        );
      };

      await catchesUp('the first copy');
      await catchesUp('the first window');
      await auditTime(target, tenants);
      const reader = readBalances(target, tenants, reading.signal);
      const names = shuffled(Object.keys(cluster.faults), random);
      for (let struck = 0; struck < faults; struck++) {
        const fault = names.next().value;
        await cluster.faults[fault]();
        // Some faults come on top of the one before; after the others, work must resume.
        await (random(3) === 0 ? sleep(random(300)) : catchesUp(`work to resume after: ${fault}`));
      }
      writing.abort();
      const transactions = await Promise.all(writers);

      const lines = async (db, sql) => (await db.query(sql)).map(({ line }) => line).sort();
      for (const [at, tenant] of tenants.entries()) {
        const expected = await lines(sources[at], SOURCE_ROWS);
        const isEqual = async () => (
          cluster.calm(),
          String(await lines(target, targetRows(tenant))) === String(expected)
        );
        await waitFor(isEqual, 'the target to equal the source').catch(() => undefined);
        expect(await lines(target, targetRows(tenant)), cluster.logs()).toEqual(expected);
        expect(await target.query(brokenHistory(tenant))).toEqual([]);
        expect(await target.query(brokenEvents(tenant))).toEqual([]);
      }
      reading.abort();
      const { looks, unbalanced } = await reader;
      expect(await target.query('SELECT * FROM step_back')).toEqual([]);
      // Only these two feeds show whole transactions.
      if (ENABLE[feed]) expect(unbalanced).toEqual([]);
      expect(Math.min(looks, ...transactions)).toBeGreaterThan(0);
      expect(cluster.crashes()).toEqual([]);
      expect(await verify({ cwd, sourceUrl: sources[0].url, targetUrl: target.url, env: {} })).toMatchObject({
        outcome: 'equal',
      });
      if (FAULTS)
        console.log(
          `${name}: ${faults} faults, ${transactions.reduce((a, b) => a + b)} transactions, ${looks} looks`,
        );
    });
  }
});
