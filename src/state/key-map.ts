import { required } from '../common/required.js';
import type { TargetColumn, TargetTable } from '../target/catalog.js';
import type { KeyedTable } from '../target/rows.js';
import { arrayLiteral, quoteName, quoteTable } from '../target/sql.js';
import type { Queryable, Transaction } from '../target/transaction.js';
import {
  addRows,
  countInRuns,
  entriesInRuns,
  openAllRuns,
  openRuns,
  rowsFor,
  runsAround,
  runWith,
} from './key-runs.js';
import { hasKey } from './keys.js';
import { covers, numberOf, runsOf } from './runs.js';

/**
 * Says that a target row is twinsync's, and which source row it came from. A target key or normalised key that equals
 * the source key, as most do, is stored as NULL.
 */
export interface Entry {
  /** Folded as the source's collation would. */
  readonly sourceKey: string;
  readonly targetKey: string;
  /** The target key, normalised so that different spellings of one key compare equal. */
  readonly normalisedKey: string;
}

export const TARGET_KEY = 'coalesce(m.target_key, m.source_key)';
export const NORMALISED_KEY = 'coalesce(m.claim, m.source_key)';

const COLUMNS = 'output, source_key, target_key, claim';

/** SQL for all the entries `m` of some outputs. */
export function entriesOf(outputs: string): string {
  return `(SELECT ${COLUMNS} FROM twinsync.key_map WHERE output = ANY(${outputs}) UNION ALL ${entriesInRuns(outputs)}) m`;
}

/** SQL for the entries `m` of some outputs that hold a normalised key, with one index probe for each way to store it. */
export function holdersOf(outputs: string, key: string): string {
  return `LATERAL (SELECT ${COLUMNS} FROM twinsync.key_map WHERE output = ANY(${outputs}) AND claim = ${key} UNION ALL
    SELECT ${COLUMNS} FROM twinsync.key_map WHERE output = ANY(${outputs}) AND source_key = ${key} AND claim IS NULL UNION ALL
    SELECT o, ${key}, NULL, NULL FROM unnest(${outputs}::int[]) o, LATERAL (${runWith('o', key)}) r) m`;
}

/** SQL for the entry `m` of the output `$1` with a source key. */
const entryWith = (key: string): string => `LATERAL (
  SELECT ${COLUMNS} FROM twinsync.key_map WHERE output = $1 AND source_key = ${key} UNION ALL
  SELECT $1, ${key}, NULL, NULL FROM (${runWith('$1::int', key)}) r LIMIT 1) m`;

/** Returns the entry's key as a number, or NaN if the entry cannot be part of a run. */
const numberIn = ({ sourceKey, targetKey, normalisedKey }: Entry): number =>
  sourceKey === targetKey && sourceKey === normalisedKey ? numberOf(sourceKey) : NaN;

const unlessSame = (key: string, { sourceKey }: Entry): string | null => (key === sourceKey ? null : key);

function columnsOf(entries: readonly Entry[]): string[] {
  return [
    arrayLiteral(entries.map((entry) => entry.sourceKey)),
    arrayLiteral(entries.map((entry) => unlessSame(entry.targetKey, entry))),
    arrayLiteral(entries.map((entry) => unlessSame(entry.normalisedKey, entry))),
  ];
}

export interface Unrecorded {
  /** Its index among the entries given. */
  readonly at: number;
  readonly oldKey: string | null;
  readonly oldNormalisedKey: string | null;
}

/** Returns the entries that the key map lacks, or has with a different target key or normalised key. */
export async function findUnrecorded(
  db: Queryable,
  output: number,
  entries: readonly Entry[],
): Promise<Unrecorded[]> {
  const numbers = entries.map(numberIn);
  const runs = await runsAround(db, output, numbers);
  const places = [...entries.keys()].filter((at) => !covers(runs, numbers[at] as number));
  if (places.length === 0) return [];
  const found = await db.query<Unrecorded>(
    `SELECT b.n::int - 1 AS at, ${TARGET_KEY} AS "oldKey", ${NORMALISED_KEY} AS "oldNormalisedKey"
     FROM unnest($2::text[], $3::text[], $4::text[]) WITH ORDINALITY b (source_key, target_key, claim, n)
     LEFT JOIN ${entryWith('b.source_key')} ON true
     WHERE m.output IS NULL OR m.target_key IS DISTINCT FROM b.target_key
       OR m.claim IS DISTINCT FROM b.claim ORDER BY 1`,
    [output, ...columnsOf(places.map((at) => entries[at] as Entry))],
  );
  return found.map((row) => ({ ...row, at: places[row.at] as number }));
}

export interface Holder extends Entry {
  readonly output: number;
}

export function findHolders(
  db: Queryable,
  outputs: readonly number[],
  normalisedKeys: readonly string[],
): Promise<Holder[]> {
  return db.query<Holder>(
    `SELECT m.output, m.source_key AS "sourceKey", ${TARGET_KEY} AS "targetKey", b.claim AS "normalisedKey"
     FROM unnest($2::text[]) b (claim), ${holdersOf('$1', 'b.claim')}`,
    [outputs, arrayLiteral(normalisedKeys)],
  );
}

export async function addEntries(tx: Transaction, output: number, entries: readonly Entry[]): Promise<void> {
  const id = String(output);
  const numbers = entries.map(numberIn);
  const others = entries
    .filter((_, at) => Number.isNaN(numbers[at]))
    .map((entry) => [
      id,
      entry.sourceKey,
      unlessSame(entry.targetKey, entry),
      unlessSame(entry.normalisedKey, entry),
    ]);
  await addRows(tx, others.concat(rowsFor(output, runsOf(numbers))));
}

