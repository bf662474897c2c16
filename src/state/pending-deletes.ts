import { required } from '../common/required.js';
import type { Layout } from '../target/rows.js';
import { areEqual, arrayLiteral } from '../target/sql.js';
import type { Queryable, Transaction } from '../target/transaction.js';
import { type Entry, holdersOf, NORMALISED_KEY, TARGET_KEY } from './key-map.js';
import { openAllRuns, openRuns } from './key-runs.js';
import { keyPart, NOT_A_KEY } from './keys.js';
import { reread } from './rereads.js';

// Target rows that no longer have a source row. They wait here until the end of their window or scan, so that
// children go first, and a source row can still take one over. A row's state is
// - `due`: to be removed;
// - `blocked`: it cannot be removed yet, but this transaction may try again;
// - `parked`: it was still blocked when an earlier transaction ended;
// - `foreign`: it is never removed, and is listed so that another spelling of its key can find it. It is the
//   application's own during a first copy, or (with a source key) one that was soft-deleted or kept.

/**
 * Why a target row lost its source row. A source row with its key may take it over, and the cause says who else may:
 * - `deleted`: a new source row that needs one of its unique values;
 * - `renamed`: its own source row, which has another key now;
 * - `rekeyed`: its own source row and no other, since it is the twin's key that was edited;
 * - `unmatched`: nobody else, because its source key may belong to another record;
 * - `excluded`: nobody else either. Its source row is still there, but a filter or a variant keeps it out of this table.
 */
export type Cause = 'deleted' | 'renamed' | 'rekeyed' | 'unmatched' | 'excluded';

export type RowKey = Omit<Entry, 'sourceKey'>;

export interface PendingDelete extends RowKey {
  readonly output: number;
  /** Null for a row of the application's. */
  readonly sourceKey: string | null;
  readonly cause: Cause;
  readonly isForeign: boolean;
}

const COLUMNS = `output, source_key AS "sourceKey", claim AS "normalisedKey", target_key AS "targetKey", cause,
  state = 'foreign' AS "isForeign"`;
const MAY_MOVE = `cause IN ('renamed', 'rekeyed')`;
const THESE = `output = $1 AND claim = ANY($2) AND (claim, target_key) IN (SELECT unnest($2::text[]), unnest($3::text[]))`;
const keysOf = (rows: readonly RowKey[]): string[] => [
  arrayLiteral(rows.map((row) => row.normalisedKey)),
  arrayLiteral(rows.map((row) => row.targetKey)),
];

function moveEntries(which: string, transaction: string): string {
  return `gone AS (DELETE FROM twinsync.key_map m WHERE output = $1 AND ${which} RETURNING m.*),
    moved AS (INSERT INTO twinsync.leaving (output, claim, target_key, source_key, cause, source_transaction)
      SELECT DISTINCT ON (2, 3) output, ${NORMALISED_KEY}, ${TARGET_KEY}, source_key, $2, ${transaction} FROM gone m
      ON CONFLICT (output, claim, target_key) DO UPDATE SET state = 'due', source_key = excluded.source_key, cause = $2
      RETURNING claim)`;
}

/**
 * Turns the entries of these source keys into pending deletes, and returns the freed normalised keys. The keys' older
 * pending deletes can no longer be moved. `transactions` gives each key's source transaction.
 */
export async function release(
  tx: Transaction,
  output: number,
  sourceKeys: readonly string[],
  cause: Cause,
  transactions: ReadonlyMap<string, string> = new Map(),
): Promise<string[]> {
  if (sourceKeys.length === 0) return [];
  await openRuns(tx, output, sourceKeys);
  const rows = await tx.query<{ claim: string }>(
    `WITH ${moveEntries('source_key = ANY($3)', '$4::jsonb ->> source_key')},
     earlier AS (UPDATE twinsync.leaving SET cause = CASE $2 WHEN 'deleted' THEN $2 ELSE 'unmatched' END
       WHERE output = $1 AND source_key = ANY($3) AND ${MAY_MOVE} AND claim NOT IN (SELECT ${NORMALISED_KEY} FROM gone m))
     SELECT claim FROM moved`,
    [output, cause, arrayLiteral(sourceKeys), JSON.stringify(Object.fromEntries(transactions))],
  );
  return rows.map(({ claim }) => claim);
}

