import { reactionTo, TwinsyncError } from '../../common/errors.js';

export function isRowError(error: unknown): error is TwinsyncError {
  return error instanceof TwinsyncError && reactionTo(error) === 'park';
}

export interface Refused<Row> {
  readonly row: Row;
  readonly error: TwinsyncError;
}

/**
 * Writes the rows that can be written, and returns the others. A batch that fails is halved, so one bad row costs about
 * 2·log2(n) attempts in a batch of n.
 */
export async function bisect<Row>(
  rows: readonly Row[],
  write: (rows: readonly Row[]) => Promise<void>,
): Promise<Refused<Row>[]> {
  if (rows.length === 0) return [];
  try {
    await write(rows);
    return [];
  } catch (error) {
    if (!isRowError(error)) throw error;
    if (rows.length === 1) return rows.map((row) => ({ row, error }));
    const half = rows.length >> 1;
    const first = await bisect(rows.slice(0, half), write);
    return first.concat(await bisect(rows.slice(half), write));
  }
}
