import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { TUNING_SETTINGS } from '../../src/settings/index.js';
import { builtPackage, createProject, runCli, startCli } from '../support/cli.js';
import { spawnTethered } from '../support/processes.js';
import { expectRefusal, itemMapping } from './shop.js';

const SECRET = 'hunter2-pass';
const read = (path) => readFileSync(new URL(`../../${path}`, import.meta.url), 'utf8');

test("--version is the package's", async () => {
  const { version } = JSON.parse(read('package.json'));
  expect(await runCli(['--version'])).toMatchObject({ code: 0, stdout: `${version}\n`, stderr: '' });
});

test('every command has help with examples, and the manual has every command and flag', async () => {
  const manual = read('docs/commands.md');
  const commands = [
    '',
    'init',
    'check',
    'sync once',
    'sync row',
    'daemon',
    'worker',
    'pause',
    'resume',
    'status',
    'parked',
    'parked retry',
    'verify',
    'resync',
  ];
  const tuning = TUNING_SETTINGS.map(({ variable }) =>
    variable.replace('TWINSYNC', '-').replaceAll('_', '-').toLowerCase(),
  );
  for (const command of commands) {
    const { code, stdout, stderr } = await runCli(`${command} --help`.trim().split(' '));
    expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
    expect(stdout).toContain(`Examples:\n  twinsync ${command}`);
    expect(manual).toContain(`twinsync ${command}`);
    for (const flag of stdout.match(/--[a-z-]+/g)) if (!tuning.includes(flag)) expect(manual).toContain(flag);
  }
});

