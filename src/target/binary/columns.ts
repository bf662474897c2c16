import type { SourceColumn } from '../../common/values.js';
import { comesAsDeclared } from '../../source/declared-values.js';
import type { WireColumn } from '../../source/tds/columns.js';
import { int32, readDecimal, readFloat, readInt, readMoney, type Units } from '../../source/tds/numbers.js';
import { readMoment } from '../../source/tds/times.js';
import { digitsOf, GUID_ORDER, readBit } from '../../source/tds/values.js';
import type { TargetColumn } from '../catalog.js';
import type { Output } from './output.js';
import { textWriter, type Trims } from './text.js';

// From a value's bytes in TDS to its bytes in Postgres's binary COPY, with no JS value in between.

/** A target column that takes a source column as it is. */
export interface CopiedColumn {
  /** Where the source column is in a row. */
  readonly index: number;
  readonly from: SourceColumn;
  readonly to: TargetColumn;
  readonly nullable: boolean;
  readonly trims: Trims;
}

/**
 * Writes a value without its length, and reserves room itself if it needs more than `FIXED_ROOM` bytes. Returns false
 * for a value that must go through the ordinary mapping instead.
 */
export type ValueWriter = (out: Output, bytes: Buffer, at: number, length: number) => boolean | void;
export const FIXED_ROOM = 64;

const INT_BYTES: Readonly<Record<string, number>> = { int2: 2, int4: 4, int8: 8 };
const DAY_2000 = 730_119;
export const MICROSECONDS_PER_DAY = 86_400e6;
const MICROSECOND_DIGITS = 6;

/** Undefined unless the target column holds every value exactly, or Postgres refuses the ones that it does not. */
export function writerFor({ from, to, trims }: CopiedColumn, wire: WireColumn): ValueWriter | undefined {
  if (!comesAsDeclared(from, wire) || !to.cast.startsWith('pg_catalog.')) return undefined;
  const digits = digitsOf(wire);
  const keepsFraction = (to.scale ?? MICROSECOND_DIGITS) >= Math.min(digits, MICROSECOND_DIGITS);
  switch (`${wire.type} ${to.type}`) {
    case 'bit bool':
      return (out, bytes, at) => void (out.bytes[out.at++] = Number(readBit(bytes, at)));
    case 'int int2':
    case 'int int4':
    case 'int int8':
      return intWriter(wire.size, INT_BYTES[to.type] ?? 0);
    case 'bigint int8':
      return reversed;
    case 'float float4':
    case 'float float8':
      return floatWriter(wire.size, to.type === 'float4' ? 4 : 8);
    case 'decimal numeric':
    case 'money numeric': {
      const read = wire.type === 'money' ? readMoney : readDecimal;
      return (to.scale ?? digits) < digits
        ? undefined
        : (out, bytes, at, length) => writeNumeric(out, read(bytes, at, length), digits, to.scale ?? digits);
    }
    case 'date date':
      return (out, bytes, at) => out.int32(readMoment(wire, bytes, at).day - DAY_2000);
    case 'time time':
      return keepsFraction ? momentWriter(wire, 0) : undefined;
    case 'smalldatetime timestamp':
    case 'datetime2 timestamp':
    case 'datetimeoffset timestamptz':
      return keepsFraction ? momentWriter(wire, DAY_2000) : undefined;
    case 'guid uuid':
      return (out, bytes, at) => {
        for (let index = 0; index < 16; index++)
          out.bytes[out.at++] = bytes[at + (GUID_ORDER[index] as number)] as number;
      };
    case 'unicode text':
    case 'unicode varchar':
      return textWriter(to.size ?? Infinity, trims);
    case 'binary bytea':
      return (out, bytes, at, length) => out.binary(bytes.subarray(at, at + length));
    default:
      return undefined;
  }
}

function reversed(out: Output, bytes: Buffer, at: number, length: number): void {
  if (length === 8) out.int32(int32(bytes, at + 4));
  out.int32(int32(bytes, at));
}

function intWriter(from: number, to: number): ValueWriter | undefined {
  if (from > to) return undefined;
  return (out, bytes, at, length) => {
    const value = readInt(bytes, at, length);
    if (to === 8) out.int32(value >> 31);
    if (to === 2) out.int16(value);
    else out.int32(value);
  };
}

function floatWriter(from: number, to: number): ValueWriter | undefined {
  if (from >= to) return from === to ? reversed : undefined;
  return (out, bytes, at, length) =>
    void (out.at = out.bytes.writeDoubleBE(readFloat(bytes, at, length), out.at));
}

/** A seventh fractional digit is cut off, as the ordinary mapping does. */
function momentWriter(wire: WireColumn, firstDay: number): ValueWriter {
  return (out, bytes, at) => {
    const { day, ticks } = readMoment(wire, bytes, at);
    out.int64(day - firstDay, MICROSECONDS_PER_DAY, Math.floor(ticks / 10));
  };
}

const BASE = 10_000;
const NEGATIVE = 0x4000;

const numericDigits = new Uint16Array(20);
const FILLERS = [1, 1000, 100, 10];

/** A numeric is digits of base 10,000, with the place of the first, its sign, and its decimal places. */
export function writeNumeric(out: Output, units: Units, scale: number, shown = scale): void {
  const filler = FILLERS[scale & 3] as number;
  let count = 0;
  if (typeof units === 'number' && Number.isSafeInteger(units * filler)) {
    for (let rest = Math.abs(units) * filler, above; rest > 0; rest = above)
      numericDigits[count++] = rest - (above = Math.floor(rest / BASE)) * BASE;
  } else {
    for (let rest = BigInt(units < 0 ? -units : units) * BigInt(filler); rest > 0n; rest /= 10_000n)
      numericDigits[count++] = Number(rest % 10_000n);
  }
  // As Postgres sends it, with no zeros at the end.
  let last = 0;
  while (last < count && numericDigits[last] === 0) last++;
  out.int16(count - last);
  out.int16(count === 0 ? 0 : count - 1 - ((scale + 3) >> 2));
  out.int16(units < 0 ? NEGATIVE : 0);
  out.int16(shown);
  while (count > last) out.int16(numericDigits[--count] as number);
}
