import type { Problem } from '../common/errors.js';
import { arrayLiteral } from '../target/sql.js';
import type { Queryable, Transaction } from '../target/transaction.js';
import { entriesOf, type Entry } from './key-map.js';
import { allRuns } from './key-runs.js';

// The queries with which `verify` and the dry run read the key map, the pending deletes and the parked rows.

export function findPendingDeletesOf(
  db: Queryable,
  output: number,
  sourceKeys: readonly string[],
): Promise<Entry[]> {
  return db.query<Entry>(
    `SELECT source_key AS "sourceKey", target_key AS "targetKey", claim AS "normalisedKey" FROM twinsync.leaving
     WHERE output = $1 AND source_key = ANY($2) AND state <> 'foreign'`,
    [output, arrayLiteral(sourceKeys)],
  );
}

/** Returns the normalised keys, of those given, under which the output has a soft-deleted, kept or pending row. */
export async function findFormerKeys(
  db: Queryable,
  output: number,
  normalisedKeys: readonly string[],
): Promise<string[]> {
  const rows = await db.query<{ claim: string }>(
    'SELECT claim FROM twinsync.leaving WHERE output = $1 AND claim = ANY($2) AND source_key IS NOT NULL',
    [output, arrayLiteral(normalisedKeys)],
  );
  return rows.map(({ claim }) => claim);
}

async function* keyPages(
  tx: Transaction,
  sql: string,
  value: unknown,
  size: number,
): AsyncGenerator<string[]> {
  for await (const page of tx.pages<{ key: string }>(sql, [value], size)) yield page.map(({ key }) => key);
}

/** Each source key that some of the outputs have an entry for, once. */
export async function* recordedKeys(
  tx: Transaction,
  outputs: readonly number[],
  size: number,
): AsyncGenerator<string[]> {
  const [only, another] = outputs;
  if (only === undefined || another !== undefined)
    return yield* keyPages(tx, `SELECT DISTINCT source_key AS key FROM ${entriesOf('$1')}`, outputs, size);
  yield* keyPages(tx, 'SELECT source_key AS key FROM twinsync.key_map WHERE output = $1', only, size);
  // Counting through a run here is many times faster than fetching its keys.
  for await (const runs of allRuns(tx, only, size))
    for (const [low, high] of runs)
      for (let first = low; first <= high; first += size)
        yield Array.from({ length: Math.min(size, high - first + 1) }, (_, at) => String(first + at));
}

/** The source keys whose rows a twin has yet to deal with: parked, to be read again, or pending deletes. */
export function unsettledKeys(
  tx: Transaction,
  twin: number,
  format: number,
  size: number,
): AsyncGenerator<string[]> {
  const sql = `SELECT source_key AS key FROM twinsync.parked WHERE twin = $1
    ${format > 1 ? 'UNION SELECT source_key FROM twinsync.reread WHERE twin = $1' : ''}
    UNION SELECT l.source_key FROM twinsync.leaving l JOIN twinsync.output o ON o.id = l.output
    WHERE o.twin = $1 AND l.state <> 'foreign'`;
  return keyPages(tx, sql, twin, size);
}

export async function findParked(
  db: Queryable,
  twin: number,
  sourceKeys: readonly string[],
): Promise<Map<string, Problem>> {
  if (twin === 0 || sourceKeys.length === 0) return new Map();
  const rows = await db.query<{ key: string; problem: Problem }>(
    `SELECT source_key AS key, problem FROM twinsync.parked
     WHERE twin = $1 AND source_key = ANY($2) AND problem IS NOT NULL`,
    [twin, arrayLiteral(sourceKeys)],
  );
  return new Map(rows.map(({ key, problem }) => [key, problem]));
}

export async function countParked(db: Queryable, twin: number): Promise<number> {
  if (twin === 0) return 0;
  const [row] = await db.query<{ rows: number }>(
    'SELECT count(*)::float8 AS rows FROM twinsync.parked WHERE twin = $1 AND problem IS NOT NULL',
    [twin],
  );
  return row?.rows ?? 0;
}