/** Turns all of an output's entries into pending deletes, which a scan then takes over again. */
export async function releaseAll(tx: Transaction, output: number, cause: Cause): Promise<void> {
  await openAllRuns(tx, output);
  await tx.execute(`WITH ${moveEntries('true', 'NULL')} SELECT`, [output, cause]);
}

/** Resets the cause of pending deletes to `unmatched`, so that only a source row with their key can take them over. */
export async function distrustSourceKeys(
  tx: Transaction,
  outputs: readonly number[],
  only?: Cause,
): Promise<void> {
  await tx.execute(
    `UPDATE twinsync.leaving SET cause = 'unmatched'
     WHERE output = ANY($1) AND cause NOT IN ('unmatched', 'excluded') AND cause = coalesce($2, cause)`,
    [outputs, only],
  );
}

/** Replaces the pending deletes' source keys with placeholders, for when the twin's source key has changed. */
export async function forgetSourceKeys(tx: Transaction, output: number): Promise<void> {
  await tx.execute(
    `UPDATE twinsync.leaving SET source_key = $2 || target_key, state = replace(state, 'parked', 'due')
     WHERE output = $1 AND source_key IS NOT NULL`,
    [output, NOT_A_KEY],
  );
}

/** Finds the pending deletes that have one of the normalised keys, or that one of the source keys may still move. */
export function findPendingDeletes(
  db: Queryable,
  outputs: readonly number[],
  normalisedKeys: readonly string[],
  sourceKeys: readonly string[] = [],
): Promise<PendingDelete[]> {
  const probe = (keys: string, test: string): string => `SELECT l.* FROM unnest(${keys}::text[]) key,
    LATERAL (SELECT ${COLUMNS} FROM twinsync.leaving WHERE output = ANY($1) AND ${test} OFFSET 0) l`;
  return db.query<PendingDelete>(
    `${probe('$2', 'claim = key')} UNION ${probe('$3', `source_key = key AND ${MAY_MOVE} AND state <> 'foreign'`)}`,
    [outputs, arrayLiteral(normalisedKeys), arrayLiteral(sourceKeys)],
  );
}

export function allPendingDeletes(
  tx: Transaction,
  output: number,
  size: number,
): AsyncGenerator<PendingDelete[]> {
  return tx.pages<PendingDelete>(`SELECT ${COLUMNS} FROM twinsync.leaving WHERE output = $1`, [output], size);
}

export async function addPendingDeletes(
  tx: Transaction,
  output: number,
  rows: readonly Omit<PendingDelete, 'output'>[],
): Promise<void> {
  await tx.execute(
    `INSERT INTO twinsync.leaving (output, claim, target_key, source_key, cause, state)
     SELECT $1, * FROM unnest($2::text[], $3::text[], $4::text[], $5::text[], $6::text[]) ON CONFLICT DO NOTHING`,
    [
      output,
      ...keysOf(rows),
      rows.map(({ sourceKey }) => sourceKey),
      rows.map(({ cause }) => cause),
      rows.map(({ isForeign }) => (isForeign ? 'foreign' : 'due')),
    ],
  );
}

export async function dropPendingDeletes(tx: Transaction, rows: readonly PendingDelete[]): Promise<void> {
  for (const output of new Set(rows.map((row) => row.output))) {
    const own = rows.filter((row) => row.output === output);
    await tx.execute(`DELETE FROM twinsync.leaving WHERE ${THESE}`, [output, ...keysOf(own)]);
  }
}

/** `by` is the table that still refers to them, or empty where something else forbids their removal. */
export async function setState(
  tx: Transaction,
  output: number,
  rows: readonly RowKey[],
  to: { readonly state: 'foreign' } | { readonly state: 'blocked'; readonly by: string },
): Promise<void> {
  await tx.execute(`UPDATE twinsync.leaving SET state = $4, blocked_by = $5 WHERE ${THESE}`, [
    output,
    ...keysOf(rows),
    to.state,
    'by' in to ? to.by : null,
  ]);
}

