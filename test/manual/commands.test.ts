import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, test, vi } from 'vitest';
import { Output } from '../../src/cli/output.js';
import { runProgram } from '../../src/cli/program.js';
import { Runner } from '../../src/cli/runner.js';
import { startCli, waitFor } from '../support/cli.js';
import { openBooks, SALES } from './books.js';
import { examplesOf, shellLinesOf, USER_PAGES } from './pages.js';

// Each command of the manual runs once, in the order in which the pages first show it.
const COMMANDS = [
  ...new Set(
    USER_PAGES.flatMap(shellLinesOf).flatMap((line) => /^(?:npx )?twinsync (.*)/.exec(line)?.[1] ?? []),
  ),
];
const isNewProject = (command) => command.startsWith('init') && !command.includes('--update');
const isService = (command) => ['daemon', 'worker'].includes(command);

const output = new Output();

/** Runs a command line in this process, which saves a second of loading for each. `test/cli` starts real ones. */
async function run(command, cwd) {
  const printed = { stdout: '', stderr: '' };
  vi.spyOn(output, 'print').mockImplementation((text) => void (printed.stdout += text));
  vi.spyOn(output, 'tell').mockImplementation((text) => void (printed.stderr += text));
  for (const name of ['SOURCE_URL', 'TARGET_URL', 'REDIS_URL']) vi.stubEnv(name, '');
  const runner = new Runner(output, new AbortController().signal);
  const words = command.match(/"[^"]*"|\S+/g).map((word) => word.replaceAll('"', ''));
  const before = process.cwd();
  process.chdir(cwd);
  try {
    const code = await runProgram(words, runner).then(
      () => runner.exitCode,
      (thrown) => runner.fail(thrown),
    );
    return { code, ...printed };
  } finally {
    process.chdir(before);
  }
}

let books, project;
beforeAll(async () => {
  books = await openBooks();
  project = books.projectWith({ 'mappings/sales.ts': SALES });
  await books.sync(join(project.dir, 'mappings'));
});

test.each(COMMANDS.filter(isNewProject))(
  'twinsync %s writes twins that need no more work',
  async (command) => {
    const { dir } = books.projectWith();
    const { code, stdout, stderr } = await run(command, dir);
    expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
    expect(stdout).toContain(`Wrote ${readdirSync(join(dir, 'mappings')).length} twin`);
    expect(stdout).not.toContain('Left to do');
    for (const [, table] of command.matchAll(/=(\w+)/g))
      expect(stdout).toContain(`existing table public.${table}`);
  },
);

test.each(COMMANDS.filter((command) => !isNewProject(command) && !isService(command)))(
  'twinsync %s succeeds',
  async (command) => {
    const cwd = command.startsWith('init')
      ? books.projectWith({ 'mappings/sales.ts': SALES }).dir
      : project.dir;
    const { code, stdout, stderr } = await run(command, cwd);
    expect(code, stdout + stderr).toBe(0);
    if (command.startsWith('sync row')) expect(stdout).toContain('Synced');
  },
);

test('the daemon and a worker keep syncing until they are told to stop', async () => {
  const options = { cwd: project.dir, env: { TWINSYNC_SCAN_INTERVAL_MS: '200' } };
  // The default port may be taken on this machine.
  const services = COMMANDS.filter(isService).map((name) =>
    startCli(name === 'daemon' ? [name, '--port', '0'] : [name], options),
  );
  expect(services).toHaveLength(2);
  await books.source.run('INSERT dbo.AR_INV VALUES (2, 42)');
  await waitFor(async () => (await books.rows('SELECT FROM invoice')).length === 2, 'the new invoice');
  for (const service of services) {
    await waitFor(() => service.stderr().includes('"level":"info"'), 'a line of its log');
    service.kill('SIGTERM');
    expect((await service.exited).code).toBe(0);
  }
});

test('an error in JSON is as the page shows it', async () => {
  const { stdout } = await run('sync once Invoce --json', project.dir);
  expect([JSON.parse(stdout)]).toEqual(
    examplesOf('docs/commands.md', 'json').map((text) => JSON.parse(text)),
  );
});
