import { valueSql } from '../exact-values.js';
import { columnSql } from '../sql.js';
import type { Position, Watch } from '../types.js';
import type { CursorShape } from './cursor.js';
import {
  isBelow,
  isTimeCursor,
  roundedStamps,
  secondsUntilFinal,
  stepBack,
  stepBackFitted,
} from './cursor-values.js';

/**
 * A position holds the highest value seen, and each window reads from an overlap below it. The position also holds that
 * value's `age`. Once a time stamp is too old for any late commit, its overlap is no longer read.
 */
export const ONE_COLUMN: CursorShape = {
  advance(_, { highest, clock }, before) {
    const seenAt = before?.value === highest ? Number(before.seenAt) : clock;
    return { value: highest, seenAt, age: clock - seenAt };
  },

  condition(watch, _, position, parameters) {
    const { column, overlap } = watch;
    const [bound, highest] = [lowerBound(watch, position), String(position.value)];
    if (bound === null) return undefined;
    const sql = columnSql(column);
    const value = (text: string): string => valueSql(column, text, parameters);
    if (!isTimeCursor(column)) return `${sql} >= ${value(bound)}`;

    const passed = Number(position.age ?? 0) - secondsUntilFinal(column, overlap);
    const recent = passed > 0 ? `${sql} > ${value(highest)}` : `${sql} >= ${value(bound)}`;
    const stamps = roundedStamps(column, passed > 0 ? highest : bound, highest, passed);
    return stamps.length > 0 ? `${recent} OR ${sql} IN (${stamps.map(value).join(', ')})` : recent;
  },

  hasGoneBack(watch, { highest }, position) {
    const bound = isTimeCursor(watch.column) ? null : lowerBound(watch, position);
    return highest !== null && bound !== null && isBelow(watch.column, highest, bound);
  },
};

function lowerBound({ column, overlap, overlapIsDefault }: Watch, { value }: Position): string | null {
  if (typeof value !== 'string') return null;
  return (overlapIsDefault && !isTimeCursor(column) ? stepBackFitted : stepBack)(column, value, overlap);
}
