import type { TwinPlan } from '../../plan/types.js';
import { readBigint, readInt } from '../../source/tds/numbers.js';
import type { RawRows } from '../../source/tds/result-reader.js';
import { DIGITS } from '../../state/runs.js';

const KEY_LIMIT = 10 ** DIGITS;

/** The source keys of some rows, if each is a number that a run can hold. */
export function keyNumbers(
  { shortCuts }: TwinPlan,
  { columns, count, bytes, cells }: RawRows,
): number[] | undefined {
  const type = columns[0]?.type;
  if (!shortCuts.sourceKeyIsNumber || (type !== 'int' && type !== 'bigint')) return undefined;
  const numbers: number[] = [];
  for (let row = 0, cell = 0; row < count; row++, cell += 2 * columns.length) {
    const [at, length] = [cells[cell] as number, cells[cell + 1] as number];
    const number =
      length < 0 ? -1 : type === 'int' ? readInt(bytes, at, length) : Number(readBigint(bytes, at));
    if (number < 0 || number >= KEY_LIMIT) return undefined;
    numbers.push(number);
  }
  return numbers;
}
