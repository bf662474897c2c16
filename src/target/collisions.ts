import type { Layout } from './rows.js';
import { areEqual, batchOf, type Cells, quoteName, quoteTable } from './sql.js';
import type { Queryable } from './transaction.js';

/** A row of the table that has a unique value which another row is to get. */
export interface Collision {
  /** The index of the row that wants the value. */
  readonly at: number;
  /** The key of the row that has it. */
  readonly holder: Cells;
  readonly index: string;
}

interface UniqueIndex {
  readonly name: string;
  readonly expressions: readonly string[];
  readonly predicate: string;
}

/**
 * Checks every unique index, including partial ones and those on expressions. In the new rows, a column that is
 * unmapped or written only on insert counts as NULL.
 */
export async function findCollisions(
  db: Queryable,
  layout: Layout,
  rows: readonly Cells[],
): Promise<Collision[]> {
  const { table, key, columns, insertOnly } = layout;
  const indexes = await db.query<UniqueIndex>(
    `SELECT relname AS name, coalesce(pg_get_expr(indpred, indrelid), 'true') AS predicate,
       ARRAY(SELECT pg_get_indexdef(indexrelid, n, false) FROM generate_series(1, indnkeyatts) n) AS expressions
     FROM pg_index JOIN pg_class ON oid = indexrelid WHERE indrelid = $1 AND indisunique AND indisvalid ORDER BY 1`,
    [table.version?.oid],
  );
  const batch = batchOf(columns, rows);
  const cells = table.columns.map(({ name, cast }) => {
    const at = columns.findIndex((column) => column.name === name && !insertOnly.includes(column));
    return `${at < 0 ? `NULL::${cast}` : `b.c${at}`} AS ${quoteName(name)}`;
  });
  const wanted = `(SELECT b.n AS "twinsync row", ${cells.join(', ')} FROM (${batch.sql}) b) x`;
  const keyList = key.map(({ name }, at) => `${quoteName(name)} AS k${at}`).join(', ');
  const found: Collision[][] = [];
  for (const { name, expressions, predicate } of indexes) {
    const values = `${expressions.map((sql, at) => `${sql} AS v${at}`).join(', ')}, ${keyList}`;
    const hits = await db.query<Omit<Collision, 'index'>>(
      `SELECT b."twinsync row" AS at, ARRAY[${key.map((_, at) => `t.k${at}::text`).join(', ')}] AS holder
       FROM (SELECT "twinsync row", ${values} FROM ${wanted} WHERE ${predicate}) b
       JOIN (SELECT ${values} FROM ${quoteTable(table)} WHERE ${predicate}) t
         ON ${expressions.map((_, at) => `t.v${at} = b.v${at}`).join(' AND ')}
       WHERE (${key.map((column, at) => areEqual(column, `t.k${at}`, `b.k${at}`)).join(' AND ')}) IS NOT TRUE ORDER BY 1`,
      batch.values,
    );
    found.push(hits.map((hit) => ({ ...hit, index: name })));
  }
  return found.flat();
}
