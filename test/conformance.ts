import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import { guardServer } from './stand-in/conformance/guard.js';
import { kindOf, type Outcome, reportOf } from './stand-in/conformance/report.js';
import { CannotRun, examine } from './stand-in/conformance/server.js';
import { withCleanup } from './support/cleanup.js';
import { spawnTethered } from './support/processes.js';
import { driverConfig } from './support/source-database.js';

// `npm run conformance`: runs the tests that are safe on someone's own server. See docs/stand-in.md.
const CHECKOUT = fileURLToPath(new URL('..', import.meta.url));
const USAGE = `Name the server, as an argument or in TEST_SOURCE_URL:
  npm run --silent conformance -- 'mssql://user:password@host:1433/master?trustServerCertificate=true'
Percent-encode any of # / ? % in the password.`;

function isUsable(url: string) {
  try {
    const { server, user } = driverConfig(url);
    return url.startsWith('mssql://') && server !== '' && user !== '';
  } catch {
    return false;
  }
}

/** Gives a function that has the janitor drop what is left, and tells whether it could. */
function startJanitor(env) {
  const janitor = spawn(process.execPath, ['--import', 'tsx', 'test/stand-in/conformance/janitor.ts'], {
    cwd: CHECKOUT,
    env,
    detached: true,
    stdio: ['pipe', 'ignore', 'inherit'],
  });
  const exited = once(janitor, 'exit');
  janitor.stdin.on('error', () => undefined);
  return async (endedInOrder: boolean) => {
    janitor.stdin.end(endedInOrder ? 'done' : '');
    return (await exited)[0] === 0;
  };
}

async function runTests(env, interrupted: Promise<unknown>) {
  const vitest = spawnTethered(
    process.execPath,
    ['node_modules/vitest/vitest.mjs', 'run', '--config', 'test/stand-in/conformance/vitest.config.ts'],
    { cwd: CHECKOUT, env },
  );
  void interrupted.then(() => vitest.kill('SIGKILL'));
  const outcomes: Outcome[] = [];
  createInterface(vitest.child.stdout).on('line', (line) => {
    if (!/^outcome \{.*\}$/.test(line)) return;
    outcomes.push(JSON.parse(line.slice('outcome '.length)));
    if (process.stderr.isTTY) process.stderr.write(`${outcomes.length} tests\r`);
  });
  const { code } = await vitest.exited;
  return { outcomes, finished: code === 0 || (code === 1 && outcomes.some(hasFailed)) };
}

const hasFailed = ({ state }: Outcome) => state === 'failed';

async function main(url: string | undefined) {
  if (!url) throw new CannotRun(USAGE);
  if (!isUsable(url)) throw new CannotRun(`That is not a usable URL. ${USAGE}`);
  const interrupted = new Promise<undefined>((resolve) => {
    for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => resolve(undefined));
  });
  void interrupted.then(() => console.error('Stopping, and dropping the scratch databases.'));

  const journal = join(mkdtempSync(join(tmpdir(), 'twinsync-conformance-')), 'databases');
  writeFileSync(journal, '');
  // With no other server named, the tests start a Postgres and a Redis that end with them.
  const { TEST_TARGET_URL, TEST_REDIS_URL, ...inherited } = process.env;
  const env = { ...inherited, TEST_SOURCE_URL: url, CONFORMANCE_JOURNAL: journal };
  const cleanUp = startJanitor(env);
  guardServer(journal);

  const server = await Promise.race([withCleanup(() => examine(url)), interrupted]).catch(async (error) => {
    await cleanUp(true);
    throw error;
  });
  // Leaving at once ends the examination too. The janitor does not need this process.
  if (!server) return 1;

  console.error('Running the tests. This takes some minutes; Ctrl-C stops them and cleans up.');
  const { outcomes, finished } = await runTests(
    { ...env, TEST_SOURCE_VERSION: server.version, CONFORMANCE_CDC: server.noCdc ? 'off' : 'on' },
    interrupted,
  );
  const isClean = await cleanUp(finished);
  const notes = [
    server.noCdc && `The CDC tests were skipped: ${server.noCdc}.`,
    !finished && 'The run ended early, so the counts are incomplete.',
    !isClean && 'Some scratch databases could not be dropped.',
  ];
  console.log(reportOf(server, outcomes, notes.filter(Boolean)));
  return finished && isClean && !outcomes.some(hasFailed) ? 0 : 1;
}

const code = await main(process.argv[2] || process.env.TEST_SOURCE_URL).catch((error) => {
  console.error(error instanceof CannotRun ? error.message : `Cannot examine the server (${kindOf(error)}).`);
  return 2;
});
// The report may still be on its way into a pipe.
process.stdout.write('', () => process.exit(code));
