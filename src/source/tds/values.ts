import { isAscii } from 'node:buffer';
import type { SourceValue } from '../../common/values.js';
import type { WireColumn } from './columns.js';
import { MalformedResult, UnexpectedType } from './faults.js';
import { decimalText, readBigint, readDecimal, readFloat, readInt, readMoney } from './numbers.js';
import { dateText, offsetTimeText, readMoment, timeText } from './times.js';

/** Gives a value that is not NULL in its exact form. */
export type ValueDecoder = (bytes: Buffer, at: number, length: number) => NonNullable<SourceValue>;

/** The bytes of a GUID in the order in which it is written. */
export const GUID_ORDER = [3, 2, 1, 0, 5, 4, 7, 6, 8, 9, 10, 11, 12, 13, 14, 15] as const;
const GUID_PLACES = [0, 2, 4, 6, 9, 11, 14, 16, 19, 21, 24, 26, 28, 30, 32, 34];
const HEX = Buffer.from('0123456789abcdef');
const guid = Buffer.alloc(36, '-');

function readGuid(bytes: Buffer, at: number): string {
  for (let index = 0; index < 16; index++) {
    const byte = bytes[at + (GUID_ORDER[index] as number)] as number;
    const place = GUID_PLACES[index] as number;
    guid[place] = HEX[byte >> 4] as number;
    guid[place + 1] = HEX[byte & 15] as number;
  }
  return guid.toString('latin1');
}

function readUnicode(bytes: Buffer, at: number, length: number): string {
  if (length & 1) throw new MalformedResult('a text ends in half a character');
  return bytes.toString('utf16le', at, at + length);
}

/** Only the server knows every code page, so the text of a table is always selected as Unicode. */
function readAscii(bytes: Buffer, at: number, length: number): string {
  if (!isAscii(bytes.subarray(at, at + length))) throw new UnexpectedType('text in a code page');
  return bytes.toString('latin1', at, at + length);
}

export function readBit(bytes: Buffer, at: number): boolean {
  if ((bytes[at] as number) > 1) throw new MalformedResult('a bit is not one');
  return bytes[at] === 1;
}

/** The digits after the point that a column's values come with. */
export const digitsOf = ({ type, scale }: WireColumn): number =>
  type === 'money' ? 4 : type === 'datetime' ? 3 : scale;

export function decoderFor(column: WireColumn): ValueDecoder {
  const digits = digitsOf(column);
  switch (column.type) {
    case 'bit':
      return readBit;
    case 'int':
      return readInt;
    case 'bigint':
      return (bytes, at) => String(readBigint(bytes, at));
    case 'float':
      return readFloat;
    case 'decimal':
      return (bytes, at, length) => decimalText(readDecimal(bytes, at, length), digits);
    case 'money':
      return (bytes, at, length) => decimalText(readMoney(bytes, at, length), digits);
    case 'date':
      return (bytes, at) => dateText(readMoment(column, bytes, at).day);
    case 'time':
      return (bytes, at) => timeText(readMoment(column, bytes, at).ticks, digits);
    case 'smalldatetime':
    case 'datetime':
    case 'datetime2':
      return (bytes, at) => {
        const { day, ticks } = readMoment(column, bytes, at);
        return `${dateText(day)}T${timeText(ticks, digits)}`;
      };
    case 'datetimeoffset':
      return (bytes, at) => offsetTimeText(readMoment(column, bytes, at), digits);
    case 'guid':
      return readGuid;
    case 'unicode':
      return readUnicode;
    case 'ascii':
      return readAscii;
    case 'binary':
      // A small value is copied, or it would keep its whole batch in memory.
      return (bytes, at, length) =>
        length * 2 > bytes.length
          ? bytes.subarray(at, at + length)
          : Buffer.from(bytes.subarray(at, at + length));
  }
}
