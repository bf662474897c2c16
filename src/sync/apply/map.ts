import { asTwinsyncError, type Problem, reactionTo, TwinsyncError } from '../../common/errors.js';
import { required } from '../../common/required.js';
import type { SourceRow } from '../../common/values.js';
import type { Match } from '../../model/spec.js';
import type { Wait } from '../../state/parked.js';
import type { Cell } from '../../target/sql.js';
import type { OutputPlan, TwinPlan } from '../../plan/types.js';

/** One output's share of a source row. */
export interface Share {
  readonly cells: Cell[];
  /** For each of the output's references, what it looks for. */
  readonly matches: readonly (Match | null)[];
}

/** A source row, mapped. It is written to all of its outputs or to none. */
export interface Item {
  readonly row: SourceRow;
  readonly key: string;
  /** By output; null where the row does not belong. */
  readonly shares: readonly (Share | null)[];
}

export interface Failed {
  readonly row: SourceRow;
  readonly key: string;
  readonly problem: Problem;
  /** Present if a write to another row may fix the failure. */
  readonly wait?: Wait;
}

/** Thrown by a stage for rows that it knows have failed or will fail. Whatever the attempt wrote is rolled back. */
export class Rejection extends Error {
  constructor(readonly failed: readonly Failed[]) {
    super('Some rows were rejected.');
  }
}

/** Throws a Rejection of the items at these places, if there are any. */
export function reject(
  items: readonly Item[],
  places: readonly number[],
  why: (at: number) => Pick<Failed, 'problem' | 'wait'>,
): void {
  if (places.length === 0) return;
  throw new Rejection(places.map((at) => ({ ...required(items[at], 'an item'), ...why(at) })));
}

const NO_MATCHES: readonly Match[] = [];

export function shareOf(
  { map, references }: Pick<OutputPlan, 'map' | 'references'>,
  row: SourceRow,
): Share | null {
  const cells = map(row);
  return (
    cells && {
      cells,
      matches: references.length > 0 ? references.map(({ match }) => match(row)) : NO_MATCHES,
    }
  );
}

/** Runs the mapping. Its only side effect is to count repaired values. */
export function mapRows(
  twin: TwinPlan,
  rows: readonly SourceRow[],
  maxRowBytes: number,
): { items: Item[]; failed: Failed[] } {
  const items: Item[] = [];
  const failed: Failed[] = [];
  for (const row of rows) {
    const key = twin.keyOf(row);
    try {
      assertFits(row, maxRowBytes);
      items.push({ row, key, shares: twin.outputs.map((output) => shareOf(output, row)) });
    } catch (thrown) {
      const problem = asTwinsyncError(thrown);
      if (reactionTo(problem) !== 'park') throw problem;
      failed.push({ row, key, problem });
    }
  }
  return { items, failed };
}

export function sizeOf(row: SourceRow): number {
  let size = 0;
  for (const value of row)
    size += typeof value === 'string' || (typeof value === 'object' && value) ? value.length : 8;
  return size;
}

function assertFits(row: SourceRow, maxRowBytes: number): void {
  if (sizeOf(row) <= maxRowBytes) return;
  throw new TwinsyncError(
    'VALUE_INVALID',
    `The row is larger than the limit of ${maxRowBytes} bytes.`,
    'Raise maxRowBytes, or leave its largest column out of the mapping.',
  );
}
