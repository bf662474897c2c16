import { spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { silentLogger } from '../../src/common/log.js';
import { startMonitor } from '../../src/monitor/index.js';
import { examplesOf } from '../manual/pages.js';
import { cleanUpLater } from '../support/cleanup.js';
import { createProject, startCli, waitFor } from '../support/cli.js';
import { sourceSupports } from '../support/databases.js';
import { startProxy } from '../support/proxy.js';
import { hasTool } from '../support/tools.js';
import { clientOf, Item, setUpItems, startDaemon, startEngine } from './harness.js';

const of = (name, more = '') => `twinsync_${name}{tenant="",twin="Item"${more}}`;
const namesIn = (text) => [...new Set(text.match(/twinsync_[a-z_]+/g))].sort();
const promtool = (args, input) => {
  const { status: code, stdout, stderr } = spawnSync('promtool', args, { input, encoding: 'utf8' });
  return { code, output: (stdout + stderr).trim() };
};

test('lag keeps growing while the source or the target is unreachable, and falls afterwards', async () => {
  const { source, target, options } = await setUpItems(1);
  const proxies = await Promise.all([startProxy(source.url), startProxy(target.url)]);
  const running = await startDaemon(
    options([Item], { sourceUrl: proxies[0].url, targetUrl: proxies[1].url }),
  );
  const lag = async () => (await running.metrics())[of('lag_seconds')];
  const targetIsUp = async () => /^twinsync_target_up.* 1$/m.test(await running.text('/metrics'));
  await waitFor(async () => (await running.metrics())[of('parked_rows')] === 1, 'the first copy');

  for (const proxy of proxies) {
    const before = await lag();
    proxy.refuse();
    proxy.cut();
    await waitFor(async () => (await running.statusOf('/readyz')) === 503, 'the outage to be noticed');
    const during = await lag();
    await waitFor(async () => (await lag()) > Math.max(before, during) + 1, 'the lag to grow');
    const code = proxy === proxies[0] ? 'SOURCE_UNREACHABLE' : 'TARGET_UNREACHABLE';
    await waitFor(async () => (await running.text('/')).includes(code), `${code} on the page`);
    await waitFor(async () => (await targetIsUp()) === (proxy === proxies[0]), 'twinsync_target_up');
    expect(await running.statusOf('/healthz')).toBe(200);
    const worst = await lag();
    await proxy.accept();
    await waitFor(
      async () => (await lag()) < worst && (await running.statusOf('/readyz')) === 200,
      'recovery',
    );
  }
  expect((await running.metrics())[of('retries_total')]).toBeGreaterThan(0);

  // A scrape does not hang on a silent target: it waits 3 seconds, which then show as lag.
  proxies[1].silence();
  const unanswered = await waitFor(async () => {
    const text = await running.text('/metrics');
    return /^twinsync_target_up.* 0$/m.test(text) && text;
  }, 'the silence to be noticed');
  expect(Number(/^twinsync_lag_seconds.* (.*)$/m.exec(unanswered)[1])).toBeGreaterThan(2.9);
  proxies[1].resume();
});

test('counts what a worker in another process has done', async () => {
  const { source, target, options, rows } = await setUpItems(1);
  const { dir } = createProject({
    'mappings/item.ts': `import { t, twin } from 'twinsync';
      export const Item = twin('Item', { source: 'dbo.item', key: ['id'], fields: {
        id: t.int('id'),
        state: t.text('state').oneOf({ A: 'active', H: 'on_hold' }),
        writer: t.int('id').map(() => process.pid),
      } });`,
  });
  const { engine, settings, track } = await startEngine(options(`${dir}/mappings`, { redisUrl: undefined }));
  const monitor = await startMonitor(engine, settings, silentLogger, { port: 0 });
  cleanUpLater(() => monitor.close());
  const { metrics } = clientOf(monitor.url);
  await waitFor(async () => (await metrics())[of('phase', ',phase="following"')] === 1, 'the first copy');
  await track.queue.standAside(600_000);
  const worker = startCli(['worker'], { cwd: dir, env: { SOURCE_URL: source.url, TARGET_URL: target.url } });
  await waitFor(() => worker.stderr().includes('started'), 'the worker to start');

  await source.run(`BEGIN TRANSACTION
    INSERT INTO dbo.item VALUES (4, 'A'), (5, 'Z')
    UPDATE dbo.item SET state = 'H' WHERE id = 2
    DELETE FROM dbo.item WHERE id = 3
    COMMIT`);
  await waitFor(
    async () => (await metrics())[of('rows_written_total', ',operation="delete"')] === 1,
    'the change',
  );
  expect(await rows('SELECT id, writer FROM item ORDER BY id')).toEqual([
    [2, worker.pid],
    [4, worker.pid],
  ]);
  const values = await metrics();
  expect(values).toMatchObject({
    [of('rows_written_total', ',operation="insert"')]: 3,
    [of('rows_written_total', ',operation="update"')]: 1,
    [of('parked_rows')]: 2,
    [of('batch_duration_seconds_bucket', ',le="+Inf"')]: values[of('batch_duration_seconds_count')],
  });
  expect(values[of('batch_duration_seconds_count')]).toBeGreaterThanOrEqual(2);
  worker.kill('SIGTERM');
  expect((await worker.exited).code).toBe(0);
});

// A scan feed would mend the row before it is found.
test.skipIf(!sourceSupports.changeTracking)(
  'a scheduled verification shows in the metrics and on the page',
  async () => {
    const { target, options, sync } = await setUpItems();
    await sync([Item]);
    await target.query(`UPDATE item SET state = 'tampered' WHERE id = 1`);
    const running = await startDaemon(options([Item], { tuning: { verifyIntervalMs: 600_000 } }));
    await waitFor(async () => (await running.metrics())[of('verify_completed')] === 1, 'a verification');
    expect(await running.metrics()).toMatchObject({
      [of('verify_differing_rows', ',kind="different"')]: 1,
      [of('verify_differing_rows', ',kind="missing"')]: 0,
    });
    expect(await running.text('/')).toContain('Rows missing: 0, extra: 0, different: 1.');
  },
);

describe.skipIf(!hasTool('promtool'))('promtool', () => {
  test('accepts the metrics, which are those that the manual lists and the alerts use', async () => {
    const { options } = await setUpItems(1);
    const running = await startDaemon(options([Item]));
    await waitFor(async () => (await running.metrics())[of('parked_rows')] === 1, 'the first copy');
    const text = await running.text('/metrics');
    expect(promtool(['check', 'metrics'], text)).toEqual({ code: 0, output: '' });

    const served = namesIn(text.match(/^# TYPE .*/gm).join('\n'));
    expect(
      namesIn(
        readFileSync('docs/operations.md', 'utf8')
          .match(/^\| `twinsync_.*?\|/gm)
          .join(),
      ),
    ).toEqual(served);
    expect(served).toEqual(expect.arrayContaining(namesIn(readFileSync('deploy/alerts.yml', 'utf8'))));
  });

  test("accepts the manual's scrape config", () => {
    const { dir } = createProject({ 'prometheus.yml': examplesOf('docs/operations.md', 'yaml').join('') });
    expect(promtool(['check', 'config', '--syntax-only', `${dir}/prometheus.yml`])).toEqual({
      code: 0,
      output: expect.stringContaining('SUCCESS'),
    });
  });

  test('passes the tests of the alert rules', () => {
    expect(promtool(['test', 'rules', 'deploy/alerts.test.yml'])).toEqual({
      code: 0,
      output: expect.stringContaining('SUCCESS'),
    });
  });
});
