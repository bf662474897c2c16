import type { SourceColumn } from '../../common/values.js';
import { valueSql } from '../exact-values.js';
import { columnSql } from '../sql.js';
import type { Position, Watch } from '../types.js';
import { readCalendar } from './calendar-numbers.js';
import type { CursorShape } from './cursor.js';
import type { Marks } from './cursor-marks.js';
import { defaultOverlap, isNumberCursor, isTimeCursor, stepBack } from './cursor-values.js';

const DAY_SECONDS = 86_400;

/**
 * Each program counts the time of day in its own units, so nothing is subtracted from it. The position keeps the
 * highest stamp that it saw at some moment (`value` and `time`), and once that is an overlap ago, windows begin there
 * (`fromDay` and `fromTime`). The window that moves them on reads whole days, which also finds any row with a wrong time.
 */
export const DAY_AND_TIME: CursorShape = {
  advance(watch, marks, before) {
    const {
      value = null,
      time = null,
      seenAt = null,
      fromDay = null,
      fromTime = null,
    }: Partial<Position> = before ?? {};
    if (before && !isDue(watch, marks, before)) return { value, time, seenAt, fromDay, fromTime };
    return { value: marks.highest, time: marks.time, seenAt: marks.clock, fromDay: value, fromTime: time };
  },

  condition(watch, marks, position, parameters) {
    const { column, time } = watch;
    const { value, fromDay, fromTime } = position;
    const earlier = typeof value === 'string' ? daysBefore(column, value, watch.overlap) : null;
    if (earlier === null) return undefined;
    const day = columnSql(column);
    const from = valueSql(column, typeof fromDay === 'string' ? fromDay : earlier, parameters);
    // As text, "9:00" comes after "10:00".
    if (!time || time.collation !== null || typeof fromTime !== 'string' || isDue(watch, marks, position))
      return `${day} >= ${from}`;
    const later = `${columnSql(time)} >= ${valueSql(time, fromTime, parameters)} OR ${columnSql(time)} IS NULL`;
    return `(${day} >= ${from} AND (${day} > ${from} OR ${later}))`;
  },

  // Days go back whenever the latest rows are deleted.
  hasGoneBack: () => false,
};

function isDue({ overlap }: Watch, { clock }: Marks, { seenAt, value }: Position): boolean {
  return value === null || clock - Number(seenAt) > overlap;
}

/** At least a day before. Null where that cannot be told. */
function daysBefore(column: SourceColumn, day: string, overlap: number): string | null {
  const seconds = Math.max(1, Math.ceil(overlap / DAY_SECONDS)) * DAY_SECONDS;
  if (isTimeCursor(column)) return stepBack(column, day, seconds);
  const calendar = readCalendar(day);
  if (calendar) return calendar.write(calendar.millis - seconds * 1000);
  // A count of days, or a year and its day, which leaps by 635 at New Year.
  return isNumberCursor(column) ? stepBack(column, day, defaultOverlap(column)) : null;
}
