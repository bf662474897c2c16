import { writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { cleanUpLater, withCleanup } from '../support/cleanup.js';
import { createTarget } from '../support/databases.js';
import { spawnTethered } from '../support/processes.js';
import { startServers } from '../support/servers.js';
import { waitFor } from '../support/wait.js';
import { dumpJobs, dumpSchemas } from './dump.js';
import { createShop, MISHAPS, namesOf, STOCKTAKING } from './source.js';

// Writes state.sql with release 5c5a4bc: npx tsx test/upgrade/generate.ts <a checkout of it, installed and built>

const HERE = fileURLToPath(new URL('.', import.meta.url));
const [checkout] = process.argv.slice(2);
if (!checkout) throw new Error('Give the path of a built checkout of release 5c5a4bc.');

const APPLICATION = `
  CREATE SCHEMA crm;
  CREATE TABLE crm.customer (id int GENERATED ALWAYS AS IDENTITY PRIMARY KEY, code text NOT NULL UNIQUE, email text, note text);
  INSERT INTO crm.customer (code) VALUES ('OWN');
  CREATE TABLE entry (id int PRIMARY KEY, cents int NOT NULL);`;

await withCleanup(async () => {
  const servers = await startServers();
  const source = await createShop({ server: servers.sourceUrl });
  const target = await createTarget({ server: servers.targetUrl });
  await target.query(APPLICATION);

  const start = (command, concurrency = 1) => {
    const env = {
      PATH: process.env.PATH,
      SOURCE_URL: source.url,
      TARGET_URL: target.url,
      TWINSYNC_RANGE_ROWS: '10',
      TWINSYNC_CONCURRENCY: `${concurrency}`,
    };
    const main = join(resolve(checkout), 'dist/cli/main.js');
    const run = spawnTethered(process.execPath, [main, ...command.split(' ')], { cwd: HERE, env });
    return { ...run, stop: cleanUpLater(() => (run.kill('SIGKILL'), run.exited)) };
  };

  const finish = async (command, expected) => {
    const run = start(command);
    const { code } = await run.exited;
    if (code !== expected) throw new Error(`${command} ended with ${code}:\n${run.stdout()}${run.stderr()}`);
  };

  const waiting = `FROM pg_stat_activity WHERE datname = current_database() AND wait_event = 'transactionid'`;
  /** Kills a run once each of its workers waits for one of the application's locks. */
  const killWhenBlocked = async (command, workers) => {
    const run = start(command, workers);
    const isBlocked = async () => (await target.value(`SELECT count(*)::int ${waiting}`)) === workers;
    await waitFor(isBlocked, `${command} to wait for the application`, 30_000);
    await run.stop();
    // A backend that waits for a lock does not notice that its client has gone.
    await target.query(`SELECT pg_terminate_backend(pid, 5000) ${waiting}`);
  };

  await finish('sync once Customer Product Stock Price', 0);
  await target.query(`UPDATE crm.customer SET note = 'about ' || code`);
  await source.run(MISHAPS);
  await finish('sync once Customer Product', 3);
  await source.run(STOCKTAKING);

  await target.query(
    `UPDATE product SET name = 'spoiled' WHERE sku = 'Washer'; UPDATE price SET cents = 0 WHERE id = 25`,
  );
  const application = await target.connect();
  await application.query(`BEGIN; SELECT FROM product WHERE sku = 'Washer' FOR UPDATE;
    SELECT FROM price WHERE id = 25 FOR UPDATE; SELECT FROM stock WHERE id = 25 FOR UPDATE; INSERT INTO entry VALUES (25, 0)`);
  await killWhenBlocked('verify Product --repair', 1);
  await killWhenBlocked('resync Price', 1);
  // The third worker is taken up by the job that the repair left.
  await killWhenBlocked('sync once Stock Entry', 3);
  await application.query('ROLLBACK');

  const statements = [
    ...(await dumpSchemas(application, ['public', 'crm', 'twinsync'])),
    ...(await dumpJobs(application)),
  ];
  let text = statements.join('\n');
  const names = await namesOf(source, target, await target.value('SELECT id FROM twinsync.installation'));
  for (const [name, value] of Object.entries(names))
    text = text.replace(new RegExp(`\\b${`${value}`.replaceAll('.', '\\.')}\\b`, 'g'), `<<${name}>>`);
  writeFileSync(
    join(HERE, 'state.sql'),
    `-- Written by generate.ts with release 5c5a4bc. Do not edit.\n${text}\n`,
  );
});
