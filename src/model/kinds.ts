import { isPlainObject } from './definitions.js';
import { isJson, repairJson } from './json-text.js';
import { repairText } from './repair.js';
import type { MappedValue, ValueKind } from './spec.js';
import {
  clockOf,
  dateAtMidnight,
  parseDate,
  parseTime,
  parseTimestamp,
  parseTimestamptz,
  splitOffset,
} from './times.js';

/** Gives a value in the standard form of a kind, or undefined where that would change its meaning. */
type Fit = (value: unknown, onRepair: () => void) => MappedValue | undefined;

const NUMBER = /^([+-]?)(\d*)(?:\.(\d*))?(?:e([+-]?\d{1,3}))?$/i;
const UUID = /^\{?([\da-f]{8})-?([\da-f]{4})-?([\da-f]{4})-?([\da-f]{4})-?([\da-f]{12})\}?$/;
const HIERARCHYID = /^\/(?:-?\d+(?:\.-?\d+)*\/)*$/;
const SHAPE = /^(?:SRID=\d+;)?[a-z]+[a-z\d\s(),.+-]*$/i;

function fromText(parse: (text: string) => string | undefined): Fit {
  return (value) => (typeof value === 'string' ? parse(value.trim()) : undefined);
}

function matching(pattern: RegExp): Fit {
  return fromText((text) => (pattern.test(text) ? text : undefined));
}

/** Plain digits: no exponent, no plus sign, no leading zeros. */
function digitsOf(value: unknown): string | undefined {
  if (typeof value === 'boolean') return value ? '1' : '0';
  if (typeof value !== 'string' && typeof value !== 'number' && typeof value !== 'bigint') return undefined;
  // Beyond this a number has already lost digits.
  if (typeof value === 'number' && Math.abs(value) > Number.MAX_SAFE_INTEGER) return undefined;
  const [, sign, whole = '', fraction = '', exponent = '0'] = NUMBER.exec(String(value).trim()) ?? [];
  if (whole + fraction === '') return undefined;
  const point = whole.length + Number(exponent);
  const digits = '0'.repeat(Math.max(-point, 0)) + (whole + fraction).padEnd(point, '0');
  const before = digits.slice(0, Math.max(point, 0)).replace(/^0+/, '') || '0';
  const after = digits.slice(Math.max(point, 0));
  return (sign === '-' && /[1-9]/.test(digits) ? '-' : '') + before + (after && `.${after}`);
}

function integerOf(value: unknown, bits: number): string | undefined {
  const digits = digitsOf(value)?.replace(/\.0*$/, '');
  if (digits === undefined || digits.includes('.')) return undefined;
  return BigInt.asIntN(bits, BigInt(digits)) === BigInt(digits) ? digits : undefined;
}

function fitInt(value: unknown): number | undefined {
  if (typeof value === 'number') return (value | 0) === value ? value | 0 : undefined;
  const digits = integerOf(value, 32);
  return digits === undefined ? undefined : Number(digits);
}

function fitFloat(value: unknown): number | undefined {
  const number = typeof value === 'number' ? value : Number(digitsOf(value));
  return Number.isFinite(number) ? number : undefined;
}

function fitBoolean(value: unknown): boolean | undefined {
  const number = fitInt(value);
  return number === 0 || number === 1 ? number === 1 : undefined;
}

/** Also reads `20240131`, where zero and blank are the usual ways to say "no date". */
function fitDate(value: unknown): string | null | undefined {
  if (typeof value !== 'string' && typeof value !== 'number') return undefined;
  const text = String(value).trim();
  return /^0*$/.test(text) ? null : parseDate(dateAtMidnight(text) ?? text);
}

function fitJson(value: unknown, onRepair: () => void): string | undefined {
  let text: string | undefined;
  try {
    text = typeof value === 'string' ? value : JSON.stringify(value, refuseWhatJsonWouldLose);
  } catch {
    return undefined;
  }
  const repaired = repairJson(text, onRepair);
  return isJson(repaired) ? repaired : undefined;
}

