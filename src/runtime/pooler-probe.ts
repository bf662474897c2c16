import pg from 'pg';
import type { Target } from '../target/connection.js';
import { DROPS_SEARCH_PATH, queueError } from './queue-error.js';

/** Throws if something between here and Postgres, such as PgBouncer, refuses or drops the queue's search path. */
export async function probePooler(target: Target): Promise<void> {
  const client = new pg.Client({ ...target.queueConfig(), options: '-c search_path=twinsync_queue' });
  client.on('error', () => undefined);
  let refusal: unknown;
  try {
    await client.connect();
    const { rows } = await client.query<{ search_path: string }>('SHOW search_path');
    if (rows[0]?.search_path !== 'twinsync_queue') refusal = DROPS_SEARCH_PATH;
  } catch (error) {
    // Other failures are not the pooler's doing, and are reported when the target itself is used.
    if (error instanceof Error && error.message.includes('startup parameter')) refusal = error;
  }
  await client.end().catch(() => undefined);
  if (refusal) throw queueError(refusal, 'PostgreSQL', target.label);
}
