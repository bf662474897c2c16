import { readFileSync } from 'node:fs';
import { createPostgresBackend, Queue } from 'bullmq';
import { createTarget } from '../support/databases.js';
import { createShop, MISHAPS, namesOf, STOCKTAKING } from './source.js';

/**
 * A source and a target as release 5c5a4bc left them. The hash in `twin.in_force` covers the source's name and is left
 * as it is, so the first sync finds that another process's mappings were the current ones.
 */
export async function restoreOldState() {
  const [source, target] = await Promise.all([createShop(), createTarget()]);
  await source.run(MISHAPS);
  await source.run(STOCKTAKING);

  const connection = { connectionString: target.url, schema: 'twinsync_queue', migrate: true };
  const queue = new Queue('unused', { connection }, createPostgresBackend);
  await queue.waitUntilReady();
  await queue.close();

  const state = readFileSync(new URL('state.sql', import.meta.url), 'utf8');
  const [, installation] = /INSERT INTO twinsync\.installation [^']+'([^']+)'/.exec(state)!;
  const names = await namesOf(source, target, installation);
  await target.query(state.replace(/<<([\w.]+)>>/g, (_, name) => names[name]));
  return { source, target };
}
