import type { Queryable } from '../target/transaction.js';
import { millis } from './twins.js';

// Troubles that have been announced and have not ended. They are stored so that only one process announces each.

export type Trouble = 'stopped' | 'lagging' | 'parked';

export interface Told {
  readonly twin: number;
  readonly trouble: Trouble;
  readonly toldAt: number;
}

export function readTold(db: Queryable, twins: readonly number[]): Promise<Told[]> {
  return db.query<Told>(
    `SELECT twin, trouble, ${millis('told_at')} AS "toldAt" FROM twinsync.alert WHERE twin = ANY($1)`,
    [twins],
  );
}

/**
 * Records that a trouble has begun or ended, and returns false if another process already has. A process that tries the
 * same meanwhile waits for this transaction, so only one sends the alert.
 */
export async function switchTold(
  db: Queryable,
  twin: number,
  trouble: Trouble,
  holds: boolean,
): Promise<boolean> {
  const sql = holds
    ? 'INSERT INTO twinsync.alert VALUES ($1, $2, now()) ON CONFLICT DO NOTHING RETURNING 1'
    : 'DELETE FROM twinsync.alert WHERE twin = $1 AND trouble = $2 RETURNING 1';
  return (await db.query(sql, [twin, trouble])).length > 0;
}
