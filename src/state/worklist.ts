import { deserialize, serialize } from 'node:v8';
import { arrayLiteral } from '../target/sql.js';
import type { Queryable, Transaction } from '../target/transaction.js';
import { type Wait, waitText } from './parked.js';

// Rows that failed because they need another row written first, kept for retries within one transaction. They are in
// Postgres only to bound memory. None is ever committed, so each transaction sees just its own.

export interface Listing {
  readonly sourceKey: string;
  /** Any plain data, which is given back as it is. */
  readonly entry: unknown;
  readonly wait: Wait;
  /** The names under which other rows may wait for this one. */
  readonly gives: readonly Wait[];
  readonly transaction: string | undefined;
}

export async function addToWorklist(tx: Transaction, twin: number, rows: readonly Listing[]): Promise<void> {
  await tx.execute(
    `INSERT INTO twinsync.worklist (twin, source_key, entry, waits_for, waits_key, source_transaction, gives, woken)
     SELECT $1, key, entry, waits_for, waits_key, name, gives::text[], false
     FROM unnest($2::text[], $3::bytea[], $4::text[], $5::text[], $6::text[], $7::text[])
       given (key, entry, waits_for, waits_key, name, gives)
     ON CONFLICT (twin, source_key) DO UPDATE SET (entry, waits_for, waits_key, source_transaction, gives, woken)
       = (excluded.entry, excluded.waits_for, excluded.waits_key,
          coalesce(excluded.source_transaction, worklist.source_transaction), excluded.gives, false)`,
    [
      twin,
      rows.map((row) => row.sourceKey),
      rows.map((row) => serialize(row.entry)),
      rows.map((row) => row.wait.table),
      rows.map((row) => row.wait.name),
      rows.map((row) => row.transaction),
      rows.map((row) => arrayLiteral(row.gives.map(waitText))),
    ],
  );
}

export async function dropFromWorklist(
  tx: Transaction,
  twin: number,
  sourceKeys: readonly string[],
): Promise<void> {
  await tx.execute('DELETE FROM twinsync.worklist WHERE twin = $1 AND source_key = ANY($2)', [
    twin,
    arrayLiteral(sourceKeys),
  ]);
}

export async function wakeListed(tx: Transaction, table: string, names: readonly string[]): Promise<void> {
  await tx.execute(
    `UPDATE twinsync.worklist SET woken = true WHERE waits_for = $1 AND waits_key = ANY($2) AND NOT woken`,
    [table, arrayLiteral(names)],
  );
}

/** Some of the rows on the worklist. */
export type Choice =
  'all' | 'woken' | { readonly only: readonly number[] } | { readonly except: readonly number[] };

function chosen(choice: Choice): string {
  if (typeof choice === 'string') return choice === 'all' ? 'true' : 'woken';
  if ('only' in choice) return `id = ANY('{${choice.only.join()}}')`;
  return `id NOT IN (SELECT unnest('{${choice.except.join()}}'::int8[]))`;
}

/** By twin, the size of its largest chosen entry. */
export async function surveyWorklist(db: Queryable, choice: Choice): Promise<Map<number, number>> {
  const rows = await db.query<{ twin: number; size: number }>(
    `SELECT twin, max(octet_length(entry)) AS size FROM twinsync.worklist WHERE ${chosen(choice)} GROUP BY 1`,
  );
  return new Map(rows.map(({ twin, size }) => [twin, size]));
}

export async function* worklistPages<Entry>(
  tx: Transaction,
  twin: number,
  choice: Choice,
  size: number,
): AsyncGenerator<(Entry & { readonly id: number })[]> {
  const sql = `SELECT id::float8, entry FROM twinsync.worklist w WHERE twin = $1 AND ${chosen(choice)} ORDER BY w.id`;
  for await (const page of tx.pages<{ id: number; entry: Buffer }>(sql, [twin], size))
    yield page.map(({ id, entry }) => ({ ...(deserialize(entry) as Entry), id }));
}

/** A row on the worklist, and the one there that it waits for. */
export interface Dependency {
  readonly id: number;
  readonly waitsFor: number | null;
  readonly transaction: string | null;
}

export function readDependencies(tx: Transaction): Promise<Dependency[]> {
  return tx.withoutNestedLoops(() =>
    tx.query<Dependency>(
      `SELECT w.id::float8, min(giver.id)::float8 AS "waitsFor", min(w.source_transaction) AS transaction
       FROM twinsync.worklist w LEFT JOIN (SELECT id, unnest(gives) AS name FROM twinsync.worklist) giver
         ON giver.name = w.waits_for || ' ' || w.waits_key GROUP BY w.id ORDER BY w.id`,
    ),
  );
}

/** Yields each distinct wait on the worklist. `isNew` is true if some row with that wait is not parked yet. */
export function readWaits(tx: Transaction, size: number): AsyncGenerator<(Wait & { isNew: boolean })[]> {
  return tx.pages<Wait & { isNew: boolean }>(
    `SELECT waits_for AS table, waits_key AS name, bool_or(NOT EXISTS (
       SELECT FROM twinsync.parked p WHERE p.twin = w.twin AND p.source_key = w.source_key OFFSET 0)) AS "isNew"
     FROM twinsync.worklist w WHERE waits_for <> '' GROUP BY 1, 2`,
    [],
    size,
  );
}
