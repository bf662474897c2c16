import { execFileSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { cleanUpLater } from '../support/cleanup.js';
import { programsIn } from '../support/postgres-programs.js';
import { startPostgres } from '../support/postgres.js';

/** The programs of an installed Postgres that has PostGIS, found by `pg_config` or by the one that PG_CONFIG names. */
export function postgisBinaries() {
  const ask = (flag) =>
    execFileSync(process.env.PG_CONFIG ?? 'pg_config', [flag], { encoding: 'utf8', stdio: 'pipe' }).trim();
  try {
    if (existsSync(join(ask('--sharedir'), 'extension/postgis.control'))) return ask('--bindir');
  } catch {
    // No Postgres is installed.
  }
  if (process.env.TEST_REQUIRE_ALL === '1')
    throw new Error(
      'pg_config leads to no Postgres with PostGIS, and TEST_REQUIRE_ALL=1 allows no skipped test.',
    );
  return undefined;
}

/** Starts that Postgres on a free loopback port, and gives its superuser's URL. */
export async function startWithPostgis(binaries) {
  const server = await startPostgres({ programs: await programsIn(binaries) });
  cleanUpLater(server.stop);
  return server.url;
}
