import { TwinsyncError } from '../common/errors.js';
import { isList, type MappedValue, type ValueKind } from '../model/spec.js';
import { itemsOf, listLiteral } from './arrays.js';
import { significant } from './canonical.js';
import type { TargetColumn } from './catalog.js';
import type { Cell } from './sql.js';

/** Gives a value in the column's text form. Throws VALUE_INVALID where Postgres would round or cut it silently. */
export type Encoder = (value: MappedValue) => Cell;

type Family = 'boolean' | 'number' | 'date' | 'time' | 'timestamp' | 'timestamptz' | 'uuid' | 'binary';

const FAMILY_OF_TYPE: Record<string, Family> = {
  bool: 'boolean',
  int2: 'number',
  int4: 'number',
  int8: 'number',
  numeric: 'number',
  money: 'number',
  float4: 'number',
  float8: 'number',
  date: 'date',
  time: 'time',
  timestamp: 'timestamp',
  timestamptz: 'timestamptz',
  uuid: 'uuid',
  bytea: 'binary',
};

/** The kinds that a family of columns takes. Any other column takes every kind, as text. */
const KINDS_TAKEN: Record<Family, readonly ValueKind[]> = {
  boolean: ['boolean', 'int', 'bigint', 'text'],
  number: ['boolean', 'int', 'bigint', 'decimal', 'float', 'text'],
  date: ['date', 'timestamp'],
  time: ['time'],
  timestamp: ['date', 'timestamp'],
  timestamptz: ['timestamptz'],
  uuid: ['uuid', 'text'],
  binary: ['binary'],
};

export function canHold(column: TargetColumn, kind: ValueKind): boolean {
  // Text may be an array as Postgres writes it.
  if (column.element) return kind === 'json' || kind === 'text' || canHold(elementOf(column), kind);
  const family = FAMILY_OF_TYPE[column.type];
  return family === undefined || KINDS_TAKEN[family].includes(kind);
}

const elementOf = (column: TargetColumn): TargetColumn => ({ ...column, ...column.element, element: null });

type Single = Exclude<MappedValue, null | readonly MappedValue[]>;

/** Turns text into what the column keeps of it exactly, or gives undefined. */
type Fit = (text: string) => string | undefined;

export function encoderFor(column: TargetColumn, kind: ValueKind, where: string): Encoder {
  if (column.element) return arrayEncoder(elementOf(column), kind, where);
  const asText = textForm(column, kind);
  const fit = fitFor(column, kind);
  return (value) => {
    if (value === null) return null;
    if (typeof value === 'object' && isList(value)) throw notAnArray(column, where);
    const fitted = fit ? fit(asText(value)) : asText(value);
    if (fitted !== undefined) return fitted;
    throw new TwinsyncError(
      'VALUE_INVALID',
      `${where}: the value does not fit "${column.name}" (${column.declared}) without being cut or rounded.`,
      'Widen the column, or shorten the value in the mapping.',
    );
  };
}

/** Takes a list, a JSON array, or text as Postgres writes an array. */
function arrayEncoder(element: TargetColumn, kind: ValueKind, where: string): Encoder {
  const holdsDocuments = element.type.startsWith('json');
  const encodeItem = encoderFor(element, kind === 'json' && !holdsDocuments ? 'text' : kind, where);
  return (value) => {
    const list = kind === 'json' && typeof value === 'string' ? itemsOf(value, holdsDocuments) : value;
    if (isList(list) && (kind === 'json' || canHold(element, kind))) return listLiteral(list, encodeItem);
    if (list === null || (typeof list === 'string' && kind === 'text')) return list;
    throw new TwinsyncError(
      'VALUE_INVALID',
      `${where}: "${element.name}" (${element.declared}) takes a list of its own kind, and the value is not one.`,
      'Give an array from .map(…), and name the kind of its items with .as(…).',
    );
  };
}

function notAnArray({ name, declared }: TargetColumn, where: string): TwinsyncError {
  return new TwinsyncError(
    'VALUE_INVALID',
    `${where}: the value is a list, but "${name}" (${declared}) is not an array.`,
    "Add .as('json'), or make the column an array. In a new table, .sqlType('text[]') does that.",
  );
}

