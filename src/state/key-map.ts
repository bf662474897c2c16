import { required } from '../common/required.js';
import { arrayLiteral, copyText } from '../target/sql.js';
import type { Queryable, Transaction } from '../target/transaction.js';

/**
 * Says that a target row is twinsync's, and which source row it came from. A target key or claim that equals
 * the source key, as most do, is stored as NULL.
 */
export interface Entry {
  /** Folded as the source's collation would. */
  readonly sourceKey: string;
  readonly targetKey: string;
  /** The target key folded, so that two spellings of one key meet. */
  readonly normalisedKey: string;
}

export const TARGET_KEY = 'coalesce(m.target_key, m.source_key)';
export const NORMALISED_KEY = 'coalesce(m.claim, m.source_key)';

/** SQL for the entries `m` of some outputs that hold a claim, with one index probe for each way to store it. */
export function holdersOf(outputs: string, claim: string): string {
  return `LATERAL (SELECT * FROM twinsync.key_map WHERE output = ANY(${outputs}) AND claim = ${claim} UNION ALL
    SELECT * FROM twinsync.key_map WHERE output = ANY(${outputs}) AND source_key = ${claim} AND claim IS NULL) m`;
}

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

/** Those of the entries that the map lacks or has otherwise. */
export function findUnrecorded(
  db: Queryable,
  output: number,
  entries: readonly Entry[],
): Promise<Unrecorded[]> {
  return db.query<Unrecorded>(
    `SELECT b.n::int - 1 AS at, ${TARGET_KEY} AS "oldKey", ${NORMALISED_KEY} AS "oldNormalisedKey"
     FROM unnest($2::text[], $3::text[], $4::text[]) WITH ORDINALITY b (source_key, target_key, claim, n)
     LEFT JOIN LATERAL (SELECT * FROM twinsync.key_map WHERE output = $1 AND source_key = b.source_key LIMIT 1) m ON true
     WHERE m.output IS NULL OR m.released OR m.target_key IS DISTINCT FROM b.target_key
       OR m.claim IS DISTINCT FROM b.claim ORDER BY 1`,
    [output, ...columnsOf(entries)],
  );
}

export interface Holder extends Entry {
  readonly output: number;
  /** Its source row has moved on to a key that it could not get yet, so another row may have this one. */
  readonly released: boolean;
}

export function findHolders(
  db: Queryable,
  outputs: readonly number[],
  normalisedKeys: readonly string[],
): Promise<Holder[]> {
  return db.query<Holder>(
    `SELECT m.output, m.released, m.source_key AS "sourceKey", ${TARGET_KEY} AS "targetKey", b.claim AS "normalisedKey"
     FROM unnest($2::text[]) b (claim), ${holdersOf('$1', 'b.claim')}`,
    [outputs, arrayLiteral(normalisedKeys)],
  );
}

export async function addEntries(tx: Transaction, output: number, entries: readonly Entry[]): Promise<void> {
  const id = String(output);
  const rows = entries.map((entry) => [
    id,
    entry.sourceKey,
    unlessSame(entry.targetKey, entry),
    unlessSame(entry.normalisedKey, entry),
  ]);
  await tx.copy('twinsync.key_map (output, source_key, target_key, claim)', copyText(rows));
}

/** Forgets entries, and leaves their rows where they are. */
export async function dropEntries(
  tx: Transaction,
  output: number,
  sourceKeys: readonly string[],
): Promise<void> {
  if (sourceKeys.length === 0) return;
  await tx.execute('DELETE FROM twinsync.key_map WHERE output = $1 AND source_key = ANY($2)', [
    output,
    sourceKeys,
  ]);
}

export async function releaseClaims(
  tx: Transaction,
  output: number,
  sourceKeys: readonly string[],
): Promise<number> {
  return tx.execute(
    'UPDATE twinsync.key_map SET released = true WHERE output = $1 AND source_key = ANY($2) AND NOT released',
    [output, sourceKeys],
  );
}

/** Rows that an output has written and not yet removed. */
export async function countRows(db: Queryable, output: number): Promise<number> {
  const [row] = await db.query<{ rows: number }>(
    `SELECT ((SELECT count(*) FROM twinsync.key_map WHERE output = $1)
       + (SELECT count(*) FROM twinsync.leaving WHERE output = $1 AND state <> 'foreign'))::float8 AS rows`,
    [output],
  );
  return required(row, 'a count').rows;
}

/** From here on the output's rows count as somebody else's. */
export async function forgetOutput(tx: Transaction, output: number): Promise<void> {
  await tx.execute('DELETE FROM twinsync.key_map WHERE output = $1', [output]);
  await tx.execute('DELETE FROM twinsync.leaving WHERE output = $1', [output]);
}