/** Forgets entries, and leaves their rows where they are. */
export async function dropEntries(
  tx: Transaction,
  output: number,
  sourceKeys: readonly string[],
): Promise<void> {
  if (sourceKeys.length === 0) return;
  await openRuns(tx, output, sourceKeys);
  await tx.execute('DELETE FROM twinsync.key_map WHERE output = $1 AND source_key = ANY($2)', [
    output,
    sourceKeys,
  ]);
}

export function findEntries(db: Queryable, output: number, sourceKeys: readonly string[]): Promise<Entry[]> {
  if (sourceKeys.length === 0) return Promise.resolve([]);
  return db.query<Entry>(
    `SELECT m.source_key AS "sourceKey", ${TARGET_KEY} AS "targetKey", ${NORMALISED_KEY} AS "normalisedKey"
     FROM unnest($2::text[]) b (key), ${entryWith('b.key')}`,
    [output, arrayLiteral(sourceKeys)],
  );
}

/** A row that has been given another key. */
export interface Rekeyed extends Omit<Entry, 'sourceKey'> {
  /** The normalised key that it had. */
  readonly from: string;
}

/** Updates the outputs' entries and pending deletes to the new keys of their rows. */
export async function followRows(
  tx: Transaction,
  outputs: readonly number[],
  rows: readonly Rekeyed[],
): Promise<void> {
  for (const output of outputs)
    await openRuns(
      tx,
      output,
      rows.map(({ from }) => from),
    );
  const given = 'unnest($2::text[], $3::text[], $4::text[]) b (was, target_key, claim)';
  await tx.execute(
    `WITH entries AS (UPDATE twinsync.key_map k
       SET target_key = nullif(b.target_key, k.source_key), claim = nullif(b.claim, k.source_key)
       FROM ${given}, ${holdersOf('$1', 'b.was')} WHERE k.output = m.output AND k.source_key = m.source_key)
     UPDATE twinsync.leaving l SET target_key = b.target_key, claim = b.claim FROM ${given}
     WHERE l.output = ANY($1) AND l.claim = b.was AND l.claim = ANY($2)`,
    [
      outputs,
      ...(['from', 'targetKey', 'normalisedKey'] as const).map((part) => rows.map((row) => row[part])),
    ],
  );
}

/** SQL for the entries `m` of an output whose rows are not in its table. */
export function orphanedEntries(output: number, { table, key }: KeyedTable): string {
  return `${entriesOf(`ARRAY[${output}]`)}
    WHERE NOT EXISTS (SELECT FROM ${quoteTable(table)} t WHERE ${hasKey('t', key, TARGET_KEY)})`;
}

/** Drops the entries whose rows are gone, so that a row later inserted under such a key is not taken for twinsync's. */
export async function forgetMissingRows(tx: Transaction, output: number, table: KeyedTable): Promise<void> {
  const orphans = `SELECT source_key FROM ${orphanedEntries(output, table)}`;
  await tx.withoutNestedLoops(async () => {
    if ((await tx.query(`${orphans} LIMIT 1`)).length === 0) return;
    await openAllRuns(tx, output);
    await tx.execute(`DELETE FROM twinsync.key_map WHERE output = ${output} AND source_key IN (${orphans})`);
  });
}

/** Whether some entries find no row, while some rows have NULL in a key column. */
export async function hasKeylessRows(
  tx: Transaction,
  output: number,
  table: KeyedTable,
  column: TargetColumn,
): Promise<boolean> {
  const sql = `SELECT FROM ${orphanedEntries(output, table)}
    AND EXISTS (SELECT FROM ${quoteTable(table.table)} WHERE ${quoteName(column.name)} IS NULL) LIMIT 1`;
  return (await tx.withoutNestedLoops(() => tx.query(sql))).length > 0;
}

/** Returns the ids of the outputs that have entries although their table is empty. */
export async function findEmptied(
  db: Queryable,
  outputs: readonly { readonly id: number; readonly table: TargetTable }[],
): Promise<number[]> {
  const hasAny = (id: number): string =>
    `(SELECT true FROM twinsync.key_map WHERE output = ${id} ORDER BY source_key LIMIT 1)`;
  const tests = outputs.map(
    ({ id, table }) => `SELECT ${id} AS id WHERE NOT EXISTS (SELECT FROM ${quoteTable(table)})
      AND (${hasAny(id)} OR ${hasAny(-id)})`,
  );
  return (await db.query<{ id: number }>(tests.join(' UNION ALL '))).map(({ id }) => id);
}

/** Rows that an output has written and not yet removed. */
export async function countRows(db: Queryable, output: number): Promise<number> {
  const [row] = await db.query<{ rows: number }>(
    `SELECT ((SELECT count(*) FROM twinsync.key_map WHERE output = $1) + (${countInRuns('$1')})
       + (SELECT count(*) FROM twinsync.leaving WHERE output = $1 AND state <> 'foreign'))::float8 AS rows`,
    [output],
  );
  return required(row, 'a count').rows;
}

/** Drops the output's entries and pending deletes. Its rows stay, but no longer count as twinsync's. */
export async function forgetOutput(tx: Transaction, output: number): Promise<void> {
  await tx.execute('DELETE FROM twinsync.key_map WHERE output IN ($1, -$1::int)', [output]);
  await tx.execute('DELETE FROM twinsync.leaving WHERE output = $1', [output]);
}
