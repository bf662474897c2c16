import type { TargetColumn } from './catalog.js';
import { assign, differsIn, extras, isSoftDeleted, type Layout, updatedColumns } from './rows.js';
import { type Batch, batchOf, type Cells, listNames, matching, quoteName, quoteTable } from './sql.js';
import type { Transaction } from './transaction.js';

/** Rows for one table. The lists of numbers, here and in `Upserted`, are indexes into `rows`. */
export interface Upsert {
  readonly layout: Layout;
  readonly rows: readonly Cells[];
  /** Rows that have just been moved to these keys, and so count as changed. */
  readonly moved: readonly number[];
  /** Rows that may not overwrite a stored row with their key, because twinsync did not write that row. */
  readonly strangers: readonly number[];
  /** Rows that differ only because a trigger rewrote them. They are left as they are. */
  readonly accepted: readonly number[];
  /** Further columns that only an insert sets. Their cells follow the layout's in each row. */
  readonly reserved?: readonly TargetColumn[];
}

export interface Upserted {
  readonly inserted: number;
  readonly updated: number;
  /** Rows that are missing and were not inserted, because another twin owns the table's rows. */
  readonly absent: readonly number[];
  /** Rows among `strangers` whose key belongs to a stored row with other values. */
  readonly occupied: readonly number[];
  /** Rows in which a watched column changed. */
  readonly rematched: readonly number[];
  /** How many of the inserts and updates Postgres says that it made. */
  readonly done: number;
}

const anyOf = (conditions: readonly string[]): string => conditions.join(' OR ') || 'false';
const isAmong = (places: readonly number[]): string => `b.n = ANY('{${places.join()}}')`;

/**
 * Inserts the rows that are missing and updates those that differ, in one statement for all the tables. ON CONFLICT
 * is not used: it would spend a sequence value and take a row lock for every unchanged row, and refuses deferrable
 * keys.
 */
export function upsertRows(tx: Transaction, upserts: readonly Upsert[]): Promise<Upserted[]> {
  return upserts.some(({ layout }) => layout.table.hasRules)
    ? runStepwise(tx, upserts)
    : runAtOnce(tx, upserts);
}

async function runAtOnce(tx: Transaction, upserts: readonly Upsert[]): Promise<Upserted[]> {
  const values: Buffer[] = [];
  const parts = upserts.map((upsert, at) => {
    const { sql, values: own } = changedRows(upsert, values.length + 1);
    values.push(...own);
    const writes = writesOf(upsert, `changed_${at}`);
    const done = writes.map((_, nth) => ` + (SELECT count(*) FROM write_${at}_${nth})`);
    return {
      steps: [
        `changed_${at} AS MATERIALIZED (${sql})`,
        ...writes.map((write, nth) => `write_${at}_${nth} AS (${write} RETURNING 1)`),
      ],
      result: intentionOf(upsert, `changed_${at}`, `0${done.join('')}`),
    };
  });
  return tx.query<Upserted>(
    `WITH ${parts.flatMap(({ steps }) => steps).join(', ')}
     ${parts.map(({ result }, at) => `SELECT ${at} AS place, ${result}`).join(' UNION ALL ')} ORDER BY 1`,
    values,
  );
}

/**
 * For tables with rules, which Postgres refuses inside WITH. Counts do not tell what a rule did, so `done` is -1, and
 * the caller compares the rows afterwards.
 */
async function runStepwise(tx: Transaction, upserts: readonly Upsert[]): Promise<Upserted[]> {
  const intentions: Upserted[] = [];
  for (const upsert of upserts) {
    const { sql, values } = changedRows(upsert, 1);
    const intended = await tx.query<Upserted>(
      `WITH changed AS (${sql}) SELECT ${intentionOf(upsert, 'changed', '-1')}`,
      values,
    );
    for (const write of writesOf(upsert, `(${sql})`)) await tx.execute(write, values);
    intentions.push(...intended);
  }
  return intentions;
}

/** A query for the rows that are not in the table as they should be. */
function changedRows(
  { layout, rows, moved, strangers, accepted, reserved = [] }: Upsert,
  firstParameter: number,
): Batch {
  const batch = batchOf([...layout.columns, ...reserved], rows, firstParameter);
  const absent = `t.${quoteName(layout.key[0]?.name ?? '')} IS NULL`;
  const differs = updatedColumns(layout).map((column) => differsIn(layout, column));
  const sql = `SELECT b.*, ${absent} AS absent, NOT ${absent} AND ${isAmong(strangers)} AS occupied,
      ${anyOf(layout.watched.map((column) => differsIn(layout, column)))} AS rematched
    FROM (${batch.sql}) b LEFT JOIN ${quoteTable(layout.table)} t ON ${matching(layout.key)}
    WHERE ${anyOf([absent, isSoftDeleted(layout), isAmong(moved)])} OR (${anyOf(differs)}) AND NOT ${isAmong(accepted)}`;
  return { sql, values: batch.values };
}

function writesOf({ layout, reserved = [] }: Upsert, changed: string): string[] {
  const table = quoteTable(layout.table);
  const cells = [...layout.columns, ...reserved].map(({ name }, at) => ({ name, value: `b.c${at}` }));
  const updated = new Set(updatedColumns(layout).map(({ name }) => name));
  const updates = [...cells.filter(({ name }) => updated.has(name)), ...extras(layout, 'update')];
  const inserts = [...cells, ...extras(layout, 'insert')];
  const update = `UPDATE ${table} t SET ${assign(updates)} FROM ${changed} b
    WHERE NOT b.absent AND NOT b.occupied AND ${matching(layout.key)}`;
  const insert = `INSERT INTO ${table} (${listNames(inserts)}) OVERRIDING SYSTEM VALUE
    SELECT ${inserts.map(({ value }) => value).join(', ')} FROM ${changed} b WHERE b.absent`;
  return [...(updates.length > 0 ? [update] : []), ...(layout.ownsRows ? [insert] : [])];
}

function intentionOf({ layout: { ownsRows } }: Upsert, changed: string, done: string): string {
  const count = (which: string): string => `(SELECT count(*)::int FROM ${changed} WHERE ${which})`;
  const list = (which: string): string => `ARRAY(SELECT n FROM ${changed} WHERE ${which})`;
  return `(${done})::int AS done, ${count(`absent AND ${String(ownsRows)}`)} AS inserted,
    ${count('NOT absent AND NOT occupied')} AS updated, ${list(`absent AND ${String(!ownsRows)}`)} AS absent,
    ${list('occupied')} AS occupied, ${list('rematched AND NOT absent')} AS rematched`;
}
