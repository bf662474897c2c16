import type { Problem } from '../common/errors.js';
import { required } from '../common/required.js';
import { arrayLiteral } from '../target/sql.js';
import type { Queryable, Transaction } from '../target/transaction.js';

/** What would cure a failure: a write to that table, of the row with that name if one is known. */
export interface Wait {
  /** Empty where other rows may cure it, but nothing tells which. */
  readonly table: string;
  /** A normalised key, or another name by which references find a row. */
  readonly name: string | null;
}

export interface Failure {
  readonly sourceKey: string;
  readonly spelledKey: string | null;
  readonly problem: Problem;
  readonly wait?: Wait;
  /** What other rows may be waiting for that this one would give. By default, what the worklist says. */
  readonly gives?: readonly Wait[];
}

export const waitText = ({ table, name }: Wait): string => `${table} ${name ?? ''}`;

const WOKEN = `'-infinity'::timestamptz`;
/** 5 seconds, doubling to about 20 minutes. */
const backOff = (attempts: string): string =>
  `clock_timestamp() + interval '5 s' * power(2, least(${attempts}, 8))`;

/** Gives the keys that were not parked before. Without `retry`, only the next scan tries them again. */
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

/** These source rows are dealt with: they leave the parked rows and the worklist, and their pending deletes may go. */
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

/** Rows that are on this transaction's worklist are woken there. */
function reschedule(which: string, when: string, limit = 'ALL'): string {
  return `UPDATE twinsync.parked SET retry_at = least(retry_at, ${when}) WHERE (twin, source_key) IN (
    SELECT twin, source_key FROM twinsync.parked p WHERE ${which} AND retry_at < 'infinity' AND retry_at > ${when}
      AND NOT EXISTS (SELECT FROM twinsync.worklist w WHERE w.twin = p.twin AND w.source_key = p.source_key OFFSET 0)
    ORDER BY tried_at DESC LIMIT ${limit} FOR UPDATE SKIP LOCKED)`;
}

/** Wakes the rows that wait for these names. Those that wait for any write are spared a retry on every one. */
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
 * Wakes the parked rows that may only be written together with those on the worklist: the ones that wait for them,
 * and the latest `limit` whose wait is as unknown as theirs.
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
