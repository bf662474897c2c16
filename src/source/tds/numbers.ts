import { MalformedResult } from './faults.js';

// Exact numbers, as MS-TDS 2.2.5.5.1 lays them out.

const WORD = 2 ** 32;
/** With a high word below this, a 64-bit number is exact as a double. */
const SAFE_HIGH = 2 ** 21;

export function uint32(bytes: Buffer, at: number): number {
  return int32(bytes, at) >>> 0;
}

export function int32(bytes: Buffer, at: number): number {
  return (
    (bytes[at] as number) |
    ((bytes[at + 1] as number) << 8) |
    ((bytes[at + 2] as number) << 16) |
    ((bytes[at + 3] as number) << 24)
  );
}

/** A value of one byte is a tinyint, which is unsigned. */
export function readInt(bytes: Buffer, at: number, length: number): number {
  return length === 4 ? int32(bytes, at) : length === 2 ? bytes.readInt16LE(at) : (bytes[at] as number);
}

/** An integer, held as a double wherever that is exact, since a bigint is several times slower. */
export type Units = number | bigint;

function fromWords(high: number, low: number): Units {
  return Math.abs(high) < SAFE_HIGH ? high * WORD + low : (BigInt(high) << 32n) + BigInt(low);
}

export function readBigint(bytes: Buffer, at: number): Units {
  return fromWords(int32(bytes, at + 4), uint32(bytes, at));
}

/** In ten-thousandths. The high word comes first. */
export function readMoney(bytes: Buffer, at: number, length: number): Units {
  return length === 4 ? int32(bytes, at) : fromWords(int32(bytes, at), uint32(bytes, at + 4));
}

/** In units of its last decimal place. */
export function readDecimal(bytes: Buffer, at: number, length: number): Units {
  const sign = bytes[at] as number;
  if (length < 5 || length > 17 || length % 4 !== 1 || sign > 1)
    throw new MalformedResult('a decimal is not one');
  let top = at + length - 4;
  while (top > at + 1 && int32(bytes, top) === 0) top -= 4;
  let units: Units = uint32(bytes, top);
  if (top === at + 5) units = fromWords(units, uint32(bytes, at + 1));
  else while ((top -= 4) > at) units = (BigInt(units) << 32n) + BigInt(uint32(bytes, top));
  return sign === 1 || units === 0 ? units : -units;
}

export function decimalText(units: Units, scale: number): string {
  if (scale === 0) return String(units);
  const digits = String(units < 0 ? -units : units).padStart(scale + 1, '0');
  return `${units < 0 ? '-' : ''}${digits.slice(0, -scale)}.${digits.slice(-scale)}`;
}

export function readFloat(bytes: Buffer, at: number, length: number): number {
  return length === 4 ? bytes.readFloatLE(at) : bytes.readDoubleLE(at);
}