test('--help loads no driver', async () => {
  const spy = `import { createRequire } from 'node:module';
    process.on('exit', () => process.stderr.write(Object.keys(createRequire(process.cwd() + '/').cache).join()));`;
  const { dir } = createProject({ 'spy.mjs': spy });
  const { stderr } = await runCli(['--help'], { cwd: dir, nodeArgs: ['--import', './spy.mjs'] });
  expect(stderr).toContain('commander');
  expect(stderr).not.toMatch(/node_modules\/(tedious|mssql|pg|ioredis|bullmq|pino|jiti)\//);
});

describe('a wrong call exits 2', () => {
  test.each([
    ['deamon', 'Did you mean "daemon"?'],
    ['sync onec', 'Did you mean "once"?'],
    ['sync once --alow-mass-delete', 'Did you mean "--allow-mass-delete"?'],
    ['sync once --batch-rows 0', '--batch-rows must be a whole number from 1 to 1000000'],
    ['sync once --max-row-bytes 1MB', '--max-row-bytes must be a whole number from 1024'],
    ['sync once --allow-mass-delete=no', '--allow-mass-delete takes no value'],
    ['daemon --port 65536', 'from 0 to 65535'],
    ['status --mappings', '--mappings needs a value'],
    ['resync', 'needs the name of a twin'],
  ])('%s', async (line, mention) => expectRefusal(await runCli(line.split(' ')), 2, 'USAGE', mention));

  test.each([
    [`mssql://sa:${SECRET}@erp/Books`],
    [`sync once mssql://sa:${SECRET}@erp/Books`],
    [`sync once --sorce-url=mssql://sa:${SECRET}@erp/Books`],
    [`sync once --source-url Server=erp;User ID=sa;Password=${SECRET}`],
    [`sync once --config postgres://app:${SECRET}@db/app`],
    [`sync once --password ${SECRET}`],
    [`sync once -p${SECRET}`],
    [`daemon --port ${SECRET}`],
    [`status ${SECRET}`],
  ])('and does not echo the password of: %s', async (line) => {
    const result = await runCli(line.split(' '));
    expectRefusal(result, 2, 'USAGE');
    expect(result.stderr).not.toContain(SECRET);
  });

  test('with no command, after the help', async () => {
    const { code, stdout, stderr } = await runCli([]);
    expect({ code, stdout }).toEqual({ code: 2, stdout: '' });
    expect(stderr).toMatch(/Commands:[^]*needs a command/);
  });

  test('as JSON, if asked', async () => {
    const { code, stdout } = await runCli(['stats', '--json']);
    expect(code).toBe(2);
    expect(JSON.parse(stdout)).toEqual({
      error: {
        code: 'USAGE',
        message: expect.stringContaining('stats'),
        remedy: expect.stringContaining('status'),
      },
    });
  });

  test('when npm has swallowed --dry-run', async () => {
    const result = await runCli(['sync', 'once'], { env: { npm_config_dry_run: 'true' } });
    expectRefusal(result, 2, 'USAGE', '-- --dry-run');
  });

  test('for a missing or unknown setting', async () => {
    expectRefusal(await runCli(['sync', 'once']), 2, 'SETTINGS_INVALID', 'SOURCE_URL is not set');
    const env = { TWINSYNC_BATCH_ROW: '5' };
    expectRefusal(await runCli(['status'], { env }), 2, 'SETTINGS_INVALID', 'TWINSYNC_BATCH_ROWS');
  });
});

describe('before any database is reached', () => {
  const env = {
    SOURCE_URL: `mssql://sa:${SECRET}@127.0.0.1:1/a`,
    TARGET_URL: 'postgres://app:other-pass@127.0.0.1:1/b',
  };
  const syncWith = (mapping, ...args) =>
    runCli(['sync', 'once', ...args], { cwd: createProject({ 'mappings/item.ts': mapping }).dir, env });

  test('an unknown twin is refused with the nearest', async () => {
    expectRefusal(await syncWith(itemMapping(), 'Itme'), 2, 'USAGE', 'Did you mean "Item"?');
  });

  test('a broken mapping is named by file, twin and field', async () => {
    const wrongField = await syncWith(itemMapping({ name: "'Name'" }));
    expectRefusal(wrongField, 2, 'MAPPING_INVALID', 'item.ts', 'Item', 'name');
    expectRefusal(await syncWith(itemMapping({ before: 'const = ;' })), 2, 'MAPPING_INVALID', 'item.ts:2');
  });

  test('a mapping in a legacy code page is refused, not misread', async () => {
    const mapping = Buffer.from(itemMapping({ source: 'dbo.Pièce' }), 'latin1');
    expectRefusal(await syncWith(mapping), 2, 'MAPPING_INVALID', 'item.ts', 'saved as UTF-8');
  });

  test("a mapping's own output goes to standard error, without passwords or control characters", async () => {
    const before = `console.log(process.env.SOURCE_URL); throw new Error('\\x1b[2J\\x9b\\u202e' + process.env.TARGET_URL);`;
    const { stdout, stderr } = await syncWith(itemMapping({ before }), '--json');
    expect(JSON.parse(stdout).error.message).toContain('postgres://app:***@');
    expect(stderr).toContain('mssql://sa:***@');
    expect(stderr).toContain('\\u001b[2J\\u009b\\u202e');
    for (const text of [SECRET, 'other-pass', '\x1b', '\x9b', '\u202e'])
      expect(stdout + stderr).not.toContain(text);
  });

  test('an unhandled rejection is one message, without a stack trace', async () => {
    const before = `Promise.reject(new Error('lost ' + process.env.SOURCE_URL)); await new Promise((done) => setTimeout(done, 60_000));`;
    expectRefusal(await syncWith(itemMapping({ before })), 1, 'INTERNAL', 'lost mssql://sa:***@');
  });

  test('a second signal ends a command that does not heed the first', async () => {
    const before = `process.once('SIGTERM', () => process.kill(process.pid, 'SIGINT'));
      setInterval(() => {}, 1000); process.kill(process.pid, 'SIGTERM'); await new Promise(() => {});`;
    const cwd = createProject({ 'mappings/item.ts': itemMapping({ before }) }).dir;
    expect((await startCli(['sync', 'once'], { cwd, env }).exited).code).toBe(130);
  });
});

test('a reader that has left is no error', async () => {
  const cli = spawnTethered(process.execPath, [join(builtPackage(), 'dist/cli/main.js'), '--help']);
  cli.child.stdout.destroy();
  expect([(await cli.exited).code, cli.stderr()]).toEqual([0, '']);
});
