import { execFile } from 'node:child_process';
import { existsSync } from 'node:fs';
import { chmod, mkdir, rename, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { promisify } from 'node:util';
import { CACHE, findPostgres, majorOf, type Programs } from './postgres-programs.js';
import { spawnTethered, startLocalServer, temporaryDirectory, type LocalServer } from './processes.js';

const run = promisify(execFile);
const PASSWORD = 'pg-admin-secret';
const ENVIRONMENT = { PATH: process.env.PATH, LC_ALL: 'C' };
const SETTINGS = {
  listen_addresses: '127.0.0.1',
  unix_socket_directories: '',
  max_connections: 300,
  fsync: 'off',
  full_page_writes: 'off',
  jit: 'off',
  timezone: 'UTC',
  // The log is kept in memory, and tests provoke errors with very large statements.
  log_min_error_statement: 'panic',
  log_checkpoints: 'off',
};

type Account = { uid?: number; gid?: number };

export interface PostgresOptions {
  /** Server settings, on top of the defaults. */
  settings?: Record<string, string | number>;
  programs?: Programs;
}

/** Starts an empty Postgres on a free loopback port. Its `url` logs in as the superuser. */
export async function startPostgres(options: PostgresOptions = {}): Promise<LocalServer> {
  const programs =
    options.programs ?? (await findPostgres(Number(process.env.TEST_TARGET_VERSION) || undefined));
  const account = await serverAccount();
  const canUseTmpdir = await succeeds('test', ['-x', tmpdir()], account);
  const home = temporaryDirectory('postgres', canUseTmpdir ? tmpdir() : '/tmp');
  try {
    await chmod(home.path, 0o755);
    await handOver(home.path, account);
    const data = await createCluster(programs, home.path, account);
    const quickLogins = majorOf(programs) >= 16 && { scram_iterations: 16 };
    const settings = Object.entries({ ...SETTINGS, ...quickLogins, ...options.settings });
    const args = ['-D', data, ...settings.flatMap(([name, value]) => ['-c', `${name}=${value}`])];
    return await startLocalServer({
      name: 'Postgres',
      launch: (port) =>
        spawnTethered(join(programs.bin, 'postgres'), [...args, '-p', String(port)], {
          ...account,
          cwd: home.path,
          env: ENVIRONMENT,
          orphanSignal: 'QUIT',
        }),
      ready: /ready to accept connections/,
      url: (port) => `postgres://postgres:${PASSWORD}@127.0.0.1:${port}/postgres`,
      shutdownSignal: 'SIGINT',
      cleanUp: home.remove,
    });
  } catch (error) {
    await home.remove();
    throw error;
  }
}

/** Postgres refuses to run as root. Unlike `postgres`, the user `nobody` exists everywhere. */
async function serverAccount(): Promise<Account> {
  if (process.getuid?.() !== 0) return {};
  const id = async (flag: string) => Number((await run('id', [flag, 'nobody'])).stdout);
  return { uid: await id('-u'), gid: await id('-g') };
}

async function handOver(path: string, account: Account) {
  if (account.uid !== undefined) await run('chown', ['-R', `${account.uid}:${account.gid}`, path]);
}

function succeeds(command: string, args: string[], account: Account) {
  return run(command, args, { ...account, cwd: '/', env: ENVIRONMENT }).then(
    () => true,
    () => false,
  );
}

/** Text sorts by code point and has Unicode's letter cases, on every version. */
function localeOf(programs: Programs) {
  return majorOf(programs) >= 17
    ? ['--locale=C', '--locale-provider=builtin', '--builtin-locale=C.UTF-8']
    : ['--locale=C', `--lc-ctype=${process.platform === 'darwin' ? 'en_US' : 'C'}.UTF-8`];
}

/** Copying a cluster is several times faster than initdb, so the first one made is kept as a template. */
async function createCluster(programs: Programs, home: string, account: Account) {
  const data = join(home, 'data');
  const name = ['cluster', process.getuid?.(), programs.version, programs.bin.replaceAll(/\W/g, '-')];
  const template = join(CACHE, name.join('-'));
  if (existsSync(template)) {
    await run('cp', ['-R', template, data]);
    await handOver(data, account);
    return data;
  }

  const passwordFile = join(home, 'password');
  await writeFile(passwordFile, PASSWORD);
  await handOver(passwordFile, account);
  const login = ['--username=postgres', `--pwfile=${passwordFile}`, '--auth=scram-sha-256'];
  const text = ['--encoding=UTF8', ...localeOf(programs)];
  await run(join(programs.bin, 'initdb'), ['-D', data, '--no-sync', '--wal-segsize=4', ...login, ...text], {
    ...account,
    cwd: home,
    env: ENVIRONMENT,
  });
  await keepAsTemplate(data, template);
  return data;
}

async function keepAsTemplate(data: string, template: string) {
  const draft = `${template}-${crypto.randomUUID()}`;
  try {
    await mkdir(dirname(template), { recursive: true });
    await run('cp', ['-R', data, draft]);
    await rename(draft, template);
  } catch {
    // Another process was first, or node_modules is read-only: only speed is at stake.
    await rm(draft, { recursive: true, force: true });
  }
}
