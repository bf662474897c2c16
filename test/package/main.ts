// Installs the package in each way that a user would, and syncs with it. It needs the npm registry, so it is
// not part of `npm test`. It tries what is committed.
import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { readdirSync, readFileSync } from 'node:fs';
import { delimiter, dirname, join } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { promisify } from 'node:util';
import { filesInManual } from '../manual/pages.js';
import { withCleanup } from '../support/cleanup.js';
import { createProject } from '../support/cli.js';
import { createSource, createTarget } from '../support/databases.js';
import { startServers } from '../support/servers.js';

const CHECKOUT = fileURLToPath(new URL('../..', import.meta.url));
const GIT_URL = `git+${pathToFileURL(CHECKOUT).href.replace(/\/$/, '')}`;
const SHIPPED =
  /^(dist\/.*\.(js|d\.ts|css|html)|docs\/.*|deploy\/.*\.yml|Dockerfile|\.dockerignore|package\.json|README\.md|LICENSE)$/;

const USER_CODE = `import { syncOnce, type SyncResult } from 'twinsync';
import { Customer } from './mappings/customer.js';

const result: SyncResult = await syncOnce({ mappings: [Customer] });
console.log(result.outcome);
`;
const WRONG_CODE = `import { t, twin } from 'twinsync';
export const Wrong = twin('Wrong', { source: 'a', key: ['nmber'], fields: { number: t.int('n') } });
`;

// `npm run` leaves its own settings, and the checkout's programs, in the environment.
const userEnvironment = {
  ...Object.fromEntries(
    Object.entries(process.env).filter(
      ([name]) => !/^(npm_(?!config_(registry|cache|userconfig)$)|(SOURCE|TARGET|REDIS)_URL)/.test(name),
    ),
  ),
  PATH: process.env.PATH.split(delimiter)
    .filter((folder) => !folder.includes('node_modules'))
    .join(delimiter),
  npm_config_audit: 'false',
  npm_config_fund: 'false',
  npm_config_prefer_offline: 'true',
};

async function run(cwd, command, args, env = {}) {
  const { stdout } = await promisify(execFile)(command, args, { cwd, env: { ...userEnvironment, ...env } });
  return stdout.trim();
}

const newProject = () => createProject({ 'package.json': '{ "private": true, "type": "module" }' });
const passed = (what) => console.log(`ok  ${what} (${Math.round(process.uptime())} s)`);

async function pack() {
  const { dir } = createProject();
  await run(dir, 'git', ['clone', '--quiet', CHECKOUT, 'clone']);
  await run(dir, 'ln', ['-s', join(CHECKOUT, 'node_modules'), 'clone/node_modules']);
  const tarball = join(
    dir,
    await run(join(dir, 'clone'), 'npm', ['pack', '--silent', '--pack-destination', dir]),
  );
  const files = (await run(dir, 'tar', ['-tzf', tarball])).replaceAll(/^package\//gm, '').split('\n');
  assert.deepEqual(
    files.filter((file) => !SHIPPED.test(file)),
    [],
  );
  for (const file of ['dist/cli/main.js', 'dist/index.d.ts', '.dockerignore', ...filesInManual()])
    assert.ok(files.includes(file), `The package lacks ${file}.`);
  passed('npm pack holds the product, its manual and every file that the manual names, and nothing else');
  return tarball;
}

/** `init`, then `sync once`, into a fresh target. */
async function smokeTest({ source, targetUrl }, project, twinsync, env) {
  const target = await createTarget({ server: targetUrl });
  project.write('.env', `SOURCE_URL=${source.url}\nTARGET_URL=${target.url}\n`);
  await run(project.dir, twinsync, ['init'], env);
  assert.deepEqual(readdirSync(join(project.dir, 'mappings')), ['customer.ts']);
  assert.match(await run(project.dir, twinsync, ['sync', 'once'], env), /2 rows changed/);
  assert.deepEqual(await target.query('SELECT id, name, credit_limit FROM customer ORDER BY id'), [
    { id: 1, name: 'Zoë', credit_limit: '922337203685477.5807' },
    { id: 2, name: 'Li ', credit_limit: null },
  ]);
}

async function checkTypes(project) {
  const tsc = [join(CHECKOUT, 'node_modules/typescript/bin/tsc'), '--strict', '--module', 'nodenext'];
  project.write('app.ts', USER_CODE);
  project.write('wrong.ts', WRONG_CODE);
  const errors = await run(project.dir, process.execPath, [...tsc, 'app.ts', 'wrong.ts']).catch(
    (end) => end.stdout,
  );
  const blamed = new Set(errors.match(/^\S+(?=\(\d+,\d+\): error)/gm));
  assert.deepEqual([...blamed], ['wrong.ts'], errors);
  assert.match(errors, /nmber/);
  assert.equal(await run(project.dir, process.execPath, ['app.js']), 'synced');
  passed('tsc sees the types and refuses a wrong key, and the compiled program syncs');
}

async function locally(databases, spec, how) {
  const project = newProject();
  await run(project.dir, 'npm', ['install', spec]);
  await smokeTest(databases, project, join(project.dir, 'node_modules/.bin/twinsync'));
  passed(`installed from ${how} in a folder, on Node ${process.versions.node}`);
  return project;
}

async function globally(databases, tarball) {
  const [{ dir: prefix }, tools] = [createProject(), newProject()];
  await run(prefix, 'npm', ['install', '--global', '--prefix', prefix, tarball]);
  const twinsync = join(prefix, 'bin/twinsync');
  const { version } = JSON.parse(readFileSync(join(CHECKOUT, 'package.json'), 'utf8'));
  assert.equal(await run(prefix, twinsync, ['--version']), version);
  await smokeTest(databases, createProject(), twinsync);
  passed(`installed globally, on Node ${process.versions.node}`);

  // The other end of the supported range. The package "node" only fetches this one, by an install script.
  const major = process.versions.node.startsWith('24.') ? 20 : 24;
  const binaries = `node-${process.platform}-${process.arch}`;
  await run(tools.dir, 'npm', ['install', `${binaries}@${major}`]);
  const node = join(tools.dir, 'node_modules', binaries, 'bin/node');
  const env = { PATH: dirname(node) + delimiter + userEnvironment.PATH };
  assert.match(await run(prefix, 'env', ['node', '--version'], env), new RegExp(`^v${major}\\.`));
  await smokeTest(databases, createProject(), twinsync, env);
  passed(`installed globally, on Node ${major}`);
}

await withCleanup(async () => {
  const { sourceUrl, targetUrl } = await startServers();
  const source = await createSource({ server: sourceUrl });
  await source.run(`CREATE TABLE Customer (Id int PRIMARY KEY, Name nvarchar(20), CreditLimit money);
    INSERT INTO Customer VALUES (1, N'Zoë', 922337203685477.5807), (2, N'Li ', NULL)`);
  const databases = { source, targetUrl };
  const fromTarball = async () => {
    const tarball = await pack();
    await checkTypes(await locally(databases, tarball, 'npm pack'));
    await globally(databases, tarball);
  };
  // Both must end before their folders and servers are taken away.
  const ends = await Promise.allSettled([fromTarball(), locally(databases, GIT_URL, 'a git URL')]);
  for (const end of ends) if (end.status === 'rejected') throw end.reason;
});
