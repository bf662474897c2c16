import { once } from 'node:events';
import { request } from 'node:http';
import { delimiter, join } from 'node:path';
import { existsSync } from 'node:fs';
import { chromium } from 'playwright-core';
import { pause, resume, t, twin } from 'twinsync';
import { expect, test } from 'vitest';
import { cleanUpLater } from '../support/cleanup.js';
import { waitFor } from '../support/cli.js';
import { hasTool } from '../support/tools.js';
import { setUp } from '../sync/harness.js';
import { Item, setUpItems, startDaemon } from './harness.js';

const TOKEN = 'a:long-enough-token';
const MARKUP = `<img src=x onerror="document.title='owned'">`;
const offLoopback = { host: '0.0.0.0', env: { TWINSYNC_STATUS_TOKEN: TOKEN } };

/** fetch would not send a Host header of our own. */
async function statusFor(url, options) {
  const [response] = await once(request(url, options).end(), 'response');
  return response.resume().statusCode;
}

test('on loopback only its own names are served, and nothing can be changed', async () => {
  const { url } = await startDaemon((await setUpItems()).options([Item]));
  for (const host of ['localhost:9464', 'LOCALHOST', '127.0.0.1', '[::1]:80']) {
    expect(await statusFor(url, { headers: { host } }), host).toBe(200);
  }
  for (const host of ['example.test', 'localhost.example.test', '127.0.0.1.example.test:9464']) {
    for (const path of ['/', '/metrics'])
      expect(await statusFor(url + path, { headers: { host } }), host).toBe(403);
  }
  expect(await statusFor(url, { method: 'POST' })).toBe(405);
  expect(await statusFor(`${url}/constructor`)).toBe(404);
  expect((await fetch(url)).headers.get('content-security-policy')).toMatch(
    /^default-src 'none'(?!.*unsafe)/,
  );
});

test('off loopback the page and the metrics need the token, and health does not', async () => {
  const { options } = await setUpItems();
  const { url, statusOf } = await startDaemon(options([Item], offLoopback));
  const basic = (password) => `Basic ${btoa(`anyone:${password}`)}`;
  const statuses = (authorization) =>
    Promise.all(['/', '/metrics'].map((path) => statusFor(url + path, { headers: { authorization } })));
  for (const wrong of ['', 'Bearer ', `Bearer ${TOKEN}x`, basic(''), basic('long-enough-token'), TOKEN]) {
    expect(await statuses(wrong), wrong).toEqual([401, 401]);
  }
  for (const right of [`Bearer ${TOKEN}`, basic(TOKEN)]) expect(await statuses(right)).toEqual([200, 200]);
  expect(await statusOf('/healthz')).toBe(200);

  const tokenless = await startDaemon(options([Item], { host: '0.0.0.0' }));
  expect([await tokenless.statusOf('/'), await tokenless.statusOf('/metrics')]).toEqual([403, 403]);
  expect(await tokenless.text('/metrics')).toContain('Set TWINSYNC_STATUS_TOKEN');
  await waitFor(async () => (await tokenless.statusOf('/readyz')) === 200, 'readiness');
});

async function openPage() {
  const executablePath = process.env.PATH.split(delimiter)
    .map((dir) => join(dir, 'chromium'))
    .find(existsSync);
  const browser = await chromium.launch({ executablePath, args: ['--disable-gpu', '--disable-quic'] });
  cleanUpLater(() => browser.close());
  const page = await browser.newPage({ httpCredentials: { username: '', password: TOKEN } });
  page.setDefaultTimeout(90_000);
  const [complaints, origins] = [[], new Set()];
  page.on('console', (message) => complaints.push(message.text()));
  page.on('pageerror', (error) => complaints.push(error.message));
  page.on('request', (sent) => origins.add(new URL(sent.url()).origin));
  return { page, complaints, origins };
}

test.skipIf(!hasTool('chromium'))(
  'in a browser it keeps itself fresh, and shows names and errors as text',
  async () => {
    const { source, options } = await setUp({
      source: `CREATE TABLE dbo.cust (code varchar(60) PRIMARY KEY, [<b>st] varchar(1) NOT NULL)
      CREATE TABLE dbo.inv (no int PRIMARY KEY, cust varchar(60) NOT NULL)
      INSERT INTO dbo.cust VALUES ('a', 'A')`,
      tracked: ['dbo.cust', 'dbo.inv'],
    });
    const Customer = twin('Customer', {
      source: 'dbo.cust',
      key: ['code'],
      fields: { code: t.text('code'), state: t.text('<b>st').oneOf({ A: 'active' }) },
    });
    const Invoice = twin('Invoice', {
      source: 'dbo.inv',
      key: ['number'],
      fields: { number: t.int('no'), customerId: t.ref(() => Customer, 'cust') },
    });
    const [running, { page, complaints, origins }] = await Promise.all([
      startDaemon(options([Invoice, Customer], offLoopback)),
      openPage(),
    ]);
    const texts = (selector) => page.locator(selector).allTextContents();
    await page.goto(running.url);
    await page.getByRole('status').getByText('2 twins syncing').waitFor();
    expect(await texts('#tables .box text')).toEqual([
      'dbo.cust',
      'dbo.inv',
      'public.customer',
      'public.invoice',
      'Customer',
      'Invoice',
    ]);
    expect(await page.locator('#tables path.refers').count()).toBe(1);

    await page.locator('#tables .twin', { hasText: 'Customer' }).click();
    await page.locator('#columns').waitFor();
    expect(await texts('#columns .box text')).toEqual(['code', '<b>st', 'code (key)', 'state']);
    await page.locator('h1 a').focus();
    await source.run(`INSERT INTO dbo.cust VALUES ('${MARKUP.replaceAll("'", "''")}', 'Z')`);
    await page.locator('#parked').getByText('VALUE_INVALID').waitFor();
    expect(await texts('#parked .code')).toEqual([MARKUP]);
    expect(await page.locator('h1 a:focus').count()).toBe(1);

    expect((await texts('#causes tbody tr')).join()).toContain(
      'field state; column state; source column <b>st',
    );

    await pause(options(undefined, { twins: ['Customer'] }));
    await page.getByText('Customer · paused').waitFor();
    await resume(options(undefined));
    await page.getByText('Customer · paused').waitFor({ state: 'detached' });

    await source.run('ALTER TABLE dbo.cust DROP COLUMN [<b>st]');
    await source.run(`INSERT INTO dbo.cust VALUES ('b')`);
    await page.locator('#problems .remedy').waitFor();
    expect((await texts('#problems')).join()).toContain('<b>st');
    expect(await page.locator('main img, main b').count()).toBe(0);

    for (const width of [1280, 375]) {
      await page.setViewportSize({ width, height: 800 });
      expect(await page.evaluate('document.documentElement.scrollWidth')).toBe(width);
    }
    expect([complaints, [...origins]]).toEqual([[], [running.url]]);
    await running.stop();
    await page.locator('#offline').waitFor();
  },
);
