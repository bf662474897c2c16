import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pause, resume, syncRow } from 'twinsync';
import { describe, expect, it } from 'vitest';
import { IN_STEP, itemMapping, openShop } from '../cli/shop.js';
import { startDaemon } from '../monitor/harness.js';
import {
  beginAsApplication,
  Bin,
  BLOCKED,
  eventually,
  NAMES,
  Part,
  setUpParts,
  untilSession,
} from '../running/harness.js';
import { waitFor } from '../support/cli.js';
import { sourceSupports, waitForCapture } from '../support/databases.js';
import { FEEDS, setUp } from '../sync/harness.js';
import { item, ITEM, ITEMS } from '../vendor/harness.js';

describe('pause', () => {
  it('holds across a migration and a restart, and leaves other twins running', async () => {
    const { source, target, options, sync, lines, phases } = await setUpParts();
    await source.run(ITEM);
    const twins = [Part, Bin, item()];
    await sync(twins);
    const first = await startDaemon(options(twins));
    await pause(options(undefined, { twins: ['Part'] }));
    await target.query('ALTER TABLE part RENAME TO part_old');
    await source.run("UPDATE dbo.part SET name = 'pin' WHERE code = 1");
    await first.stop();

    await startDaemon(options(twins));
    await source.run('UPDATE dbo.item SET v = 2');
    await eventually(() => lines(ITEMS), ['1 2', '2 2']);
    expect((await phases()).Part).toBe('paused');
    expect(await lines("SELECT to_regclass('part') IS NULL")).toEqual(['true']);
    await target.query('ALTER TABLE part_old RENAME TO part');
    expect(await lines(NAMES)).toEqual(['nut', 'bolt', 'washer']);
    await resume(options(undefined));
    await eventually(() => lines(NAMES), ['pin', 'bolt', 'washer']);
  });

  it('returns only once a job under way has ended', async () => {
    const world = await setUpParts();
    const { source, options, sync, lines } = world;
    await sync([Part]);
    const application = await beginAsApplication(world, 'SELECT FROM part FOR UPDATE');
    await source.run("UPDATE dbo.part SET name = 'pin' WHERE code = 1");
    await startDaemon(options([Part]));
    await untilSession(world, BLOCKED);
    const pausing = pause(options(undefined)).then(() => lines(NAMES));
    await application.query('COMMIT');
    const atPause = await pausing;
    await source.run("UPDATE dbo.part SET name = 'peg'");
    expect((await sync([Part])).outcome).not.toBe('synced');
    expect(await lines(NAMES)).toEqual(atPause);
  });

  it.skipIf(!sourceSupports.changeTracking)("says how long the feed's changes are kept", async () => {
    const { options, sync } = await setUpParts();
    await sync([Part]);
    const [{ warnings }] = (await pause(options(undefined))).twins;
    expect(warnings).toMatchObject([{ message: expect.stringContaining('Unless it is resumed by') }]);
    await expect(pause(options(undefined, { twins: ['Prat'] }))).rejects.toThrow('Prat');
  });
});

