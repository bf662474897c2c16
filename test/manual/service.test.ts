import { execFileSync, spawnSync } from 'node:child_process';
import { mkdirSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { eventually } from '../running/harness.js';
import { cleanUpLater } from '../support/cleanup.js';
import { builtPackage, createProject } from '../support/cli.js';
import { spawnTethered } from '../support/processes.js';
import { hasTool } from '../support/tools.js';
import { openBooks, SALES } from './books.js';
import { examplesOf, shellLinesOf } from './pages.js';

// The page says to put in the path of one's own `node`.
const UNIT = examplesOf('docs/service.md', 'ini').join('').replace('/usr/bin/node', process.execPath);
const settingOf = (name) => new RegExp(`^${name}=(.*)`, 'm').exec(UNIT)[1];

test.skipIf(!hasTool('systemd-analyze'))('systemd finds no fault in the unit', () => {
  const { dir } = createProject({ 'twinsync.service': UNIT });
  const { status, stderr } = spawnSync('systemd-analyze', ['verify', join(dir, 'twinsync.service')], {
    encoding: 'utf8',
  });
  // It also reports on the machine's own units.
  expect({ status, faults: stderr.split('\n').filter((line) => line.includes('twinsync')) }).toEqual({
    status: 0,
    faults: [],
  });
});

test("the unit's commands start, reload and stop the daemon, and a wrong mapping is not restarted", async () => {
  const { rows, projectWith } = await openBooks();
  const { dir, write } = projectWith({ 'mappings/sales.ts': SALES });
  mkdirSync(join(dir, 'node_modules'));
  symlinkSync(builtPackage(), join(dir, 'node_modules/twinsync'));
  const start = (line) => {
    const [program, ...args] = line.split(' ');
    const child = spawnTethered(program, args, { cwd: dir, env: { PATH: process.env.PATH } });
    cleanUpLater(() => (child.kill('SIGKILL'), child.exited));
    return child;
  };
  // The default port may be taken on this machine.
  const startService = () => start(`${settingOf('ExecStart')} --port 0`);
  const codes = () => rows('SELECT code FROM customer').catch(() => []);

  const service = startService();
  await eventually(codes, [['C001']]);
  write('mappings/sales.ts', SALES.replace('.trim()', '.trim().map((code) => code.toLowerCase())'));
  execFileSync('sh', ['-c', settingOf('ExecReload').replace('/bin/', '')], {
    env: { MAINPID: String(service.pid) },
  });
  await eventually(codes, [['c001']]);

  const asServiceUser = shellLinesOf('docs/service.md').find((line) => line.startsWith('sudo -u'));
  const status = start(asServiceUser.replace('sudo -u twinsync node', process.execPath));
  await status.exited;
  expect(status.stdout()).toMatch(/Customer +(following|scanning|copying)/);

  service.kill(settingOf('KillSignal'));
  expect(await service.exited).toEqual({ code: 0, signal: null });
  write('mappings/sales.ts', SALES.replace('.trim()', '.trm()'));
  expect((await startService().exited).code).toBe(Number(settingOf('RestartPreventExitStatus')));
});
