import type { Problem } from '../common/errors.js';
import { required } from '../common/required.js';
import { arrayLiteral } from '../target/sql.js';
import type { Queryable, Transaction } from '../target/transaction.js';

/** What a failed row waits for: a write to `table`, and to the row called `name` if that is known. */
export interface Wait {
  /** Empty if a write to another row may fix the failure, but the table is unknown. */
  readonly table: string;
  /** A normalised key, or another name by which references find a row. */
  readonly name: string | null;
}

export interface Failure {
  readonly sourceKey: string;
  readonly spelledKey: string | null;
  readonly problem: Problem;
  readonly wait?: Wait;
  /** The names under which other rows may wait for this one. Defaults to those in its worklist entry. */
  readonly gives?: readonly Wait[];
}

export const waitText = ({ table, name }: Wait): string => `${table} ${name ?? ''}`;

const WOKEN = `'-infinity'::timestamptz`;
/** 5 seconds, doubling to about 20 minutes. */
const backOff = (attempts: string): string =>
  `clock_timestamp() + interval '5 s' * power(2, least(${attempts}, 8))`;

/** Parks rows, and returns the keys that were not parked before. If `retry` is false, only the next scan retries. */
export async function park(
  tx: Transaction,
  twin: number,
  failures: readonly Failure[],
  { retry = true } = {},
): Promise<Set<string>> {
  const rows = await tx.query<{ key: string }>(
    `WITH saved AS (
       INSERT INTO twinsync.parked AS p (twin, source_key, spelled_key, problem, waits_for, waits_key, attempts, retry_at, gives)
       SELECT $1, key, spelled, problem, waits_for, waits_key, 1, ${retry ? backOff('0') : `'infinity'`},
         coalesce(gives::text[], (SELECT w.gives FROM twinsync.worklist w WHERE w.twin = $1 AND w.source_key = key))
       FROM unnest($2::text[], $3::text[], $4::jsonb[], $5::text[], $6::text[], $7::text[])
         f (key, spelled, problem, waits_for, waits_key, gives)
       ON CONFLICT (twin, source_key) DO UPDATE SET problem = excluded.problem, waits_for = excluded.waits_for,
         waits_key = excluded.waits_key, gives = excluded.gives, spelled_key = coalesce(excluded.spelled_key, p.spelled_key),
         attempts = p.attempts + (p.tried_at < now())::int, tried_at = now(), retry_at = ${backOff('p.attempts')}
       RETURNING source_key, attempts)
     SELECT source_key AS key FROM saved WHERE attempts = 1`,
    [
      twin,
      failures.map((failure) => failure.sourceKey),
      failures.map((failure) => failure.spelledKey),
      failures.map(({ problem: { code, message, remedy } }) => JSON.stringify({ code, message, remedy })),
      failures.map((failure) => failure.wait?.table),
      failures.map((failure) => failure.wait?.name),
      failures.map(({ gives }) => gives && arrayLiteral(gives.map(waitText))),
    ],
  );
  return new Set(rows.map(({ key }) => key));
}

/** Removes source rows from the parked rows and the worklist, and makes their parked pending deletes due again. */
export async function unpark(
  tx: Transaction,
  twin: number,
  outputs: readonly number[],
  sourceKeys: readonly string[],
): Promise<void> {
  await tx.execute(
    `WITH unparked AS (DELETE FROM twinsync.parked WHERE twin = $1 AND source_key = ANY($3)),
       done AS (DELETE FROM twinsync.worklist WHERE twin = $1 AND source_key = ANY($3))
     UPDATE twinsync.leaving SET state = 'due' WHERE output = ANY($2) AND source_key = ANY($3) AND state = 'parked'`,
    [twin, outputs, arrayLiteral(sourceKeys)],
  );
}

export async function unparkAll(tx: Transaction, twin: number): Promise<void> {
  await tx.execute('DELETE FROM twinsync.parked WHERE twin = $1', [twin]);
}

/** Which of the twins have rows that are parked or to be read again, and which tables any parked row waits for. */
export async function surveyParked(
  db: Queryable,
  twins: readonly number[],
): Promise<{ twins: number[]; awaited: string[] }> {
  const [survey] = await db.query<{ twins: number[]; awaited: string[] }>(
    `WITH RECURSIVE awaited (name) AS (SELECT min(waits_for) FROM twinsync.parked UNION ALL
       SELECT (SELECT min(waits_for) FROM twinsync.parked WHERE waits_for > name) FROM awaited WHERE name IS NOT NULL)
     SELECT ARRAY(SELECT id FROM unnest($1::int[]) id WHERE EXISTS (SELECT FROM twinsync.parked WHERE twin = id)
         OR EXISTS (SELECT FROM twinsync.reread WHERE twin = id)) AS twins,
       ARRAY(SELECT name FROM awaited WHERE name IS NOT NULL) AS awaited`,
    [twins],
  );
  return required(survey, 'a survey of parked rows');
}

/** SQL that brings the retry of parked rows forward to `when`. Rows on the worklist are left to `wakeListed`. */
function reschedule(which: string, when: string, limit = 'ALL'): string {
  return `UPDATE twinsync.parked SET retry_at = least(retry_at, ${when}) WHERE (twin, source_key) IN (
    SELECT twin, source_key FROM twinsync.parked p WHERE ${which} AND retry_at < 'infinity' AND retry_at > ${when}
      AND NOT EXISTS (SELECT FROM twinsync.worklist w WHERE w.twin = p.twin AND w.source_key = p.source_key OFFSET 0)
    ORDER BY tried_at DESC LIMIT ${limit} FOR UPDATE SKIP LOCKED)`;
}

/**
 * Wakes the parked rows that wait for these names. Rows that wait for any write to the table are woken too, but after
 * three attempts only every 5 s, so that a busy table does not retry them on every write.
 */
export async function wakeWaiting(tx: Transaction, table: string, names: readonly string[]): Promise<void> {
  await tx.execute(
    reschedule(
      'waits_for = $1 AND (waits_key IS NULL OR waits_key = ANY($2))',
      `CASE WHEN waits_key IS NOT NULL OR attempts < 3 THEN ${WOKEN} ELSE tried_at + interval '5 s' END`,
    ),
    [table, arrayLiteral(names)],
  );
}

/**
 * Wakes parked rows that may have to be written together with rows on the worklist: those that wait for one of them
 * and, if a listed row waits for an unknown table, the `limit` most recently tried that do too.
 */
export async function wakePartners(
  tx: Transaction,
  twins: readonly number[],
  limit: number,
): Promise<number> {
  const untried = 'twin = ANY($1) AND tried_at < now()';
  const waiting = `waits_for || ' ' || waits_key IN (SELECT unnest(gives) FROM twinsync.worklist)`;
  const unknown = `waits_for = '' AND EXISTS (SELECT FROM twinsync.worklist WHERE waits_for = '')`;
  return (
    (await tx.execute(reschedule(`${untried} AND ${waiting}`, WOKEN), [twins])) +
    (await tx.execute(reschedule(`${untried} AND ${unknown}`, WOKEN, String(limit)), [twins]))
  );
}

/** Wakes the twins' parked rows, or only those that another row's arrival may cure. */
export async function wakeAll(
  tx: Transaction,
  twins: readonly number[],
  which: 'all' | 'curable',
): Promise<void> {
  await tx.execute(
    reschedule(`twin = ANY($1) AND ${which === 'all' ? 'true' : 'waits_for IS NOT NULL'}`, WOKEN),
    [twins],
  );
}
