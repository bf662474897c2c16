import { asTwinsyncError } from '../common/errors.js';
import type { TableName } from '../common/values.js';
import { quoteName, quoteTable } from './sql.js';
import type { Queryable } from './transaction.js';

const ROWS = 20;

/** A column's values in a few rows, as text. Undefined where the user may not read them. */
export async function sampleOf(
  db: Queryable,
  table: TableName,
  column: string,
): Promise<string[] | undefined> {
  try {
    const rows = await db.query<{ value: string }>(
      `SELECT coalesce(${quoteName(column)}::text, '') AS value FROM ${quoteTable(table)} LIMIT ${ROWS}`,
    );
    return rows.map(({ value }) => value);
  } catch (thrown) {
    if (asTwinsyncError(thrown).code === 'TARGET_DENIED') return undefined;
    throw thrown;
  }
}
