import { join } from 'node:path';
import { expect, test } from 'vitest';
import { builtPackage, waitFor } from '../support/cli.js';
import { spawnTethered } from '../support/processes.js';
import { startProxy } from '../support/proxy.js';
import { hasTool } from '../support/tools.js';
import { expectRefusal, ITEM_ROWS, itemMapping, objectsOf, openShop } from './shop.js';

const logsOf = (stderr) =>
  stderr
    .split('\n')
    .slice(0, -1)
    .map((line) => JSON.parse(line));

/** Runs a command, and holds its exit code and its result against what is expected. */
function checker(shop) {
  return async (line, exitCode, ...patterns) => {
    const { code, stdout, stderr } = await shop.run(line);
    expect(code, stdout + stderr).toBe(exitCode);
    for (const pattern of patterns) expect(stdout).toMatch(pattern);
    expect(stdout + stderr).not.toContain('\x1b');
    return stdout;
  };
}

test('init, check, a dry run, sync once, verify and its repair', async () => {
  const shop = await openShop({ mapping: 'not read' });
  const ran = checker(shop);
  await ran('init --mappings made', 0, 'Wrote 1 twin:\n  made/item.ts');
  shop.project.write('mappings/item.ts', shop.project.read('made/item.ts'));
  await ran('check', 0, /Item +dbo.Item +scan/i, 'Guarantee of scan', 'Ready to sync');
  await ran('sync once --dry-run', 0, 'CREATE TABLE', /insert .*écrou/, 'would change 2 rows');
  expect(await objectsOf(shop.target)).toEqual(['public']);

  await ran('sync once', 0, /Item +scan +2 +2 +0 +0 +0\n/i, 'In step: 2 rows');
  await shop.target.query("UPDATE item SET name = 'bolt' WHERE id = 1");
  await ran('verify', 3, /different +\S*item +id=1 +name/, '1 row differs', 'verify --repair');
  await ran('verify --repair', 0, 'Equal:', '1 mended');
  expect(await shop.items()).toEqual(ITEM_ROWS);
});

test('a row over the limit is parked, listed, and synced by a retry with a higher limit', async () => {
  const shop = await openShop();
  const ran = checker(shop);
  await shop.source.run("INSERT INTO dbo.Item VALUES (3, REPLICATE(N'x', 2000))");
  await ran('sync once --max-row-bytes 1024', 3, '1 row is parked. To see why: twinsync parked');
  await ran('parked', 3, /Item: 1 row, VALUE_INVALID/, 'maxRowBytes', /key 3 /, 'twinsync parked retry');
  const { twins } = JSON.parse(await ran('status --json', 3));
  expect(twins).toMatchObject([{ twin: 'Item', parked: 1, inserted: 2 }]);
  await ran('parked retry', 0, 'In step: 1 row');
  expect(await shop.items()).toEqual([...ITEM_ROWS, { id: 3, name: 'x'.repeat(2000) }]);
});

test('a stopped twin is reported once and exits 1, until its flag allows it', async () => {
  const shop = await openShop();
  const ran = checker(shop);
  const digits = '(VALUES (0), (1), (2), (3), (4), (5), (6), (7), (8), (9), (10))';
  await shop.source.run(`INSERT INTO dbo.Item SELECT 10 + a.n + 11 * b.n + 121 * c.n, N'x'
    FROM ${digits} a (n) CROSS JOIN ${digits} b (n) CROSS JOIN ${digits} c (n)`);
  await ran('sync once', 0, '1,333 rows changed');
  await shop.source.run('DELETE FROM dbo.Item WHERE Id > 2');
  const { code, stdout, stderr } = await shop.run('sync once');
  expect(code).toBe(1);
  expect((stdout + stderr).match(/error MASS_DELETE/g)).toHaveLength(1);
  expect(stdout).toContain('--allow-mass-delete');
  expect(JSON.parse(await ran('resync Item --allow-mass-delete --json', 0)).twins).toMatchObject([
    { deleted: 1331 },
  ]);
});

test('a daemon and a worker log JSON without passwords, and exit 0 on a signal', async () => {
  const mapping = itemMapping({ before: 'console.log(process.env.TARGET_URL);' });
  const { source, target, start, items } = await openShop({ mapping });
  const [daemon, worker] = [start('daemon --port 0 --log-level debug'), start('worker --log-level debug')];
  await waitFor(async () => (await items()).length === 2, 'the first copy');
  await waitFor(() => logsOf(worker.stderr()).some(({ msg }) => msg === 'started'), 'the worker');
  const { url } = logsOf(daemon.stderr()).find((entry) => entry.url);
  expect((await fetch(new URL('/healthz', url))).status).toBe(200);
  daemon.kill('SIGTERM');
  worker.kill('SIGINT');
  for (const { code, stdout, stderr } of await Promise.all([daemon.exited, worker.exited])) {
    expect({ code, stdout }).toEqual({ code: 0, stdout: '' });
    for (const entry of logsOf(stderr))
      expect(Object.keys(entry)).toEqual(expect.arrayContaining(['level', 'time', 'msg']));
    expect(stderr).toMatch(/"msg":"postgres:.*\*\*\*/);
    for (const database of [source, target]) expect(stderr).not.toContain(new URL(database.url).password);
  }
});

test('sync once is interrupted while a server is silent', async () => {
  const { source, start } = await openShop();
  const proxy = await startProxy(source.url);
  proxy.silence();
  const sync = start('sync once', { SOURCE_URL: `${proxy.url}&connectTimeout=600` });
  await waitFor(() => proxy.connections() > 0, 'a connection');
  sync.kill('SIGINT');
  expectRefusal(await sync.exited, 1, 'INTERRUPTED');
});

test.skipIf(!hasTool('script') || process.platform !== 'linux')(
  'a terminal gets bars, and colour unless NO_COLOR is set',
  async () => {
    // A lock holds up the copy until its bar has been seen.
    const shop = await openShop();
    await shop.target.query(`CREATE TABLE item (id int PRIMARY KEY, name text);
    CREATE FUNCTION hold() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN PERFORM pg_advisory_xact_lock(7); RETURN NEW; END';
    CREATE TRIGGER hold BEFORE INSERT ON item FOR EACH ROW EXECUTE FUNCTION hold()`);
    const holder = await shop.target.connect();
    await holder.query('SELECT pg_advisory_lock(7)');
    const onTerminal = (line, more = {}) => {
      const { cwd, env } = shop.options({ PATH: process.env.PATH, TERM: 'xterm', ...more });
      const command = `'${process.execPath}' '${join(builtPackage(), 'dist/cli/main.js')}' ${line}`;
      // The shell stays as its parent, or script would also wait for the tether, as for a child of its own.
      const shell = 'script --quiet --return --command "$0" /dev/null; exit $?';
      return spawnTethered('sh', ['-c', shell, command], { cwd, env });
    };

    const sync = onTerminal('sync once');
    await waitFor(() => /Item .*░/.test(sync.stdout()), 'a bar');
    await holder.query('SELECT pg_advisory_unlock(7)');
    expect((await sync.exited).code).toBe(0);
    expect(sync.stdout()).toContain('\x1b[32mIn step:');

    const status = onTerminal('status', { NO_COLOR: '1' });
    await status.exited;
    expect(status.stdout()).toMatch(/Item +idle +scan/);
    expect(status.stdout()).not.toContain('\x1b');
  },
);
