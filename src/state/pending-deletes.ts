import { required } from '../common/required.js';
import type { Layout } from '../target/rows.js';
import { arrayLiteral } from '../target/sql.js';
import type { Queryable, Transaction } from '../target/transaction.js';
import { NORMALISED_KEY, holdersOf, TARGET_KEY } from './key-map.js';
import { keyPart } from './keys.js';
import { requeue } from './parked.js';

// Target rows that no source row stands behind any more. They wait here until the end of their window, so that
// children go first and another source row can take the key over. A row is
// - `due`: to be removed;
// - `blocked`: still referred to, as far as this transaction has got;
// - `parked`: still referred to when an earlier one ended;
// - `foreign`: never removed, and listed so that another spelling of its key can adopt it: the application's own
//   during a first copy, or (with a source key) one that was soft-deleted.

export interface PendingDelete {
  readonly normalisedKey: string;
  readonly targetKey: string;
}

/** Moves entries from the key map to here; all of them for null. Gives the normalised keys that came free. */
export async function leave(
  tx: Transaction,
  output: number,
  sourceKeys: readonly string[] | null,
): Promise<string[]> {
  const rows = await tx.query<{ claim: string }>(
    `WITH gone AS (DELETE FROM twinsync.key_map m
       WHERE output = $1 AND ${sourceKeys ? 'source_key = ANY($2)' : '$2::text[] IS NULL'} RETURNING m.*),
     moved AS (INSERT INTO twinsync.leaving (output, claim, target_key, source_key)
       SELECT DISTINCT ON (2, 3) output, ${NORMALISED_KEY}, ${TARGET_KEY}, source_key FROM gone m
       ON CONFLICT (output, claim, target_key) DO UPDATE SET state = 'due', source_key = excluded.source_key
       RETURNING claim)
     SELECT claim FROM moved WHERE $2 IS NOT NULL`,
    [output, sourceKeys && arrayLiteral(sourceKeys)],
  );
  return rows.map(({ claim }) => claim);
}

export async function listForeign(
  tx: Transaction,
  output: number,
  rows: readonly PendingDelete[],
): Promise<void> {
  await tx.execute(
    `INSERT INTO twinsync.leaving (output, claim, target_key, state)
     SELECT $1, unnest($2::text[]), unnest($3::text[]), 'foreign' ON CONFLICT DO NOTHING`,
    [output, rows.map((row) => row.normalisedKey), rows.map((row) => row.targetKey)],
  );
}

export async function dropForeign(tx: Transaction, outputs: readonly number[]): Promise<void> {
  await tx.execute(
    `DELETE FROM twinsync.leaving WHERE output = ANY($1) AND state = 'foreign' AND source_key IS NULL`,
    [outputs],
  );
}

/** The rows that new entries with these normalised keys take over. Foreign ones are thereby adopted. */
export function takePendingDeletes(
  tx: Transaction,
  outputs: readonly number[],
  normalisedKeys: readonly string[],
): Promise<PendingDelete[]> {
  const these = 'FROM twinsync.leaving WHERE output = ANY($1) AND claim = ANY($2)';
  return tx.query<PendingDelete>(
    `WITH adopted AS (DELETE ${these} AND state = 'foreign') SELECT claim AS "normalisedKey", target_key AS "targetKey" ${these}`,
    [outputs, arrayLiteral(normalisedKeys)],
  );
}

/** Makes the parked pending deletes of these source rows due again. */
export async function retryPendingDeletes(
  tx: Transaction,
  outputs: readonly number[],
  keys: readonly string[],
): Promise<void> {
  await tx.execute(
    `UPDATE twinsync.leaving SET state = 'due' WHERE output = ANY($1) AND state = 'parked' AND source_key = ANY($2)`,
    [outputs, arrayLiteral(keys)],
  );
}