/** Assigns pending deletes to these source rows as `renamed`, so that each is kept until its source row can move it. */
export async function handOver(tx: Transaction, output: number, rows: readonly Entry[]): Promise<void> {
  await tx.execute(
    `UPDATE twinsync.leaving l SET source_key = n.source_key, cause = 'renamed', state = 'due'
     FROM unnest($2::text[], $3::text[], $4::text[]) n (claim, target_key, source_key)
     WHERE l.output = $1 AND l.claim = n.claim AND l.target_key = n.target_key`,
    [output, ...keysOf(rows), arrayLiteral(rows.map(({ sourceKey }) => sourceKey))],
  );
}

/** Forgets the application's rows that a first copy listed. */
export async function dropForeign(tx: Transaction, outputs: readonly number[]): Promise<void> {
  await tx.execute(
    `DELETE FROM twinsync.leaving WHERE output = ANY($1) AND state = 'foreign' AND source_key IS NULL`,
    [outputs],
  );
}

/** Which of the blocked rows get another try. */
export interface Reopening {
  /** Limits it to rows that these source transactions deleted. */
  readonly transactions?: readonly string[];
  /** Limits it to rows that one of these tables blocks, or that something other than a foreign key blocks. */
  readonly blockedBy?: readonly string[];
}

/** Makes blocked rows due again, and gives the outputs that have rows to remove. */
export async function reopen(
  tx: Transaction,
  outputs: readonly number[],
  only: Reopening,
): Promise<Set<number>> {
  const rows = await tx.query<{ output: number }>(
    `WITH again AS (UPDATE twinsync.leaving SET state = 'due' WHERE output = ANY($1) AND state = 'blocked'
       AND ($2::text[] IS NULL OR source_transaction = ANY($2)) AND ($3::text[] IS NULL OR blocked_by = ANY($3 || ''::text))
       RETURNING output)
     SELECT output FROM again UNION SELECT o FROM unnest($1::int[]) o
     WHERE EXISTS (SELECT FROM twinsync.leaving WHERE output = o AND state = 'due')`,
    [outputs, only.transactions, only.blockedBy],
  );
  return new Set(rows.map(({ output }) => output));
}

/** The source transactions behind the rows that something blocks, with null for those that are not known. */
export async function blockedTransactions(
  db: Queryable,
  outputs: readonly number[],
): Promise<(string | null)[]> {
  const rows = await db.query<{ name: string | null }>(
    `SELECT DISTINCT source_transaction AS name FROM twinsync.leaving
     WHERE output = ANY($1) AND state = 'blocked' AND blocked_by IS NOT NULL`,
    [outputs],
  );
  return rows.map(({ name }) => name);
}

/**
 * Blocks the deletes of rows whose source row still exists but cannot be written yet. That source row may still move
 * the target row, or the target row is its last good version.
 */
export async function waitForSourceRows(tx: Transaction, twin: number, output: number): Promise<void> {
  const isIn = (table: string, test = 'true'): string =>
    `EXISTS (SELECT FROM twinsync.${table} WHERE twin = $1 AND source_key = l.source_key AND ${test} OFFSET 0)`;
  await tx.execute(
    `UPDATE twinsync.leaving l SET state = 'blocked', blocked_by = NULL WHERE output = $2 AND state = 'due' AND CASE
       WHEN ${MAY_MOVE} THEN ${isIn('worklist')} OR ${isIn('reread')} OR ${isIn('parked')}
       ELSE ${isIn('parked', `problem ->> 'code' = 'VALUE_INVALID'`)} AND NOT ${isIn('worklist')} END`,
    [twin, output],
  );
}

