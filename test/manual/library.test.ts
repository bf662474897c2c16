import { mkdirSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { transformSync } from 'esbuild';
import { syncOnce } from 'twinsync';
import { describe, expect, it, vi } from 'vitest';
import { createImporter } from '../../src/common/import-file.js';
import { eventually } from '../running/harness.js';
import { cleanUpLater } from '../support/cleanup.js';
import { builtPackage, createProject } from '../support/cli.js';
import { spawnTethered, waitForOutput } from '../support/processes.js';
import { setUp } from '../sync/harness.js';
import { examplesOf } from './pages.js';

const BLOCKS = examplesOf('docs/library.md', 'ts');
/** Each example begins with its path in a comment. */
const FILES = Object.fromEntries(BLOCKS.map((code) => [/^\/\/ (\S+)\n/.exec(code)?.[1], code]));

const BOOKS = `CREATE TABLE dbo.AR_CUST (CUST_NO char(6) PRIMARY KEY, NAME nvarchar(40));
  CREATE TABLE dbo.AR_INV (INV_NO int PRIMARY KEY, CUST_NO char(6) NOT NULL, TOT_AMT decimal(12,2));
  INSERT INTO dbo.AR_CUST VALUES ('C001', N'Acme');
  INSERT INTO dbo.AR_INV VALUES (1, 'C001', 10.50), (2, 'C001', 20)`;
const FIRST_INVOICES = ['1 Acme 10.50', '2 Acme 20.00'];

/** The page's files as a user's project, with databases of its own. */
async function openProject() {
  const { source, target, rows } = await setUp({ source: BOOKS });
  const { dir, write } = createProject(FILES);
  const env = { SOURCE_URL: source.url, TARGET_URL: target.url, REDIS_URL: process.env.TEST_REDIS_URL ?? '' };
  const INVOICES = 'SELECT number, name, total FROM invoice JOIN customer ON code = customer_code ORDER BY 1';

  /** Runs a script in a process of its own, so that a connection left open would keep it from ending. */
  function start(file, moreEnv = {}) {
    write('script.mjs', transformSync(FILES[file], { loader: 'ts' }).code);
    const script = spawnTethered(process.execPath, ['script.mjs'], {
      cwd: dir,
      env: { PATH: process.env.PATH, TMPDIR: process.env.TMPDIR, ...env, ...moreEnv },
    });
    cleanUpLater(() => (script.kill('SIGKILL'), script.exited));
    return script;
  }

  function install() {
    mkdirSync(join(dir, 'node_modules'));
    symlinkSync(builtPackage(), join(dir, 'node_modules/twinsync'));
    return start;
  }

  /** Gives this process the project's directory and settings, and a way to import the project's modules. */
  async function enter() {
    const before = process.cwd();
    process.chdir(dir);
    for (const [name, value] of Object.entries(env)) vi.stubEnv(name, value);
    cleanUpLater(() => (process.chdir(before), vi.unstubAllEnvs()));
    const importFile = await createImporter();
    return (file) => importFile(join(dir, file));
  }

  const invoices = async () => (await rows(INVOICES)).map((row) => row.join(' '));
  return { source, target, rows, invoices, install, enter };
}

describe('the page on using twinsync from a program', () => {
  it('has no example that the tests below leave out', () => {
    expect(BLOCKS).toHaveLength(Object.keys(FILES).length);
    expect(Object.keys(FILES).join(' ')).toBe(
      'mappings/sales.ts sync.ts service.ts refresh.ts fresh.ts migrate.ts limited.ts customers.ts',
    );
  });

  it('syncs once, and then keeps syncing until a signal comes', async () => {
    const { source, invoices, install } = await openProject();
    const start = install();
    await source.run("INSERT INTO dbo.AR_INV VALUES (3, 'C001', NULL)");
    const once = start('sync.ts');
    expect({ code: (await once.exited).code, stderr: once.stderr() }).toEqual({ code: 1, stderr: '' });
    expect(once.stdout()).toContain('Customer: 1 inserted, 0 updated, 0 deleted, 0 parked');
    expect(once.stdout()).toContain('Invoice: 2 inserted, 0 updated, 0 deleted, 1 parked');
    expect(await invoices()).toEqual(FIRST_INVOICES);

    const service = start('service.ts', { STATUS_PORT: '0', TWINSYNC_SCAN_INTERVAL_MS: '200' });
    const [, url] = await waitForOutput(service, /The status page is at (\S+)\n/, 'service.ts');
    expect((await fetch(new URL('/healthz', url))).status).toBe(200);
    await source.run('UPDATE dbo.AR_INV SET TOT_AMT = 30 WHERE INV_NO = 3');
    await eventually(invoices, [...FIRST_INVOICES, '3 Acme 30.00']);
    service.kill('SIGTERM');
    expect(await service.exited).toEqual({ code: 0, signal: null });
  });

  it('refreshes one record, and tells whether a twin is fresh', async () => {
    const { source, target, invoices, enter } = await openProject();
    const load = await enter();
    const { refreshInvoice } = await load('refresh.ts');
    const { isFresh } = await load('fresh.ts');
    expect(await isFresh('Invoice', 600)).toBe(false);
    await expect(refreshInvoice(1)).rejects.toMatchObject({ code: 'MAPPINGS_DIFFER' });
    await syncOnce();
    expect(await isFresh('Invoice', 600)).toBe(true);

    await source.run(`INSERT INTO dbo.AR_CUST VALUES ('C002', N'Bolt');
      INSERT INTO dbo.AR_INV VALUES (3, 'C002', 30), (4, 'C002', NULL), (5, 'C002', 50);
      DELETE FROM dbo.AR_INV WHERE INV_NO = 2`);
    expect(await refreshInvoice(3)).toBe('The invoice is up to date.');
    expect(await refreshInvoice(2)).toBe('The accounting system has no such invoice.');
    expect(await refreshInvoice(4)).toMatch(/^The invoice cannot be copied\. .*total/);
    expect(await invoices()).toEqual(['1 Acme 10.50', '3 Bolt 30.00']);

    expect([await isFresh('Customer', 600), await isFresh('Invoice', 600)]).toEqual([true, false]);
    await target.query("UPDATE twinsync.twin SET synced_at = now() - interval '11 min'");
    expect(await isFresh('Customer', 600)).toBe(false);
  });

  it('pauses for a migration, and stays paused if that fails', async () => {
    const { source, target, rows, invoices, enter } = await openProject();
    const load = await enter();
    const { whilePaused } = await load('migrate.ts');
    const { refreshInvoice } = await load('refresh.ts');
    const migrate = () => target.query("ALTER TABLE invoice ADD note text DEFAULT 'mine'");
    await expect(whilePaused(migrate)).rejects.toMatchObject({ code: 'USAGE' });
    await syncOnce();
    await source.run('UPDATE dbo.AR_INV SET TOT_AMT = 11 WHERE INV_NO = 1');

    await expect(whilePaused(() => target.query('ALTER TABLE nope ADD note text'))).rejects.toThrow('nope');
    await expect(refreshInvoice(1)).rejects.toMatchObject({ code: 'PAUSED' });
    expect(await invoices()).toEqual(FIRST_INVOICES);

    await whilePaused(migrate);
    expect((await syncOnce()).outcome).toBe('synced');
    expect(await rows('SELECT total, note FROM invoice WHERE number = 1')).toEqual([['11.00', 'mine']]);
  });

  it('takes settings and twins as options, and gives a sync a time limit', async () => {
    const { source, target, rows, invoices, enter } = await openProject();
    const load = await enter();
    const { syncCustomers } = await load('customers.ts');
    const { syncForAtMost } = await load('limited.ts');
    for (const name of ['SOURCE_URL', 'TARGET_URL']) vi.stubEnv(name, '');
    await expect(syncForAtMost(60)).rejects.toMatchObject({ code: 'SETTINGS_INVALID' });
    expect((await syncCustomers(source.url, target.url)).outcome).toBe('synced');

    vi.stubEnv('SOURCE_URL', source.url).stubEnv('TARGET_URL', target.url);
    expect(await syncForAtMost(0)).toBe('unfinished');
    expect(await rows("SELECT code, name, to_regclass('invoice') FROM customer")).toEqual([
      ['C001', 'Acme', null],
    ]);
    expect(await syncForAtMost(60)).toBe('synced');
    expect(await invoices()).toEqual(FIRST_INVOICES);
  });
});