describe('syncRow', () => {
  it('brings one record and the parent that it lacks, and nothing else', async () => {
    const { source, options, sync, lines } = await setUpParts();
    await sync([Part, Bin]);
    await source.run(`INSERT dbo.part VALUES (4, 'pin'), (5, 'peg'); INSERT dbo.bin VALUES (4, 4, 40), (5, 5, 50)
      UPDATE dbo.bin SET stock = 11 WHERE code = 1; DELETE dbo.bin WHERE code = 2`);
    const one = async (key) => (await syncRow(options([Part, Bin], { twin: 'Bin', key }))).outcome;
    const BINS = 'SELECT b.code, name, stock FROM bin b JOIN part p ON p.id = part_id ORDER BY 1';
    expect([await one(4), await one(2), await one(99)]).toEqual(['synced', 'absent', 'absent']);
    expect(await lines(BINS)).toEqual(['1 nut 10', '3 washer 30', '4 pin 40']);
    expect(await lines(NAMES)).toEqual(['nut', 'bolt', 'washer', 'pin']);

    await sync([Part, Bin]);
    expect(await lines(BINS)).toEqual(['1 nut 11', '3 washer 30', '4 pin 40', '5 peg 50']);
  });

  it.each(FEEDS)('leaves nothing behind when the source goes back to what was synced: %s', async (feed) => {
    const { source, options, sync, rows } = await setUp({ source: ITEM, feed });
    // The second scan notes what the third may skip.
    await sync([item()]);
    await sync([item()]);
    await source.run('UPDATE dbo.item SET v = 2 WHERE id = 1; INSERT dbo.item VALUES (3, 1)');
    for (const key of [1, 3]) await syncRow(options([item()], { twin: 'Item', key }));
    expect(await rows(ITEMS)).toHaveLength(3);
    await source.run('UPDATE dbo.item SET v = 1 WHERE id = 1; DELETE dbo.item WHERE id = 3');
    if (feed === 'cdc') await waitForCapture(source);
    await sync([item()]);
    expect((await rows(ITEMS)).map(String)).toEqual(['1,1', '2,1']);
  });

  it('says why it cannot', async () => {
    const { source, options, sync } = await setUp({
      source: ITEM,
      target: 'CREATE TABLE item (id int PRIMARY KEY, v int NOT NULL CHECK (v < 5))',
    });
    const one = (key) => syncRow(options([item()], { twin: 'Item', key }));
    await expect(one(1)).rejects.toMatchObject({ remedy: expect.stringContaining('sync once') });
    await sync([item()]);
    await source.run('UPDATE dbo.item SET v = 9');
    expect(await one(1)).toMatchObject({ outcome: 'parked' });
    for (const key of [[1, 2], "1' OR 1=1"]) await expect(one(key)).rejects.toMatchObject({ code: 'USAGE' });
    await pause(options(undefined));
    await expect(one(2)).rejects.toMatchObject({ code: 'PAUSED' });
  });
});

it('the commands pause, resume, sync a row and tell a monitor of lag', async () => {
  const { source, target, run, items } = await openShop();
  expect(await run('sync once')).toMatchObject(IN_STEP);
  expect(await run('pause Item')).toMatchObject({ code: 0, stdout: expect.stringContaining('Item') });
  expect((await run('status --max-lag 10m')).stdout).toContain('paused');
  expect((await run('resume')).code).toBe(0);
  await source.run("UPDATE dbo.Item SET Name = N'pin'");
  expect((await run('sync row Item 2')).code).toBe(0);
  expect((await items()).map(({ name }) => name)).toEqual(['nut', 'pin']);

  expect((await run('status --max-lag 10m')).code).toBe(0);
  await target.query("UPDATE twinsync.twin SET synced_at = now() - interval '11 min'");
  expect(await run('status --max-lag 10m')).toMatchObject({
    code: 1,
    stdout: expect.stringContaining('behind: Item'),
  });
});

it('SIGHUP reloads the mappings, and a broken edit leaves the old ones running', async () => {
  const { source, project, start, target } = await openShop();
  const daemon = start('daemon --port 0', {
    TWINSYNC_POLL_INTERVAL_MS: '100',
    TWINSYNC_SCAN_INTERVAL_MS: '200',
  });
  const first = () => target.value('SELECT name FROM item WHERE id = 1').catch(() => undefined);
  const refusals = () => (daemon.stdout() + daemon.stderr()).split('the old ones go on').length - 1;
  const edit = (mapping) => {
    writeFileSync(join(project.dir, 'mappings/item.ts'), mapping);
    daemon.kill('SIGHUP');
  };
  await eventually(first, 'nut');

  for (const [at, broken] of ['export const = 1', itemMapping({ name: "t.text('Nope')" })].entries()) {
    edit(broken);
    await waitFor(() => refusals() > at, 'the edit to be refused');
  }
  await source.run("UPDATE dbo.Item SET Name = N'pin' WHERE Id = 1");
  await eventually(first, 'pin');

  edit(itemMapping({ name: "t.text('Name').map((name) => name.toUpperCase())" }));
  await eventually(first, 'PIN');
  daemon.kill('SIGTERM');
  expect((await daemon.exited).code).toBe(0);
});
