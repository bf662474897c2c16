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
 * Each program counts the time of day in its own units, so no overlap can be subtracted from it. Instead the position
 * remembers the highest stamp (`value`, `time`). An overlap later, that becomes the start of windows (`fromDay`,
 * `fromTime`). The window that moves the start reads whole days, which also finds rows with a wrong time.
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

  // The highest day falls whenever the latest rows are deleted, so a fall is no sign of a break.
  hasGoneBack: () => false,
};

function isDue({ overlap }: Watch, { clock }: Marks, { seenAt, value }: Position): boolean {
  return value === null || clock - Number(seenAt) > overlap;
}

/** The day that lies `overlap` before `day`, and at least one day before. Null if it cannot be worked out. */
function daysBefore(column: SourceColumn, day: string, overlap: number): string | null {
  const seconds = Math.max(1, Math.ceil(overlap / DAY_SECONDS)) * DAY_SECONDS;
  if (isTimeCursor(column)) return stepBack(column, day, seconds);
  const calendar = readCalendar(day);
  if (calendar) return calendar.write(calendar.millis - seconds * 1000);
  // The number may count days, or be a year and its day (2024366), which leaps by about 635 at
  // New Year. The default overlap covers both.
  return isNumberCursor(column) ? stepBack(column, day, defaultOverlap(column)) : null;
}
