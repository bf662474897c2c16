import type { TargetTable } from './catalog.js';
import type { KeyedTable } from './rows.js';
import { quoteName, quoteTable } from './sql.js';
import type { Queryable } from './transaction.js';

// Every write sets a row's `xmin` to its transaction's id, so an unchanged sum shows cheaply that nobody has written.

const VERSION = 'hash_array(ARRAY[xmin])::int8';

/** A block has the keys that differ only in this many of their last bits. */
export const BLOCK_BITS = 6;

/** By block, a number that changes with any insert, update or delete of its rows. The key is one integer column. */
export async function readBlockSigns(
  db: Queryable,
  { table, key }: KeyedTable,
  first: number,
  last: number,
): Promise<Map<number, number>> {
  const name = quoteName(key[0]?.name ?? '');
  const [row] = await db.query<{ blocks: number[] | null; signs: number[] | null }>(
    `SELECT json_agg(block) AS blocks, json_agg(sign) AS signs FROM (
       SELECT ${name} >> ${BLOCK_BITS} AS block, sum((${VERSION} + ${2 ** 32}) * (2 * (${name} & ${2 ** BLOCK_BITS - 1}) + 1)) AS sign
       FROM ${quoteTable(table)} WHERE ${name} >= $1::int8 << ${BLOCK_BITS} AND ${name} < ($2::int8 + 1) << ${BLOCK_BITS}
       GROUP BY 1) s`,
    [first, last],
  );
  return new Map(row?.blocks?.map((block, at) => [block, row.signs?.[at] ?? NaN]));
}

/** A text that changes with any insert, update or delete in the table. */
export async function readTableSign(db: Queryable, table: TargetTable): Promise<string> {
  const [row] = await db.query<{ sign: string }>(
    `SELECT concat(count(*), ' ', sum(${VERSION})) AS sign FROM ${quoteTable(table)}`,
  );
  return row?.sign ?? '';
}
