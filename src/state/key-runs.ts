import { textArray } from '../target/binary/text-array.js';
import { copyText } from '../target/sql.js';
import type { Queryable, Transaction } from '../target/transaction.js';
import { covers, DIGITS, type KeyRun, merged, NUMBER, numberOf, runsOf, without } from './runs.js';

// Most large tables are keyed by numbers that follow each other and are the same on both sides. One row of the key map
// then stands for a whole run of entries. It has the output's id negated, its last number as the source key and its
// first as the target key, both padded so that the index has them in order. A run is opened before an entry changes.

const padded = (number: number): string => String(number).padStart(DIGITS, '0');
const BOUNDS = 'target_key::float8 AS low, source_key::float8 AS high';
const toRun = ({ low, high }: { low: number; high: number }): KeyRun => [low, high];

/** SQL for the run of an output that has a key, if any. */
export function runWith(output: string, key: string): string {
  const sought = `lpad(${key}, ${DIGITS}, '0') COLLATE "C"`;
  return `SELECT * FROM (SELECT source_key, target_key FROM twinsync.key_map
      WHERE ${key} ~ '${NUMBER.source}' AND output = -${output} AND source_key >= ${sought} ORDER BY source_key LIMIT 1) r
    WHERE target_key <= ${sought}`;
}

/** SQL for every entry in the runs of some outputs, with the columns of the key map. */
export function entriesInRuns(outputs: string): string {
  return `SELECT -output, generate_series(target_key::int8, source_key::int8)::text COLLATE "C", NULL, NULL
    FROM twinsync.key_map WHERE output = ANY(ARRAY(SELECT -o FROM unnest(${outputs}::int[]) o))`;
}

/** SQL for the number of entries in an output's runs. */
export const countInRuns = (output: string): string =>
  `SELECT coalesce(sum(source_key::int8 - target_key::int8 + 1), 0) FROM twinsync.key_map WHERE output = -${output}`;

/** Converts runs to rows of the key map. A run of one number becomes an ordinary entry. */
export function rowsFor(output: number, runs: readonly KeyRun[]): (string | null)[][] {
  return runs.map(([low, high]) =>
    low === high
      ? [String(output), String(low), null, null]
      : [String(-output), padded(high), padded(low), null],
  );
}

/** COPY costs one more round trip than INSERT, so it is used only for more rows than this. */
const FEW_ROWS = 100;

export async function addRows(tx: Transaction, rows: readonly (string | null)[][]): Promise<void> {
  const into = 'twinsync.key_map (output, source_key, target_key, claim)';
  if (rows.length > FEW_ROWS) await tx.copy(into, copyText(rows));
  else if (rows.length > 0)
    await tx.execute(
      `INSERT INTO ${into} SELECT * FROM unnest($1::text[]::int[], $2::text[], $3::text[], $4::text[])`,
      [0, 1, 2, 3].map((column) => textArray(rows, column)),
    );
}

/** The stored runs that overlap these, in order. */
async function findRuns(db: Queryable, output: number, wanted: readonly KeyRun[]): Promise<KeyRun[]> {
  if (wanted.length === 0) return [];
  const rows = await db.query<{ low: number; high: number }>(
    `SELECT DISTINCT ${BOUNDS} FROM unnest($2::text[], $3::text[]) w (low, high), LATERAL (
       SELECT source_key, target_key FROM twinsync.key_map WHERE output = $1 AND source_key >= w.low AND source_key < w.high
       UNION ALL (SELECT source_key, target_key FROM twinsync.key_map WHERE output = $1 AND source_key >= w.high
         ORDER BY source_key LIMIT 1)) r
     WHERE target_key <= w.high`,
    [-output, wanted.map(([low]) => padded(low)), wanted.map(([, high]) => padded(high))],
  );
  return rows.map(toRun).sort((a, b) => a[0] - b[0]);
}

/**
 * Returns the stored runs between the least and the greatest of the numbers, using one index scan. It stops at one run
 * for every two numbers, so the result may be incomplete.
 */
export async function runsAround(
  db: Queryable,
  output: number,
  numbers: readonly number[],
): Promise<KeyRun[]> {
  let [low, high] = [Infinity, -Infinity];
  for (const number of numbers) {
    if (number < low) low = number;
    if (number > high) high = number;
  }
  if (low >= high) return [];
  const rows = await db.query<{ low: number; high: number }>(
    `SELECT ${BOUNDS} FROM (SELECT source_key, target_key FROM twinsync.key_map WHERE output = $1 AND source_key >= $2
       ORDER BY source_key LIMIT $4) r WHERE target_key <= $3 ORDER BY source_key`,
    [-output, padded(low), padded(high), Math.ceil(numbers.length / 2)],
  );
  return rows.map(toRun);
}

export async function* allRuns(tx: Transaction, output: number, size: number): AsyncGenerator<KeyRun[]> {
  const sql = `SELECT ${BOUNDS} FROM twinsync.key_map WHERE output = $1`;
  for await (const page of tx.pages<{ low: number; high: number }>(sql, [-output], size))
    yield page.map(toRun);
}

/** Parallel ranges may split the same run. Without this lock, the second would not see the pieces left by the first. */
const takeTurn = (tx: Transaction, output: number): Promise<void> => tx.lock(`runs of ${output}`);

/** Gives each of these keys that is in a run an entry of its own. */
export async function openRuns(tx: Transaction, output: number, keys: readonly string[]): Promise<void> {
  const numbers = keys.map(numberOf);
  const wanted = merged(runsOf(numbers));
  if ((await findRuns(tx, output, wanted)).length === 0) return;
  await takeTurn(tx, output);
  const runs = await findRuns(tx, output, wanted);
  await tx.execute('DELETE FROM twinsync.key_map WHERE output = $1 AND source_key = ANY($2)', [
    -output,
    runs.map(([, high]) => padded(high)),
  ]);
  const singles = [...new Set(numbers)].flatMap((number): KeyRun[] =>
    covers(runs, number) ? [[number, number]] : [],
  );
  await addRows(tx, rowsFor(output, [...singles, ...runs.flatMap((run) => without(run, wanted))]));
}

export async function openAllRuns(tx: Transaction, output: number): Promise<void> {
  await tx.execute(
    `WITH runs AS (DELETE FROM twinsync.key_map WHERE output = -$1::int RETURNING *)
     INSERT INTO twinsync.key_map (output, source_key) SELECT $1, generate_series(target_key::int8, source_key::int8) FROM runs`,
    [output],
  );
}
