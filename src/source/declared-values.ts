import type { SourceColumn, SourceValue } from '../common/values.js';
import type { WireColumn, WireType } from './tds/columns.js';
import { decoderFor, digitsOf, type ValueDecoder } from './tds/values.js';
import { floatAsText } from './variants.js';

// A mapping is planned for the types that the catalog declares. The values of a view may come in others.

interface Declared {
  readonly comesAs: WireType;
  /** Converts the text of a value that arrived in another type to the declared type's form. */
  readonly parse: (text: string, scale: number) => NonNullable<SourceValue>;
}

const INT: Declared = { comesAs: 'int', parse: Number };
const DECIMAL: Declared = { comesAs: 'decimal', parse: decimalAtScale };
const MONEY: Declared = { ...DECIMAL, comesAs: 'money' };
const TIMESTAMP: Declared = { comesAs: 'datetime2', parse: timestampAtScale };

const DECLARED: Readonly<Record<string, Declared>> = {
  bit: { comesAs: 'bit', parse: (text) => text === '1' },
  tinyint: INT,
  smallint: INT,
  int: INT,
  bigint: { comesAs: 'bigint', parse: String },
  decimal: DECIMAL,
  numeric: DECIMAL,
  money: MONEY,
  smallmoney: MONEY,
  date: { comesAs: 'date', parse: String },
  time: { comesAs: 'time', parse: timeAtScale },
  smalldatetime: { ...TIMESTAMP, comesAs: 'smalldatetime' },
  datetime: TIMESTAMP,
  datetime2: TIMESTAMP,
  datetimeoffset: {
    comesAs: 'datetimeoffset',
    parse: (text, scale) => timestampAtScale(text.slice(0, -6).trimEnd(), scale) + text.slice(-6),
  },
  uniqueidentifier: { comesAs: 'guid', parse: (text) => text.toLowerCase() },
  sql_variant: { comesAs: 'unicode', parse: floatAsText },
};

export function comesAsDeclared(column: SourceColumn, wire: WireColumn): boolean {
  if (column.lacksFloatText) return false;
  const { comesAs = wire.type } = DECLARED[column.type] ?? {};
  return comesAs === wire.type && (digitsOf(wire) === column.scale || !/decimal|time/.test(comesAs));
}

/** Gives values in the form of the declared type. */
export function declaredDecoder(column: SourceColumn | undefined, wire: WireColumn): ValueDecoder {
  const decode = decoderFor(wire);
  const parse = column && !comesAsDeclared(column, wire) && DECLARED[column.type]?.parse;
  if (!parse) return decode;
  return (bytes, at, length) => {
    const value = decode(bytes, at, length);
    return parse(String(typeof value === 'boolean' ? Number(value) : value), column.scale);
  };
}

/** Adds or drops trailing zeros to reach the scale. No other digit is ever dropped. */
function fractionAtScale(text: string, point: number, scale: number): string {
  const wanted = scale === 0 ? point : point + 1 + scale;
  if (text.length === wanted) return text;
  const digits = text
    .slice(point + 1)
    .replace(/0+$/, '')
    .padEnd(scale, '0');
  return digits === '' ? text.slice(0, point) : `${text.slice(0, point)}.${digits}`;
}

function decimalAtScale(text: string, scale: number): string {
  const point = text.indexOf('.');
  return fractionAtScale(text, point < 0 ? text.length : point, scale);
}

function timeAtScale(text: string, scale: number): string {
  return fractionAtScale(text, 8, scale);
}

function timestampAtScale(text: string, scale: number): string {
  return `${text.slice(0, 10)}T${timeAtScale(text.slice(11), scale)}`;
}
