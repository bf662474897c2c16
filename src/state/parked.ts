import { deserialize, serialize } from 'node:v8';
import type { Problem } from '../common/errors.js';
import { required } from '../common/required.js';
import type { SourceRow } from '../common/values.js';
import { arrayLiteral } from '../target/sql.js';
import type { Queryable, Transaction } from '../target/transaction.js';

// A row here without a problem is not parked: it only has to be read again.
// `held` keeps a row's values for further tries within one transaction, and is never committed.

/** What would cure a failure: a write to that table, at that claim if one is known. */
export interface Wait {
  readonly table: string;
  readonly normalisedKey: string | null;
}

export interface Failure {
  readonly sourceKey: string;
  readonly spelledKey: string | null;
  readonly problem: Problem;
  readonly wait?: Wait;
  /** The row, if it is worth trying again before the transaction ends. */
  readonly held?: SourceRow;
}

const WOKEN = `'-infinity'::timestamptz`;
/** 5 seconds, doubling to about 20 minutes. */
const backOff = (attempts: string): string =>
  `clock_timestamp() + interval '5 s' * power(2, least(${attempts}, 8))`;

/** `again` marks a further try within one transaction, which is no new attempt. Gives the keys not parked before. */
export async function park(
  tx: Transaction,
  twin: number,
  failures: readonly Failure[],
  { again = false, retry = true } = {},
): Promise<string[]> {
  const rows = await tx.query<{ key: string }>(
    `WITH saved AS (
       INSERT INTO twinsync.parked AS p
         (twin, source_key, spelled_key, problem, waits_for, waits_key, held, attempts, retry_at)
       SELECT $1, f.*, 1, ${retry ? backOff('0') : `'infinity'`}
       FROM unnest($2::text[], $3::text[], $4::jsonb[], $5::text[], $6::text[], $7::bytea[]) f
       ON CONFLICT (twin, source_key) DO UPDATE SET problem = excluded.problem, waits_for = excluded.waits_for,
         waits_key = excluded.waits_key, held = excluded.held, tried_at = clock_timestamp(),
         spelled_key = coalesce(excluded.spelled_key, p.spelled_key),
         attempts = p.attempts + $8, retry_at = ${backOff('p.attempts + $8 - 1')}
       RETURNING source_key, attempts)
     SELECT source_key AS key FROM saved WHERE attempts = 1`,
    [
      twin,
      failures.map((failure) => failure.sourceKey),
      failures.map((failure) => failure.spelledKey),
      failures.map(({ problem: { code, message, remedy } }) => JSON.stringify({ code, message, remedy })),
      failures.map((failure) => failure.wait?.table),
      failures.map((failure) => failure.wait?.normalisedKey),
      failures.map((failure) => failure.held && serialize(failure.held)),
      again ? 0 : 1,
    ],
  );
  return rows.map(({ key }) => key);
}

/** All of a twin's for null. */
export async function unpark(
  tx: Transaction,
  twin: number,
  sourceKeys: readonly string[] | null,
): Promise<number> {
  return tx.execute(
    `DELETE FROM twinsync.parked WHERE twin = $1 AND ${sourceKeys ? 'source_key = ANY($2)' : '$2::text[] IS NULL'}`,
    [twin, sourceKeys && arrayLiteral(sourceKeys)],
  );
}

/** SQL that has the rows in `entries` (output, source_key) read again. */
export function requeue(entries: string): string {
  return `INSERT INTO twinsync.parked (twin, source_key)
    SELECT DISTINCT o.twin, e.source_key FROM (${entries}) e JOIN twinsync.output o ON o.id = e.output
    WHERE e.source_key IS NOT NULL ORDER BY 1, 2 ON CONFLICT (twin, source_key) DO UPDATE SET retry_at = ${WOKEN}`;
}

export async function requeueKeys(
  db: Queryable,
  output: number,
  sourceKeys: readonly string[],
): Promise<void> {
  await db.query(requeue('SELECT $1::int AS output, unnest($2::text[]) AS source_key'), [output, sourceKeys]);
}

