import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, test } from 'vitest';
import { runCli, startCli, waitFor } from '../support/cli.js';
import { openBooks, SALES } from './books.js';
import { examplesOf, shellLinesOf, USER_PAGES } from './pages.js';

// Each command of the manual runs once, as a real process, in the order in which the pages first show it.
const COMMANDS = [
  ...new Set(
    USER_PAGES.flatMap(shellLinesOf).flatMap((line) => /^(?:npx )?twinsync (.*)/.exec(line)?.[1] ?? []),
  ),
];
const argumentsOf = (command) => command.match(/"[^"]*"|\S+/g).map((word) => word.replaceAll('"', ''));
const isNewProject = (command) => command.startsWith('init') && !command.includes('--update');
const isService = (command) => ['daemon', 'worker'].includes(command);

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
    const { code, stdout, stderr } = await runCli(argumentsOf(command), { cwd: dir });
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
    const { code, stdout, stderr } = await runCli(argumentsOf(command), { cwd });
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
  const { stdout } = await runCli(['sync', 'once', 'Invoce', '--json'], { cwd: project.dir });
  expect([JSON.parse(stdout)]).toEqual(
    examplesOf('docs/commands.md', 'json').map((text) => JSON.parse(text)),
  );
});
