import type { SourceColumn } from '../../common/values.js';
import { earlierOnCalendar } from './calendar-numbers.js';

// Arithmetic on a cursor's exact text. The server's own would overflow at the ends of a type.

const DAY = 86_400;
const LATE_COMMIT = 15 * 60;
const REPEATED_HOUR = 3600;
const NUMBER_OVERLAP = 1000;
export const LOCAL_TIME_OVERLAP = LATE_COMMIT + REPEATED_HOUR;

const FIRST_DAY: Readonly<Record<string, string>> = {
  date: '0001-01-01',
  datetime: '1753-01-01',
  smalldatetime: '1900-01-01',
  datetime2: '0001-01-01',
  datetimeoffset: '0001-01-02',
};

/** In units of the column's last digit. */
const LOWEST_NUMBER: Readonly<Record<string, bigint>> = {
  tinyint: 0n,
  smallint: -(2n ** 15n),
  int: -(2n ** 31n),
  bigint: -(2n ** 63n),
  smallmoney: -(2n ** 31n),
  money: -(2n ** 63n),
};

export function isTimeCursor({ type }: SourceColumn): boolean {
  return type in FIRST_DAY;
}

export function isNumberCursor({ type }: SourceColumn): boolean {
  return type in LOWEST_NUMBER || type === 'decimal' || type === 'numeric';
}

/** Whether it can be the day of a cursor that has two columns. */
export function isDayCursor(column: SourceColumn): boolean {
  return isTimeCursor(column) || isNumberCursor(column) || /^n?(var)?char$/.test(column.type);
}

export function defaultOverlap(column: SourceColumn): number {
  if (!isTimeCursor(column)) return NUMBER_OVERLAP;
  if (column.type === 'date') return DAY;
  return column.type === 'datetimeoffset' ? LATE_COMMIT : LOCAL_TIME_OVERLAP;
}

/** How long after a time was first seen another row may still be committed with that time or an earlier one. */
export function secondsUntilFinal(column: SourceColumn, overlap: number): number {
  return overlap + REPEATED_HOUR + (column.type === 'date' ? DAY : 60);
}

/** A value at least `overlap` below `value`; null where the type has none. */
export function stepBack(column: SourceColumn, value: string, overlap: number): string | null {
  return isTimeCursor(column) ? earlierTime(column, value, overlap) : lowerNumber(column, value, overlap);
}

/** Steps a number back by `overlap`, or further if it looks like a date and the overlap for dates reaches lower. */
export function stepBackFitted(column: SourceColumn, number: string, overlap: number): string | null {
  const [plain, asDate] = [stepBack(column, number, overlap), earlierOnCalendar(number, LOCAL_TIME_OVERLAP)];
  return plain !== null && asDate !== undefined && isBelow(column, asDate, plain) ? asDate : plain;
}

/** How many characters of a time's text each unit keeps, and how many seconds it lasts. */
const UNITS = { minute: [16, 60], hour: [13, 3600], day: [10, DAY], month: [7, 31 * DAY] } as const;

/**
 * A program may round its stamps down to the minute, hour, day or month. Gives `time` rounded down to each unit that
 * lasts longer than `passed` seconds. The month counts only if `highest` is the start of a month.
 */
export function roundedStamps(
  { type }: SourceColumn,
  time: string,
  highest: string,
  passed: number,
): string[] {
  const cut = (text: string, length: number): string =>
    text.slice(0, length) + '0001-01-01T00:00:00'.slice(length);
  const isMonth = /^\d{4}-\d\d-01(T00:00:00(\.0*)?([+-].*)?)?$/.test(highest);
  const stamps = Object.entries(UNITS)
    .filter(([unit, [, seconds]]) => seconds > passed && (unit === 'month' ? isMonth : type !== 'date'))
    .map(([, [length]]) => cut(time, length));
  const offset = type === 'datetimeoffset' ? time.slice(-6) : '';
  return [...new Set(stamps)].map((stamp) => (type === 'date' ? stamp.slice(0, 10) : stamp + offset));
}

export function isBelow(column: SourceColumn, number: string, other: string): boolean {
  return unitsOf(number, column.scale) < unitsOf(other, column.scale);
}

function earlierTime({ type }: SourceColumn, value: string, seconds: number): string | null {
  const wallClock = type === 'date' ? `${value}T00:00:00` : value.slice(0, 19);
  const earlier = Date.parse(`${wallClock}Z`) - Math.ceil(seconds) * 1000;
  if (earlier < Date.parse(`${FIRST_DAY[type] ?? ''}T00:00:00Z`)) return null;
  const text = new Date(earlier).toISOString();
  if (type === 'date') return text.slice(0, 10);
  if (type === 'smalldatetime') return `${text.slice(0, 16)}:00`; // The server would round seconds up.
  return text.slice(0, 19) + (type === 'datetimeoffset' ? value.slice(-6) : '');
}

function lowerNumber(
  { type, precision, scale }: SourceColumn,
  value: string,
  overlap: number,
): string | null {
  const lower = unitsOf(value, scale) - BigInt(Math.ceil(overlap * 10 ** scale));
  if (lower < (LOWEST_NUMBER[type] ?? 1n - 10n ** BigInt(precision))) return null;
  const digits = String(lower < 0n ? -lower : lower).padStart(scale + 1, '0');
  const plain = scale === 0 ? digits : `${digits.slice(0, -scale)}.${digits.slice(-scale)}`;
  return lower < 0n ? `-${plain}` : plain;
}

function unitsOf(number: string, scale: number): bigint {
  const [whole = '', fraction = ''] = number.split('.');
  return BigInt(whole + fraction.padEnd(scale, '0').slice(0, scale));
}