/** Cancels the pending deletes of rows for which one of the outputs in `owners` still has an entry. */
export async function spareOwned(
  tx: Transaction,
  output: number,
  { key }: Layout,
  owners: readonly number[],
): Promise<void> {
  const sameRow = key.map((column, at) =>
    areEqual(column, keyPart('l.target_key', column, at), keyPart(TARGET_KEY, column, at)),
  );
  // The other half of a symmetric link may have left the row's values to this output, so it is read again.
  await tx.execute(
    `WITH kept AS MATERIALIZED (
       SELECT l.claim, l.target_key, m.output, m.source_key FROM twinsync.leaving l, ${holdersOf('$2', 'l.claim')}
       WHERE l.output = $1 AND l.state IN ('due', 'parked') AND ${sameRow.join(' AND ')}),
     dropped AS (DELETE FROM twinsync.leaving l USING kept k
       WHERE l.output = $1 AND l.claim = k.claim AND l.target_key = k.target_key)
     ${reread('SELECT output, source_key FROM kept WHERE output <> $1')}`,
    [output, owners],
  );
}

/** For `deletes: 'ignore'`: keeps the due rows, and leaves them listed so that a key that comes back finds its row. */
export async function keepDue(tx: Transaction, output: number): Promise<void> {
  await tx.execute(
    `UPDATE twinsync.leaving SET state = 'foreign' WHERE output = $1 AND state = 'due' AND cause <> 'excluded'`,
    [output],
  );
}

/** For `deletes: 'ignore'`: the rows that these source keys had when the source deleted them. */
export function findKept(
  db: Queryable,
  output: number,
  sourceKeys: readonly string[],
): Promise<PendingDelete[]> {
  return db.query<PendingDelete>(
    `SELECT l.* FROM unnest($2::text[]) key, LATERAL (SELECT ${COLUMNS} FROM twinsync.leaving
       WHERE output = $1 AND source_key = key AND cause = 'deleted' OFFSET 0) l`,
    [output, arrayLiteral(sourceKeys)],
  );
}

/** Detaches kept rows from source keys that other records have reused, and returns the rows' target keys. */
export async function disownKept(
  tx: Transaction,
  output: number,
  sourceKeys: readonly string[],
): Promise<string[]> {
  const rows = await tx.query<{ target_key: string }>(
    `UPDATE twinsync.leaving SET cause = 'unmatched'
     WHERE output = $1 AND source_key = ANY($2) AND cause = 'deleted' RETURNING target_key`,
    [output, arrayLiteral(sourceKeys)],
  );
  return rows.map(({ target_key }) => target_key);
}

export async function countDue(db: Queryable, output: number): Promise<number> {
  const [row] = await db.query<{ rows: number }>(
    `SELECT count(*)::float8 AS rows FROM twinsync.leaving WHERE output = $1 AND state = 'due'`,
    [output],
  );
  return required(row, 'a count').rows;
}

export function duePages(tx: Transaction, output: number, size: number): AsyncGenerator<PendingDelete[]> {
  const sql = `SELECT ${COLUMNS} FROM twinsync.leaving WHERE output = $1 AND state = 'due'`;
  return tx.pages<PendingDelete>(sql, [output], size);
}

export interface Blocked {
  readonly sourceKey: string;
  readonly by: string;
}

/**
 * Parks the pending deletes that are still blocked. Yields those to report, which excludes rows that only wait for
 * their own source row.
 */
export async function* parkBlocked(tx: Transaction, output: number, size: number): AsyncGenerator<Blocked[]> {
  const blocked = `output = $1 AND state = 'blocked'`;
  yield* tx.pages<Blocked>(
    `SELECT source_key AS "sourceKey", min(blocked_by) AS by FROM twinsync.leaving
     WHERE ${blocked} AND blocked_by IS NOT NULL GROUP BY 1`,
    [output],
    size,
  );
  await tx.execute(`UPDATE twinsync.leaving SET state = 'parked' WHERE ${blocked}`, [output]);
}

export async function blockedOutputs(db: Queryable, outputs: readonly number[]): Promise<Set<number>> {
  const rows = await db.query<{ output: number }>(
    `SELECT o AS output FROM unnest($1::int[]) o
     WHERE EXISTS (SELECT FROM twinsync.leaving WHERE output = o AND state = 'blocked')`,
    [outputs],
  );
  return new Set(rows.map(({ output }) => output));
}
