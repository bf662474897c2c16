import { arrayLiteral } from '../target/sql.js';
import type { Transaction } from '../target/transaction.js';
import { allRuns } from './key-runs.js';
import { covers, type KeyRun, merged, numberOf, runsOf, without } from './runs.js';

// The keys that a scan has read. Each row stores a page of keys, which is far cheaper than marking every key. Rows
// under the negated twin id store runs of numbers instead, as pairs of first and last.

/** The runs are held in memory at the end of the scan, so they are used only where they are this long on average. */
const LONG_RUN = 16;
const MOST_HELD = 200_000;
const PAGE_KEYS = 10_000;

/** Records the source keys that one range of a scan has read. */
export class SeenKeys {
  /** Keys may arrive in any order, so many runs are collected before they are merged. */
  private held: KeyRun[] = [];
  private count = 0;

  constructor(
    private readonly tx: Transaction,
    private readonly twin: number,
  ) {}

  async addKeys(keys: readonly string[]): Promise<void> {
    await this.tx.execute('INSERT INTO twinsync.seen_keys VALUES ($1, $2)', [this.twin, arrayLiteral(keys)]);
  }

  async addNumbers(numbers: readonly number[]): Promise<void> {
    for (const run of runsOf(numbers)) this.held.push(run);
    this.count += numbers.length;
    if (this.held.length >= MOST_HELD) await this.finish();
  }

  async finish(): Promise<void> {
    const [runs, count] = [merged(this.held), this.count];
    [this.held, this.count] = [[], 0];
    if (runs.length === 1 || (runs.length > 0 && runs.length * LONG_RUN <= count)) {
      await this.tx.execute('INSERT INTO twinsync.seen_keys VALUES ($1, $2)', [-this.twin, runs.flat()]);
      return;
    }
    const keys = runs.flatMap(([low, high]) =>
      Array.from({ length: high - low + 1 }, (_, at) => String(low + at)),
    );
    for (let at = 0; at < keys.length; at += PAGE_KEYS) await this.addKeys(keys.slice(at, at + PAGE_KEYS));
  }
}

async function readSeenRuns(tx: Transaction, twin: number): Promise<KeyRun[]> {
  const pages = await tx.query<{ keys: string[] }>('SELECT keys FROM twinsync.seen_keys WHERE twin = $1', [
    -twin,
  ]);
  return merged(
    pages.flatMap(({ keys }) =>
      keys.flatMap((low, at): KeyRun[] => (at % 2 ? [] : [[Number(low), Number(keys[at + 1])]])),
    ),
  );
}

/** The source keys that the outputs have rows for and that the scan did not meet. */
export async function* unseenKeys(
  tx: Transaction,
  twin: number,
  outputs: readonly number[],
  pageSize: number,
): AsyncGenerator<string[]> {
  const seen = await readSeenRuns(tx, twin);
  const doubtful: KeyRun[] = [];
  for (const output of outputs)
    for await (const runs of allRuns(tx, output, pageSize))
      for (const run of runs.flatMap((one) => without(one, seen))) doubtful.push(run);
  const pages = tx.pages<{ key: string }>(
    `SELECT DISTINCT source_key AS key FROM (SELECT source_key FROM twinsync.key_map WHERE output = ANY($2) UNION ALL
       SELECT generate_series(low, high)::text COLLATE "C" FROM unnest($3::int8[], $4::int8[]) r (low, high) UNION ALL
       SELECT source_key FROM twinsync.leaving WHERE output = ANY($2) AND state <> 'foreign' AND cause <> 'deleted') m
     WHERE NOT EXISTS (
       SELECT FROM (SELECT unnest(keys) AS key FROM twinsync.seen_keys WHERE twin = $1) s WHERE s.key = m.source_key)`,
    [twin, outputs, doubtful.map(([low]) => low), doubtful.map(([, high]) => high)],
    pageSize,
  );
  for (let page = await tx.withoutNestedLoops(() => pages.next()); !page.done; page = await pages.next()) {
    const keys = page.value.flatMap(({ key }) => (covers(seen, numberOf(key)) ? [] : key));
    if (keys.length > 0) yield keys;
  }
}