function textForm(column: TargetColumn, kind: ValueKind): (value: Single) => string {
  const plain = (value: Single): string => {
    if (typeof value === 'string') return value;
    if (typeof value === 'object') return `\\x${value.toString('hex')}`;
    return Object.is(value, -0) ? '-0' : String(value);
  };
  if (kind === 'boolean' && FAMILY_OF_TYPE[column.type] === 'number') return (value) => (value ? '1' : '0');
  const isDocument = ['json', 'boolean', 'int', 'bigint', 'decimal', 'float'].includes(kind);
  if (column.type.startsWith('json') && !isDocument) return (value) => JSON.stringify(plain(value));
  return kind === 'geography' || kind === 'geometry' ? (value) => withMeasures(plain(value)) : plain;
}

/** SQL Server writes points that have a measure but no height as `1 2 NULL 4`. Standard WKT says `POINT M (1 2 4)`. */
function withMeasures(shape: string): string {
  const isMeasured = (point: string): boolean => /^\S+ \S+ NULL \S+$/.test(point);
  if (!shape.includes(' NULL ') || !shape.match(/(?<=\(|, ?)[-\d][^(),]*/g)?.every(isMeasured)) return shape;
  return shape.replaceAll(' NULL ', ' ').replace(/([A-Z]+) ?(?=\(| EMPTY)/g, '$1 M ');
}

function fitFor({ type, size, scale }: TargetColumn, kind: ValueKind): Fit | undefined {
  const isWhole = kind === 'int' || kind === 'bigint' || kind === 'boolean';
  switch (type) {
    case 'varchar':
      return size === null ? undefined : (text) => (fitsLength(text, size) ? text : undefined);
    case 'name':
      return keepIf((text) => Buffer.byteLength(text) <= 63);
    case 'char':
      return keepIf((text) => Buffer.byteLength(text) <= 1);
    case 'money':
      return keepIf((text) => /^-?\d+(\.\d{0,2}0*)?$/.test(text));
    case 'int2':
    case 'int4':
    case 'int8':
      return isWhole ? undefined : (text) => (fitsScale(text, 0) ? text.replace(/\.0*$/, '') : undefined);
    case 'numeric':
      return scale === null || (isWhole && scale >= 0) ? undefined : keepIf((text) => fitsScale(text, scale));
    case 'float4':
      return keepIf((text) => fitsReal(text, kind));
    case 'float8':
      return kind === 'float' ? undefined : keepIf((text) => sameDigits(text, String(Number(text))));
    case 'date':
      return kind === 'date' ? undefined : (text) => /^(.{10})T[0:.]*$/.exec(text)?.[1];
    case 'time':
    case 'timestamp':
    case 'timestamptz':
      return scale === null || scale >= 6 ? undefined : keepIf((text) => fitsFraction(text, scale));
    default:
      return undefined;
  }
}

function keepIf(fits: (text: string) => boolean): Fit {
  return (text) => (fits(text) ? text : undefined);
}

/** Postgres counts characters, and drops excess spaces without a word. */
function fitsLength(text: string, size: number): boolean {
  return text.length <= size || Array.from(text).length <= size;
}

function fitsScale(text: string, scale: number): boolean {
  const point = text.indexOf('.');
  if (point >= 0 && text.length - point - 1 === scale && !/e/i.test(text)) return true;
  const number = significant(text);
  return number !== undefined && (number.digits === '' || -number.exponent <= scale);
}

function sameDigits(left: string, right: string): boolean {
  const [a, b] = [significant(left), significant(right)];
  return a !== undefined && a.digits === b?.digits && a.exponent === b.exponent;
}

function fitsReal(text: string, kind: ValueKind): boolean {
  const single = Math.fround(Number(text));
  if (single === Number(text) && (kind === 'float' || sameDigits(text, String(single)))) return true;
  // Six digits are what a real is sure to give back, unless it is so small that it has fewer.
  return Math.abs(single) >= 2 ** -126 && sameDigits(text, single.toPrecision(6));
}

function fitsFraction(text: string, scale: number): boolean {
  return !/[1-9]/.test(/\.(\d+)/.exec(text)?.[1]?.slice(scale) ?? '');
}
