import { once } from 'node:events';
import { createServer } from 'node:http';
import { json } from 'node:stream/consumers';
import { expect, it } from 'vitest';
import { examplesOf } from '../manual/pages.js';
import { Item, setUpItems, startDaemon } from '../monitor/harness.js';
import { beginAsApplication, eventually } from '../running/harness.js';
import { cleanUpLater } from '../support/cleanup.js';

/** Refuses the first `failures` requests, and keeps the bodies of the others. */
async function startReceiver(failures = 0) {
  const [alerts, logins] = [[], []];
  const server = createServer(async (request, response) => {
    const body = await json(request);
    if (failures-- > 0) return response.writeHead(503).end();
    alerts.push(body);
    logins.push(atob(request.headers.authorization.replace('Basic ', '')));
    response.end();
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  cleanUpLater(() => void server.close().closeAllConnections());
  return {
    alerts,
    logins,
    env: { TWINSYNC_ALERT_URL: `http://me:50%off%21@127.0.0.1:${server.address().port}/secret-hook` },
    events: () => alerts.map(({ event, from }) => [event, from ?? []].flat().join(' from ')),
  };
}

it('parked rows are told once, across runs and after a retry, and without values', async () => {
  const { source, sync } = await setUpItems(2);
  const { alerts, logins, env, events } = await startReceiver(1);
  await sync([Item], { env });
  await sync([Item], { env });
  expect(alerts).toMatchObject([
    { event: 'parked', twin: 'Item', parked: 2, text: expect.stringContaining('Item has 2 parked rows') },
  ]);
  const [shown] = examplesOf('docs/operations.md', 'json').map((text) => JSON.parse(text));
  expect(Object.keys(alerts[0]).sort()).toEqual(Object.keys(shown).sort());
  expect(alerts[0].text).toBe(shown.text.replaceAll('Invoice', 'Item').replace('3', '2'));
  expect(logins).toEqual(['me:50%off!']);
  expect(JSON.stringify(alerts)).not.toMatch(/\bZ\b/);
  await source.run("UPDATE dbo.item SET state = 'A'");
  await sync([Item], { env });
  expect(events()).toEqual(['parked', 'recovered from parked']);
});

it('a daemon tells of a stop and of its end', async () => {
  const { source, sync, options } = await setUpItems();
  const { env, events } = await startReceiver();
  await sync([Item]);
  const { logs } = await startDaemon(options([Item], { env }));
  await source.run("EXEC sp_rename 'dbo.item.state', 'phase', 'COLUMN'; INSERT dbo.item VALUES (4, 'A')");
  await eventually(events, ['stopped']);
  await source.run("EXEC sp_rename 'dbo.item.phase', 'state', 'COLUMN'");
  await eventually(events, ['stopped', 'recovered from stopped']);
  expect(JSON.stringify(logs)).not.toContain('secret-hook');
});

it('a daemon tells of lag and of its end', async () => {
  const world = await setUpItems();
  const { env, events } = await startReceiver();
  await world.sync([Item]);
  const application = await beginAsApplication(world, 'SELECT FROM item FOR UPDATE');
  await world.source.run("UPDATE dbo.item SET state = 'H'");
  await world.target.query("UPDATE twinsync.twin SET synced_at = now() - interval '1 h'");
  await startDaemon(world.options([Item], { env }));
  await eventually(events, ['lagging']);
  await application.query('COMMIT');
  await eventually(events, ['lagging', 'recovered from lagging']);
});
