import { reactionTo, TwinsyncError } from '../../common/errors.js';
import { dependsOnOtherRows } from '../../target/errors.js';

export function isRowError(error: unknown): error is TwinsyncError {
  return error instanceof TwinsyncError && reactionTo(error) === 'park';
}

export interface Refused<Row> {
  readonly row: Row;
  readonly error: TwinsyncError;
}

/**
 * Writes what can be written of some rows, halving a batch that fails, so that one bad row costs about twice the
 * logarithm of its size in attempts. Once `patience` failures that other rows might cure are spent, a batch that
 * fails so is given back whole.
 */
export async function isolate<Row>(
  rows: readonly Row[],
  write: (rows: readonly Row[]) => Promise<void>,
  patience = { left: Infinity },
): Promise<Refused<Row>[]> {
  if (rows.length === 0) return [];
  try {
    await write(rows);
    return [];
  } catch (error) {
    if (!isRowError(error)) throw error;
    if (rows.length === 1 || (dependsOnOtherRows(error) && patience.left-- <= 0))
      return rows.map((row) => ({ row, error }));
    const half = rows.length >> 1;
    const first = await isolate(rows.slice(0, half), write, patience);
    return first.concat(await isolate(rows.slice(half), write, patience));
  }
}
