import type { TargetColumn } from '../catalog.js';
import { MICROSECONDS_PER_DAY, writeNumeric } from './columns.js';
import type { Output } from './output.js';

// From the text of a value that a mapping has worked out to its bytes in Postgres's binary COPY.

/** Writes a value without its length. Gives false for a text that is not in its type's plainest form. */
export type CellWriter = (out: Output, cell: string) => boolean | void;

const INTEGER = /^-?\d{1,19}$/;
const DECIMAL = /^(-?\d{1,38})(?:\.(\d{1,38}))?$/;
const UUID = /^[\da-f]{8}(?:-[\da-f]{4}){3}-[\da-f]{12}$/i;
const MOMENT =
  /^\d{4}-\d\d-\d\d(?:[T ](?:[01]\d|2[0-3]):[0-5]\d:[0-5]\d(?:\.\d{1,6})?(?:[+-](?:0\d|1[0-5])(?::[0-5]\d)?)?)?$/;
const BOOLEANS = new Map([
  ['true', 1],
  ['false', 0],
]);
/** The microseconds that a fraction's last digit stands for, indexed by the number of digits. */
const MICROSECONDS = [1e6, 1e5, 1e4, 1e3, 100, 10, 1];
/** In ASCII the point and the digits are above the minus and the plus is below, so one test finds an offset's sign. */
const MINUS = 0x2d;
const MS_PER_DAY = 86_400_000;
const DAYS_BEFORE_2000 = 10_957;
const MOST_DAYS_KEPT = 50_000;

/** Undefined for a type whose text only Postgres can parse. */
export function cellWriterFor({ type, cast, enumLabels }: TargetColumn): CellWriter | undefined {
  if (enumLabels) return writeText;
  return cast.startsWith('pg_catalog.') ? WRITERS[type] : undefined;
}

const writeText: CellWriter = (out, cell) => out.text(cell);

const WRITERS: Readonly<Record<string, CellWriter>> = {
  text: writeText,
  varchar: writeText,
  json: writeText,
  jsonb(out, cell) {
    out.bytes[out.at++] = 1; // The version of its binary form.
    out.text(cell);
  },
  bool(out, cell) {
    const value = BOOLEANS.get(cell);
    if (value !== undefined) out.bytes[out.at++] = value;
    return value !== undefined;
  },
  int2: (out, cell) =>
    INTEGER.test(cell) && (Number(cell) << 16) >> 16 === Number(cell) && out.int16(Number(cell)),
  int4: (out, cell) => INTEGER.test(cell) && (Number(cell) | 0) === Number(cell) && out.int32(Number(cell)),
  int8(out, cell) {
    const value = INTEGER.test(cell) ? BigInt(cell) : undefined;
    if (value === undefined || BigInt.asIntN(64, value) !== value) return false;
    out.at = out.bytes.writeBigInt64BE(value, out.at);
    return true;
  },
  numeric(out, cell) {
    const [, whole, fraction = ''] = DECIMAL.exec(cell) ?? [];
    if (whole === undefined) return false;
    const digits = whole + fraction;
    return writeNumeric(out, digits.length <= 15 ? Number(digits) : BigInt(digits), fraction.length);
  },
  uuid: (out, cell) =>
    UUID.test(cell) && void (out.at += out.bytes.write(cell.replaceAll('-', ''), out.at, 'hex')),
  date(out, cell) {
    const day = cell.length === 10 && MOMENT.test(cell) ? dayOf(cell) : undefined;
    return day !== undefined && out.int32(day);
  },
  timestamp: (out, cell) => writeMoment(out, cell, false),
  timestamptz: (out, cell) => writeMoment(out, cell, true),
};

function digitsAt(text: string, from: number, to: number): number {
  let number = 0;
  for (let at = from; at < to; at++) number = number * 10 + text.charCodeAt(at) - 48;
  return number;
}

const days = new Map<number, number>();

/** Counted from 2000-01-01. Undefined for a day that the calendar does not have. */
function dayOf(cell: string): number | undefined {
  const id = digitsAt(cell, 0, 4) * 10_000 + digitsAt(cell, 5, 7) * 100 + digitsAt(cell, 8, 10);
  const known = days.get(id);
  if (known !== undefined) return known;
  const date = new Date(`${cell.slice(0, 10)}T00:00:00Z`);
  if (id < 10_000 || date.getUTCDate() !== id % 100) return undefined;
  if (days.size >= MOST_DAYS_KEPT) days.clear();
  return days.set(id, date.getTime() / MS_PER_DAY - DAYS_BEFORE_2000).get(id);
}

function writeMoment(out: Output, cell: string, needsOffset: boolean): boolean {
  const day = cell.length > 10 && MOMENT.test(cell) ? dayOf(cell) : undefined;
  let end = 19;
  while (cell.charCodeAt(end) > MINUS) end++;
  if (day === undefined || needsOffset !== end < cell.length) return false;
  const minutes = needsOffset
    ? digitsAt(cell, end + 1, end + 3) * 60 + digitsAt(cell, end + 4, cell.length)
    : 0;
  const offset = cell.charCodeAt(end) === MINUS ? -minutes : minutes;
  const seconds =
    digitsAt(cell, 11, 13) * 3600 + (digitsAt(cell, 14, 16) - offset) * 60 + digitsAt(cell, 17, 19);
  out.int64(
    day,
    MICROSECONDS_PER_DAY,
    seconds * 1e6 + (end > 19 ? digitsAt(cell, 20, end) * (MICROSECONDS[end - 20] as number) : 0),
  );
  return true;
}
