import type { Transaction } from '../target/transaction.js';

// For each range of a twin's last scan, the digests of the blocks of rows that were equal on both sides.

/** The keys above `low`, up to and including `high`. Either may be infinite. */
export interface Span {
  readonly low: number;
  readonly high: number;
}

export interface StoredDigests extends Span {
  readonly digests: Buffer;
}

/** Reads the digests of every stored range that overlaps the span, since each scan may cut its ranges differently. */
export function readDigests(tx: Transaction, twin: number, { low, high }: Span): Promise<StoredDigests[]> {
  const sql = 'SELECT low, high, digests FROM twinsync.digests WHERE twin = $1 AND low < $3 AND high > $2';
  return tx.query<StoredDigests>(sql, [twin, low, high]);
}

export async function saveDigests(
  tx: Transaction,
  twin: number,
  { low, high, digests }: StoredDigests,
): Promise<void> {
  await tx.execute(
    `INSERT INTO twinsync.digests VALUES ($1, $2, $3, $4) ON CONFLICT (twin, low, high) DO UPDATE SET digests = $4`,
    [twin, low, high, digests],
  );
}

/** Deletes the twin's digests, except those stored for exactly these spans. */
export async function keepDigests(tx: Transaction, twin: number, spans: readonly Span[]): Promise<void> {
  await tx.execute(
    `DELETE FROM twinsync.digests WHERE twin = $1 AND (low, high) NOT IN (SELECT * FROM unnest($2::float8[], $3::float8[]))`,
    [twin, spans.map(({ low }) => low), spans.map(({ high }) => high)],
  );
}