/** Which of the twins have parked rows, and which tables any parked row waits for. */
export async function surveyParked(
  db: Queryable,
  twins: readonly number[],
): Promise<{ twins: number[]; awaited: string[] }> {
  const [survey] = await db.query<{ twins: number[]; awaited: string[] }>(
    `WITH RECURSIVE awaited (name) AS (SELECT min(waits_for) FROM twinsync.parked UNION ALL
       SELECT (SELECT min(waits_for) FROM twinsync.parked WHERE waits_for > name) FROM awaited WHERE name IS NOT NULL)
     SELECT ARRAY(SELECT id FROM unnest($1::int[]) id WHERE EXISTS (SELECT FROM twinsync.parked WHERE twin = id)) AS twins,
       ARRAY(SELECT name FROM awaited WHERE name IS NOT NULL) AS awaited`,
    [twins],
  );
  return required(survey, 'a survey of parked rows');
}

function reschedule(which: string, when: string): string {
  return `UPDATE twinsync.parked p SET retry_at = least(retry_at, ${when}) WHERE (twin, source_key) IN (
    SELECT twin, source_key FROM twinsync.parked WHERE ${which} AND held IS NULL AND retry_at < 'infinity'
      AND retry_at > ${when} FOR UPDATE SKIP LOCKED)`;
}

/** Wakes the rows that wait for these normalised keys. Those that wait for any write are spared a retry on every one. */
export async function wakeWaiting(
  tx: Transaction,
  table: string,
  normalisedKeys: readonly string[],
): Promise<void> {
  await tx.execute(
    reschedule(
      'waits_for = $1 AND (waits_key IS NULL OR waits_key = ANY($2))',
      `CASE WHEN waits_key IS NOT NULL OR attempts < 3 THEN ${WOKEN} ELSE tried_at + interval '5 s' END`,
    ),
    [table, arrayLiteral(normalisedKeys)],
  );
}

/** Wakes the twins' parked rows, or only those that another row's arrival may cure. */
export async function wakeAll(
  tx: Transaction,
  twins: readonly number[],
  which: 'all' | 'curable',
): Promise<number> {
  const curable = `(waits_for IS NOT NULL OR problem ->> 'code' = 'CONSTRAINT_VIOLATED')`;
  return tx.execute(reschedule(`twin = ANY($1) AND ${which === 'all' ? 'true' : curable}`, WOKEN), [twins]);
}

export async function* dueKeys(tx: Transaction, twin: number, size: number): AsyncGenerator<string[]> {
  const sql =
    'SELECT source_key AS key FROM twinsync.parked WHERE twin = $1 AND retry_at <= now() AND held IS NULL';
  for await (const page of tx.pages<{ key: string }>(sql, [twin], size)) yield page.map(({ key }) => key);
}

export async function* heldRows(
  tx: Transaction,
  twin: number,
  rows: number,
  bytes: number,
): AsyncGenerator<SourceRow[]> {
  const from = 'FROM twinsync.parked WHERE twin = $1 AND held IS NOT NULL';
  const [largest] = await tx.query<{ size: number | null }>(
    `SELECT max(octet_length(held)) AS size ${from}`,
    [twin],
  );
  if (!largest?.size) return;
  const size = Math.min(rows, Math.ceil(bytes / largest.size));
  for await (const page of tx.pages<{ held: Buffer }>(`SELECT held ${from}`, [twin], size)) {
    yield page.map(({ held }) => deserialize(held) as SourceRow);
  }
}

export interface LetGo {
  readonly problem: Problem;
  readonly waiting: boolean;
  /** Those that were not parked before. */
  readonly fresh: number;
}

/** Drops the held values, and tells what the rows are parked for. */
export function letGo(tx: Transaction, twin: number): Promise<LetGo[]> {
  return tx.query<LetGo>(
    `WITH let AS (UPDATE twinsync.parked SET held = NULL WHERE twin = $1 AND held IS NOT NULL RETURNING *)
     SELECT problem, waits_for IS NOT NULL AS waiting, count(*) FILTER (WHERE attempts = 1)::int AS fresh
     FROM let GROUP BY 1, 2`,
    [twin],
  );
}
