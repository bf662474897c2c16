import { t, twin } from 'twinsync';
import { describe, expect, test } from 'vitest';
import { openShop } from '../cli/shop.js';
import { startDaemon } from '../monitor/harness.js';
import { sourceSupports } from '../support/databases.js';
import { startProxy } from '../support/proxy.js';
import { waitFor } from '../support/wait.js';
import {
  beginAsApplication,
  BLOCKED,
  eventually,
  NAMES,
  Part,
  setUpParts,
  startScheduler,
  startSync,
  untilSession,
} from './harness.js';

/** Refers to nothing, so it advances apart from `Part`. */
const Stock = twin('Stock', {
  source: 'dbo.bin',
  key: ['code'],
  fields: { code: t.int('code'), stock: t.int('stock') },
});
const RENAME = `UPDATE dbo.part SET name = 'screw' WHERE code = 2`;

async function phasesOnPage(daemon) {
  const rows = (await daemon.text('/')).matchAll(/<th scope="row">\s*<a [^>]*>(\w+)<.*?class="pill (\w+)"/gs);
  return Object.fromEntries([...rows].map(([, name, phase]) => [name, phase]));
}

/** The twins that `status` and the page call following, and whether `/readyz` agrees. */
async function claims({ phases }, daemon) {
  const following = (all) => Object.keys(all).filter((name) => all[name] === 'following');
  return {
    status: following(await phases()),
    page: following(await phasesOnPage(daemon)),
    ready: (await daemon.statusOf('/readyz')) === 200,
  };
}
const PART_FOLLOWS = { status: ['Part'], page: ['Part'], ready: true };
const NONE_FOLLOWS = { status: [], page: [], ready: false };

describe('a twin is idle', () => {
  test('as soon as sync once has ended', async () => {
    const { sync, phases } = await setUpParts();
    await sync([Part, Stock]);
    expect(await phases()).toEqual({ Part: 'idle', Stock: 'idle' });
  });

  test('once its daemon has been killed', async () => {
    const shop = await openShop();
    const status = async () => (await shop.run('status')).stdout;
    const daemon = shop.start('daemon --port 0');
    await eventually(status, expect.stringMatching(/^Item +following /m));

    daemon.kill('SIGKILL');
    await daemon.exited;
    await eventually(status, expect.stringMatching(/^Item +idle /m));
  });

  test('only once the last of two daemons has stopped', async () => {
    const world = await setUpParts();
    const first = await startDaemon(world.options([Part]));
    const second = await startDaemon(world.options([Part]));
    for (const daemon of [first, second]) await eventually(() => claims(world, daemon), PART_FOLLOWS);

    await first.stop();
    await eventually(() => claims(world, second), PART_FOLLOWS);
    await second.stop();
    await eventually(world.phases, { Part: 'idle' });
  });

  test('while sync once runs for another twin', async () => {
    const world = await setUpParts();
    await world.sync([Part, Stock]);
    await world.source.run(RENAME);
    await beginAsApplication(world, 'SELECT FROM part FOR UPDATE');
    startSync(world, [Part, Stock], { twins: ['Part'] });
    await untilSession(world, BLOCKED);

    expect(await world.phases()).toEqual({ Part: expect.not.stringMatching('idle'), Stock: 'idle' });
  });

  test("while only another project's daemon runs", async () => {
    const world = await setUpParts();
    await world.sync([Stock]);
    const daemon = await startDaemon(world.options([Part]));

    const expected = { Part: 'following', Stock: 'idle' };
    await eventually(world.phases, expected);
    await eventually(() => phasesOnPage(daemon), expected);
    expect(await daemon.text('/')).toContain('<title>1 twin idle');
  });
});

describe('a daemon does not say that a twin follows', () => {
  test('once a later run has replaced its mapping', async () => {
    const world = await setUpParts();
    const withBins = (stock) =>
      twin('Part', { source: 'dbo.bin', key: ['code'], fields: { code: t.int('code'), stock } });
    const daemon = await startDaemon(world.options([withBins(t.int('stock'))]));
    await eventually(() => claims(world, daemon), PART_FOLLOWS);

    expect(await world.sync([withBins(t.int('part'))])).toMatchObject({ outcome: 'synced' });
    await eventually(() => claims(world, daemon), NONE_FOLLOWS);
  });

  test('while it cannot reach the source', async () => {
    const world = await setUpParts();
    const toSource = await startProxy(world.source.url);
    const daemon = await startDaemon(world.options([Part], { sourceUrl: toSource.url }));
    await eventually(() => claims(world, daemon), PART_FOLLOWS);

    await toSource.stop();
    await eventually(() => claims(world, daemon), NONE_FOLLOWS);
    await toSource.accept();
    await eventually(() => claims(world, daemon), PART_FOLLOWS);
  });

  test.skipIf(!sourceSupports.changeTracking)('while it tries a lost source again', async () => {
    const world = await setUpParts();
    const toSource = await startProxy(world.source.url);
    const daemon = await startDaemon(world.options([Part], { sourceUrl: toSource.url }));
    await eventually(() => claims(world, daemon), PART_FOLLOWS);
    await toSource.stop();
    await eventually(() => claims(world, daemon), NONE_FOLLOWS);

    toSource.silence();
    await toSource.accept();
    await waitFor(() => toSource.connections() > 0, 'the next try');
    expect(await claims(world, daemon)).toEqual(NONE_FOLLOWS);
  });

  test('while no worker takes its jobs', async () => {
    const world = await setUpParts();
    await world.sync([Part]);
    const scheduler = await startScheduler(world.options([Part]));
    await world.source.run(RENAME);
    await scheduler.untilQueued();

    await eventually(() => claims(world, scheduler), NONE_FOLLOWS);
    expect(await world.lines(NAMES)).toEqual(['nut', 'bolt', 'washer']);
  });
});
