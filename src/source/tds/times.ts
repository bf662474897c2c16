import { timeBytes, type WireColumn } from './columns.js';
import { MalformedResult } from './faults.js';
import { int32, uint32 } from './numbers.js';

// Dates and times, as MS-TDS 2.2.5.5.1.8 lays them out. Days count from 0001-01-01, and ticks are 100 ns since midnight.

export const TICKS_PER_SECOND = 1e7;
const TICKS_PER_DAY = 86_400 * TICKS_PER_SECOND;
const [DAY_1900, DAY_1970, LAST_DAY] = [693_595, 719_162, 3_652_058];
const MOST_OFFSET_MINUTES = 14 * 60;
const TICKS_PER_UNIT = [1e7, 1e6, 1e5, 1e4, 1e3, 100, 10, 1];

/** The parts of the value that was read last. One object is reused, to avoid millions of allocations. */
export interface Moment {
  day: number;
  ticks: number;
  /** For a value with an offset, `day` and `ticks` are in UTC. */
  offsetMinutes: number;
}

const moment: Moment = { day: 0, ticks: 0, offsetMinutes: 0 };

const uint24 = (bytes: Buffer, at: number): number =>
  (bytes[at] as number) | ((bytes[at + 1] as number) << 8) | ((bytes[at + 2] as number) << 16);

export function readMoment({ type, scale }: WireColumn, bytes: Buffer, at: number): Readonly<Moment> {
  let [day, ticks, offset] = [0, 0, 0];
  if (type === 'date') day = uint24(bytes, at);
  else if (type === 'smalldatetime') {
    day = DAY_1900 + bytes.readUInt16LE(at);
    ticks = bytes.readUInt16LE(at + 2) * 60 * TICKS_PER_SECOND;
  } else if (type === 'datetime') {
    // It counts three-hundredths of a second, and is shown to the millisecond.
    day = DAY_1900 + int32(bytes, at);
    ticks = Math.round((uint32(bytes, at + 4) * 10) / 3) * 1e4;
  } else {
    const size = timeBytes(scale);
    const units =
      size === 3
        ? uint24(bytes, at)
        : uint32(bytes, at) + (size === 5 ? (bytes[at + 4] as number) * 2 ** 32 : 0);
    ticks = units * (TICKS_PER_UNIT[scale] as number);
    if (type !== 'time') day = uint24(bytes, at + size);
    if (type === 'datetimeoffset') offset = bytes.readInt16LE(at + size + 3);
  }
  if (day < 0 || day > LAST_DAY || ticks >= TICKS_PER_DAY || Math.abs(offset) > MOST_OFFSET_MINUTES)
    throw new MalformedResult('a date or time is not one');
  moment.day = day;
  moment.ticks = ticks;
  moment.offsetMinutes = offset;
  return moment;
}

const PAIRS = Array.from({ length: 60 }, (_, number) => String(number).padStart(2, '0'));
const MOST_DAYS_KEPT = 50_000;
const days = new Map<number, string>();

export function dateText(day: number): string {
  let text = days.get(day);
  if (text !== undefined) return text;
  if (day < 0 || day > LAST_DAY) throw new MalformedResult('a date or time is not one');
  if (days.size >= MOST_DAYS_KEPT) days.clear();
  text = new Date((day - DAY_1970) * 86_400_000).toISOString().slice(0, 10);
  days.set(day, text);
  return text;
}

const clockText = (minutes: number): string =>
  `${PAIRS[Math.floor(minutes / 60)] as string}:${PAIRS[minutes % 60] as string}`;

export function timeText(ticks: number, digits: number): string {
  const seconds = Math.floor(ticks / TICKS_PER_SECOND);
  const whole = `${clockText(Math.floor(seconds / 60))}:${PAIRS[seconds % 60] as string}`;
  // Adding a whole second gives the number a leading 1, which preserves the fraction's leading zeros.
  return digits === 0
    ? whole
    : `${whole}.${String(TICKS_PER_SECOND + ticks - seconds * TICKS_PER_SECOND).slice(1, digits + 1)}`;
}

/** In local time, with the offset. */
export function offsetTimeText({ day, ticks, offsetMinutes }: Moment, digits: number): string {
  const local = ticks + offsetMinutes * 60 * TICKS_PER_SECOND;
  const shift = Math.floor(local / TICKS_PER_DAY);
  const offset = `${offsetMinutes < 0 ? '-' : '+'}${clockText(Math.abs(offsetMinutes))}`;
  return `${dateText(day + shift)}T${timeText(local - shift * TICKS_PER_DAY, digits)}${offset}`;
}