/** Makes blocked rows due again, and gives the outputs that have rows to remove. */
export async function reopenPendingDeletes(
  tx: Transaction,
  outputs: readonly number[],
): Promise<Set<number>> {
  const rows = await tx.query<{ output: number }>(
    `WITH again AS (UPDATE twinsync.leaving SET state = 'due' WHERE output = ANY($1) AND state = 'blocked')
     SELECT o AS output FROM unnest($1::int[]) o
     WHERE EXISTS (SELECT FROM twinsync.leaving WHERE output = o AND state IN ('due', 'blocked'))`,
    [outputs],
  );
  return new Set(rows.map(({ output }) => output));
}

/** Drops the pending deletes whose very row some entry of `owners` stands behind. Gives the rows requeued. */
export async function spareClaimed(
  tx: Transaction,
  output: number,
  { key }: Layout,
  owners: readonly number[],
): Promise<number> {
  const sameRow = key.map(
    (column, at) => `${keyPart('l.target_key', column, at)} = ${keyPart(TARGET_KEY, column, at)}`,
  );
  // A holder in another output may have yielded to this one, so its values are written again.
  return tx.execute(
    `WITH kept AS MATERIALIZED (
       SELECT l.claim, l.target_key, m.output, m.source_key FROM twinsync.leaving l, ${holdersOf('$2', 'l.claim')}
       WHERE l.output = $1 AND l.state IN ('due', 'parked') AND ${sameRow.join(' AND ')}),
     dropped AS (DELETE FROM twinsync.leaving l USING kept k
       WHERE l.output = $1 AND l.claim = k.claim AND l.target_key = k.target_key)
     ${requeue('SELECT output, source_key FROM kept WHERE output <> $1')}`,
    [output, owners],
  );
}

export async function countDue(db: Queryable, output: number): Promise<number> {
  const [row] = await db.query<{ rows: number }>(
    `SELECT count(*)::float8 AS rows FROM twinsync.leaving WHERE output = $1 AND state = 'due'`,
    [output],
  );
  return required(row, 'a count').rows;
}

export function duePages(tx: Transaction, output: number, size: number): AsyncGenerator<PendingDelete[]> {
  const sql = `SELECT claim AS "normalisedKey", target_key AS "targetKey" FROM twinsync.leaving WHERE output = $1 AND state = 'due'`;
  return tx.pages<PendingDelete>(sql, [output], size);
}

const THESE = `output = $1 AND (claim, target_key) IN (SELECT unnest($2::text[]), unnest($3::text[]))`;
const columnsOf = (rows: readonly PendingDelete[]): string[] => [
  arrayLiteral(rows.map((row) => row.normalisedKey)),
  arrayLiteral(rows.map((row) => row.targetKey)),
];

/** `adoptable` keeps them listed, for rows that stay in their table. */
export async function dropPendingDeletes(
  tx: Transaction,
  output: number,
  rows: readonly PendingDelete[],
  adoptable: boolean,
): Promise<void> {
  const action = adoptable ? `UPDATE twinsync.leaving SET state = 'foreign'` : 'DELETE FROM twinsync.leaving';
  await tx.execute(`${action} WHERE ${THESE}`, [output, ...columnsOf(rows)]);
}

/** `by` is the table that still refers to them, where that is known. */
export async function blockPendingDeletes(
  tx: Transaction,
  output: number,
  rows: readonly PendingDelete[],
  by: string,
): Promise<void> {
  await tx.execute(`UPDATE twinsync.leaving SET state = 'blocked', blocked_by = $4 WHERE ${THESE}`, [
    output,
    ...columnsOf(rows),
    by,
  ]);
}

export interface Blocked {
  readonly sourceKey: string;
  readonly by: string;
}

/** Ends the transaction's tries: what is still blocked becomes parked. */
export async function* parkBlocked(tx: Transaction, output: number, size: number): AsyncGenerator<Blocked[]> {
  const blocked = `output = $1 AND state = 'blocked'`;
  yield* tx.pages<Blocked>(
    `SELECT source_key AS "sourceKey", min(blocked_by) AS by FROM twinsync.leaving WHERE ${blocked} GROUP BY 1`,
    [output],
    size,
  );
  await tx.execute(`UPDATE twinsync.leaving SET state = 'parked' WHERE ${blocked}`, [output]);
}
