import type { Target } from '../target/connection.js';
import type { Queryable } from '../target/transaction.js';
import { installationId } from './migrations.js';

// Processes share a queue only if they have the same mappings, so none is handed a job that it must refuse. Queues are
// numbered and leased, and an expired number is reused, so editing mappings does not pile up unused queues.

const LEASE = `now() + interval '30 s'`;

async function renew(db: Queryable, mappings: string): Promise<number | undefined> {
  const [queue] = await db.query<{ number: number }>(
    `UPDATE twinsync.queue SET used_until = ${LEASE} WHERE mappings = $1 RETURNING number`,
    [mappings],
  );
  return queue?.number;
}

async function borrow(db: Queryable, mappings: string): Promise<number | undefined> {
  const [queue] = await db.query<{ number: number }>(
    `INSERT INTO twinsync.queue
     SELECT coalesce(min(number) FILTER (WHERE used_until < now()), max(number) + 1, 0), $1, ${LEASE} FROM twinsync.queue
     ON CONFLICT (number) DO UPDATE SET mappings = excluded.mappings, used_until = excluded.used_until RETURNING number`,
    [mappings],
  );
  return queue?.number;
}

/** Returns the name of the queue for these mappings. Call it every few seconds to keep the lease. */
export async function leaseQueue(target: Target, mappings: string): Promise<string> {
  const number =
    (await renew(target, mappings)) ??
    (await target.transaction(async (tx) => {
      await tx.lock('queues');
      return (await renew(tx, mappings)) ?? borrow(tx, mappings);
    }));
  // Queue 0 has no suffix, like the queue of state format 1, so that jobs queued under that format still run.
  return `twinsync-${await installationId(target)}${number ? `-${number}` : ''}`;
}