function refuseWhatJsonWouldLose(_name: string, value: unknown): unknown {
  const isKept =
    typeof value === 'object'
      ? value === null || Array.isArray(value) || isPlainObject(value)
      : typeof value !== 'function' && typeof value !== 'symbol';
  if (!isKept || (typeof value === 'number' && !Number.isFinite(value))) throw new TypeError('Not JSON');
  return value;
}

const fitText: Fit = (value, onRepair) =>
  typeof value === 'string' ? repairText(value, onRepair) : undefined;

export const FITS: Readonly<Record<ValueKind, Fit>> = {
  text: fitText,
  int: fitInt,
  bigint: (value) => integerOf(value, 64),
  decimal: digitsOf,
  float: fitFloat,
  boolean: (value) => (typeof value === 'boolean' ? value : fitBoolean(value)),
  date: fitDate,
  time: fromText(parseTime),
  timestamp: fromText(parseTimestamp),
  timestamptz: fromText(parseTimestamptz),
  uuid: fromText((text) => UUID.exec(text.toLowerCase())?.slice(1).join('-')),
  binary: (value) => (value instanceof Uint8Array ? Buffer.from(value) : undefined),
  json: fitJson,
  xml: fitText,
  hierarchyid: matching(HIERARCHYID),
  geography: matching(SHAPE),
  geometry: matching(SHAPE),
};

export const KINDS = Object.keys(FITS) as ValueKind[];

/** Like `FITS`, but also turns numbers and booleans into text. It is for a kind that the mapping asks for by name. */
export function conversionTo(kind: ValueKind): Fit {
  if (kind !== 'text') return FITS[kind];
  return (value, onRepair) => {
    if (typeof value === 'boolean') return value ? '1' : '0';
    return fitText(typeof value === 'number' || typeof value === 'bigint' ? String(value) : value, onRepair);
  };
}

/** The kind that values written in a mapping have in common. */
export function kindOfLiterals(values: readonly unknown[]): ValueKind | undefined {
  const kinds = new Set(values.filter((value) => value !== null).map(kindOfLiteral));
  if (kinds.has('bigint') || kinds.has('float')) kinds.delete('int');
  return kinds.size === 0 ? 'text' : kinds.size === 1 ? [...kinds][0] : undefined;
}

function kindOfLiteral(value: unknown): ValueKind | undefined {
  if (typeof value === 'string') return 'text';
  if (typeof value === 'boolean') return 'boolean';
  if (typeof value === 'bigint') return 'bigint';
  if (typeof value === 'number') return (value | 0) === value ? 'int' : 'float';
  if (value instanceof Uint8Array) return 'binary';
  return Array.isArray(value) || isPlainObject(value) ? 'json' : undefined;
}

/** Text that is equal for equal values: padding, trailing zeros and the choice of offset do not count. */
export function comparable(kind: ValueKind | undefined, value: unknown): string {
  if (Buffer.isBuffer(value)) return value.toString('hex');
  const text = String(value);
  switch (kind) {
    case 'decimal':
    case 'time':
    case 'timestamp':
      return withoutTrailingZeros(text);
    case 'timestamptz': {
      const { local, offsetSeconds } = splitOffset(text);
      return `${clockOf(local) / 1000 - offsetSeconds}${withoutTrailingZeros(local.slice(19))}`;
    }
    default:
      return withoutPadding(text);
  }
}

export function withoutPadding(text: string): string {
  let end = text.length;
  while (text[end - 1] === ' ') end -= 1;
  return text.slice(0, end);
}

function withoutTrailingZeros(text: string): string {
  return text.includes('.') ? text.replace(/\.?0*$/, '') : text;
}

/** `comparable` of a value written in a mapping; undefined where no value of the kind can equal it. */
export function comparableLiteral(kind: ValueKind | undefined, literal: unknown): string | undefined {
  if (kind === undefined) return comparable(kind, literal);
  // The codes in `.oneOf({ true: … })` are object keys, so booleans arrive as strings.
  if (kind === 'boolean' && (literal === 'true' || literal === 'false')) return literal;
  const value = conversionTo(kind)(literal, () => undefined);
  return value === undefined || value === null ? undefined : comparable(kind, value);
}
