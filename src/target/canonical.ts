import type { TargetColumn } from './catalog.js';

const withoutTrailingZeros = (text: string): string =>
  text.includes('.') ? text.replace(/(\.\d*?)0+$/, '$1').replace(/\.$/, '') : text;

/** A number as its significant digits and the power of ten of the last one. */
export function significant(text: string): { digits: string; exponent: number } | undefined {
  const parts = /^\s*[+-]?(?=\.?\d)(\d*)(?:\.(\d*))?(?:e([+-]?\d+))?\s*$/i.exec(text);
  if (!parts) return undefined;
  const [, whole = '', fraction = '', power = '0'] = parts;
  const all = whole + fraction;
  const kept = all.replace(/0+$/, '');
  const digits = kept.replace(/^0+/, '');
  return { digits, exponent: digits ? Number(power) - fraction.length + all.length - kept.length : 0 };
}

/** Whole numbers keep their usual digits, so the key map need not store a separate normalised key for them. */
function canonicalNumber(text: string): string {
  if (/^[1-9]\d{0,37}$/.test(text)) return text;
  const number = significant(text);
  if (!number?.digits) return number ? '0' : text;
  const { digits, exponent } = number;
  const isPlain = exponent >= 0 && digits.length + exponent <= 38;
  const size = isPlain ? digits + '0'.repeat(exponent) : `${digits}e${exponent}`;
  return text.trimStart().startsWith('-') ? `-${size}` : size;
}

const INSTANT = /^(.{10})[T ](.{8})(\.\d+)?([+-])(\d\d):?(\d\d)?:?(\d\d)?$/;

function canonicalInstant(text: string): string {
  const [, date, time, fraction = '', sign, hours, minutes = '0', seconds = '0'] = INSTANT.exec(text) ?? [];
  if (date === undefined) return text;
  const offset = (Number(hours) * 3600 + Number(minutes) * 60 + Number(seconds)) * (sign === '-' ? -1 : 1);
  return withoutTrailingZeros(`${Date.parse(`${date}T${time ?? ''}Z`) / 1000 - offset}${fraction}`);
}

function canonicalUuid(text: string): string {
  if (/^\w{8}-\w{4}-\w{4}-\w{4}-\w{12}$/.test(text)) return text;
  return text.replace(/[{}-]/g, '').replace(/^(.{8})(.{4})(.{4})(.{4})/, '$1-$2-$3-$4-');
}

const CANONICAL: Record<string, (text: string) => string> = {
  int2: canonicalNumber,
  int4: canonicalNumber,
  int8: canonicalNumber,
  numeric: canonicalNumber,
  float4: (text) => String(Math.fround(Number(text))),
  float8: (text) => String(Number(text)),
  bool: (text) => String(/^\s*(t|y|on|1)/i.test(text)),
  time: withoutTrailingZeros,
  timestamp: (text) => withoutTrailingZeros(text.replace(' ', 'T')).replace(/T00:00:00$/, ''),
  timestamptz: canonicalInstant,
  uuid: (text) => canonicalUuid(text.toLowerCase()),
  bpchar: (text) => text.replace(/ +$/, ''),
  citext: (text) => text.toLowerCase(),
};

/** Gives one text to the spellings that a column takes as one value, such as `1.50` and `1.5`. */
export function canonicalFor(column: TargetColumn): (text: string) => string {
  const { indexedAs, ...plain } = column;
  if (indexedAs) {
    const canonical = canonicalFor(plain);
    return (text) => indexedAs.fold(canonical(text));
  }
  if (column.loose) return (text) => text.normalize('NFD').replace(/\p{M}/gu, '').toLowerCase();
  return CANONICAL[column.type] ?? ((text) => text);
}
