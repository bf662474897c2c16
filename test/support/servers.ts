import { fileURLToPath } from 'node:url';
import { cleanUpLater } from './cleanup.js';
import { sourceVersion, targetIsBefore15 } from './engines.js';
import { findPostgres } from './postgres-programs.js';
import { startPostgres } from './postgres.js';
import { spawnTethered, waitForOutput } from './processes.js';
import { sharedServer } from './urls.js';

export interface Server {
  url: string;
  stop(): Promise<void>;
}

const CHECKOUT = fileURLToPath(new URL('../..', import.meta.url));
/** Rows pass through in batches that outlive the default young generation, and then cost much more to collect. */
const ROOMY_HEAP = '--max-semi-space-size=64';

/** An empty stand-in in a process of its own, on a Postgres of its own. */
export async function startSourceServer(): Promise<Server> {
  const storage = await startPostgres({ programs: await findPostgres() });
  const standIn = spawnTethered(
    process.execPath,
    [ROOMY_HEAP, '--import', 'tsx', 'test/stand-in/main.ts', storage.url, sourceVersion],
    {
      cwd: CHECKOUT,
    },
  );
  const stop = cleanUpLater(async () => {
    // It holds nothing worth a graceful end.
    standIn.kill('SIGKILL');
    await standIn.exited;
    await storage.stop();
  });
  try {
    const [, url] = await waitForOutput(standIn, /(mssql:\/\/\S+)\n/, 'The stand-in');
    standIn.child.stderr!.on('data', (text) => process.stderr.write(text));
    return { url: url!, stop };
  } catch (error) {
    await stop();
    throw error;
  }
}

/** A Postgres in which a test's own stand-in can keep its rows. */
export async function storageForStandIn(): Promise<string> {
  if (!targetIsBefore15) return sharedServer('TARGET');
  const { url, stop } = await startPostgres({ programs: await findPostgres() });
  cleanUpLater(stop);
  return url;
}

/** An empty stand-in and an empty Postgres. Both logins may create databases. */
export async function startServers() {
  const starting = [startSourceServer(), startPostgres()] as const;
  const stop = async () =>
    void (await Promise.allSettled(starting.map(async (server) => (await server).stop())));
  try {
    const [source, target] = await Promise.all(starting);
    return { sourceUrl: source.url, targetUrl: target.url, stop };
  } catch (error) {
    await stop();
    throw error;
  }
}
