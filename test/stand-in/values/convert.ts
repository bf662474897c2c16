import { fail, unknown } from '../errors.js';
import { fromBigEndian, fromHex, guidFromBytes, guidToBytes, toBigEndian, toHex } from './bytes.js';
import { encodingOf, trimSpaces } from './collations.js';
import { formatHierarchy, parseHierarchy } from './hierarchy.js';
import { floatToExact, formatExact, formatNumber, limitsOf, parseExact, rescale } from './numbers.js';
import { formatSpatial, parseSpatial } from './spatial.js';
import { formatMoment, parseMoment } from './time-text.js';
import { DAY, fitMoment, localOf, offsetOf, YEAR_1900 } from './time.js';
import {
  FLOAT,
  isDecimal,
  isInteger,
  isLegacyLob,
  isLegacyTime,
  isMoney,
  isNumber,
  isPadded,
} from './types.js';
import { isUnicode, MAX, maxLength, type Type } from './types.js';

export interface Conversion {
  explicit?: boolean;
  style?: number;
  dateFormat?: string;
  /** The database's compatibility level. */
  level?: number;
  /** Called instead of silently cutting text or bytes. */
  onTruncation?: (kept: string) => never;
}

const same = (value) => value;
const overflow = (from: Type, to: Type) =>
  fail(
    8115,
    `Arithmetic overflow error converting ${isInteger(from) ? 'expression' : from.name} to data type ${isDecimal(to) ? 'numeric' : to.name}.`,
  );

function refuse(from: Type, to: Type, how: Conversion): never {
  if (how.explicit)
    fail(529, `Explicit conversion from data type ${from.name} to ${to.name} is not allowed.`);
  fail(206, `Operand type clash: ${from.name} is incompatible with ${to.name}`);
}

function explicitOnly(from: Type, to: Type, how: Conversion) {
  if (how.explicit) return;
  fail(
    257,
    `Implicit conversion from data type ${from.name} to ${to.name} is not allowed. Use the CONVERT function to run this query.`,
  );
}

/** Checks the range of an exact number that is already at the scale of `to`. */
export function exactFitter(to: Type, from = to) {
  const [lowest, highest] = limitsOf(to);
  return (value: bigint) => {
    if (value >= lowest && value <= highest) return to.kind === 'int' ? Number(value) : value;
    if (from.kind !== 'int' || to.kind !== 'int' || to.name === 'int') overflow(from, to);
    fail(220, `Arithmetic overflow error for data type ${to.name}, value = ${value}.`);
  };
}

function textToNumber(from: Type, to: Type) {
  const invalid = (text) => {
    if (isMoney(to)) fail(235, 'Cannot convert a char value to money. The char value has incorrect syntax.');
    if (to.kind !== 'int')
      fail(8114, `Error converting data type ${from.name} to ${isDecimal(to) ? 'numeric' : to.name}.`);
    fail(245, `Conversion failed when converting the ${from.name} value '${text}' to data type ${to.name}.`);
  };
  const fit = to.kind === 'float' ? toNumber(FLOAT, to, {}) : exactFitter(to, from);
  return (written: string) => {
    const text = (isMoney(to) ? written.replace(/[$,]/g, '') : written).trim() || (isDecimal(to) ? '' : '0');
    if (to.kind === 'float')
      return /^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i.test(text) ? fit(+text) : invalid(written);
    if (to.name === 'bit' && /^(true|false)$/i.test(text)) return +(text.length === 4);
    const value = isInteger(to) && text.includes('.') ? undefined : parseExact(text, to.scale);
    if (value === undefined) invalid(written);
    return to.name === 'bit' ? +(value !== 0n) : fit(value);
  };
}

function toNumber(from: Type, to: Type, how: Conversion) {
  if (from.kind === 'text') return textToNumber(from, to);
  if (isLegacyTime(from)) {
    explicitOnly(from, to, how);
    const next = toNumber(FLOAT, to, how);
    return (value) => next((isInteger(to) ? Math.round : same)(Number(value - YEAR_1900) / Number(DAY)));
  }
  if (from.kind === 'binary' && to.kind !== 'float') {
    if (isDecimal(to)) unknown('how to convert binary to decimal');
    const size = maxLength(to);
    const fit = to.name === 'bit' ? (value) => +(value !== 0n) : exactFitter(to);
    return (bytes) =>
      fit((size === 1 ? BigInt.asUintN : BigInt.asIntN)(size * 8, fromBigEndian(bytes.slice(-size))));
  }
  if (!isNumber(from)) refuse(from, to, how);
  if (to.name === 'bit') return (value) => +(Number(value) !== 0);
  if (to.kind === 'float') {
    const widen = from.kind === 'exact' ? (value) => Number(formatExact(value, from.scale)) : same;
    return (value) => {
      const result = to.name === 'real' ? Math.fround(widen(value)) : widen(value);
      return Number.isFinite(result) ? result : overflow(from, to);
    };
  }
  const fit = exactFitter(to, from);
  if (from.kind === 'float') return (value) => fit(floatToExact(value, to.scale, isInteger(to)));
  const truncate = isInteger(to) && !isMoney(from);
  return (value) => fit(rescale(BigInt(value), from.scale, to.scale, truncate));
}

/** Below level 130, a datetime becomes a datetime2 by the milliseconds that it shows, not by its exact tick. */
export const roundsTicks = (from: Type, to: Type, { level }: Conversion) =>
  level < 130 && from.name === 'datetime' && to.name === 'datetime2';

function toTime(from: Type, to: Type, how: Conversion) {
  const fit = (local, offset?) =>
    fitMoment(local, to, offset) ??
    fail(
      242,
      `The conversion of a ${from.name} data type to a ${to.name} data type resulted in an out-of-range value.`,
    );
  if (from.kind === 'text') {
    return (text) => {
      const { local, offset } =
        parseMoment(text, to, how.style, how.dateFormat) ??
        fail(241, 'Conversion failed when converting date and/or time from character string.');
      return fit(local, offset);
    };
  }
  if (isNumber(from) && isLegacyTime(to)) {
    const days = toNumber(from, FLOAT, how);
    return (value) => fit(YEAR_1900 + BigInt(Math.round(days(value) * Number(DAY))));
  }
  if (from.kind === 'binary') unknown(`how to convert binary to ${to.name}`);
  if (from.kind !== 'time' || [from.name, to.name].sort().join() === 'date,time') refuse(from, to, how);
  if (roundsTicks(from, to, how)) return (value) => fit(fitMoment(value, { ...to, scale: 3 }));
  return (value) => fit(localOf(value, from), from.name === 'datetimeoffset' ? offsetOf(value) : 0);
}

/** Cuts and pads text or bytes to the length of `to`. */
function lengthFitter(to: Type, how: Conversion) {
  if (to.length === MAX) return same;
  const encoding = to.kind === 'text' ? encodingOf(to) : undefined;
  const size = encoding?.multibyte ? (text) => encoding.encode(text).length : (text) => text.length;
  const filler = encoding ? ' ' : '\0';
  const padded = isPadded(to);
  return (value: string) => {
    let kept = value.length > to.length ? value.slice(0, to.length) : value;
    while (size(kept) > to.length) kept = kept.slice(0, -1);
    if (kept.length < value.length && (encoding ? trimSpaces(value) : value).length > kept.length)
      how.onTruncation?.(kept);
    return padded ? kept + filler.repeat(to.length - size(kept)) : kept;
  };
}

function textRenderer(from: Type, to: Type, how: Conversion) {
  const { narrow, decode } = encodingOf(to);
  const whole = (text: string, tooLong) => (to.length === MAX || text.length <= to.length ? text : tooLong());
  if (from.kind === 'text') return !isUnicode(from) && from.collation === to.collation ? same : narrow;
  if (isLegacyLob(to) || from.name === 'image') refuse(from, to, how);
  if (from.kind === 'time') return (value) => formatMoment(value, from, how.style);
  if (isNumber(from)) {
    const tooLong = () => (from.kind === 'int' && !isUnicode(to) ? '*' : overflow(from, to));
    return (value) => whole(formatNumber(value, from, how.style), tooLong);
  }
  if (from.kind === 'guid') {
    return (guid) =>
      whole(guid, () => fail(8170, 'Insufficient result space to convert uniqueidentifier value to char.'));
  }
  if (from.kind === 'binary') {
    // The hexadecimal styles do not apply to rowversion, which must be cast to binary first.
    if (!how.style || from.name === 'timestamp') return decode;
    return (bytes) => (how.style === 1 ? '0x' : '') + toHex(bytes);
  }
  explicitOnly(from, to, how);
  if (from.kind === 'xml')
    return (xml) =>
      narrow(whole(xml, () => fail(6354, 'Target string size is too small to represent the XML instance')));
  return from.name === 'hierarchyid' ? formatHierarchy : (bytes) => formatSpatial(bytes, from.name, true);
}

function bytesRenderer(from: Type, to: Type, how: Conversion) {
  if (from.kind === 'binary') return same;
  if (from.kind === 'guid') return guidToBytes;
  if (isInteger(from) || isMoney(from)) {
    const size =
      isPadded(to) || (to.length !== MAX && to.length < maxLength(from)) ? to.length : maxLength(from);
    return (value) => toBigEndian(BigInt.asUintN(maxLength(from) * 8, BigInt(value)), size);
  }
  if (from.name === 'text' || from.name === 'ntext') refuse(from, to, how);
  if (to.name !== 'image') explicitOnly(from, to, how);
  if (from.kind === 'clr') return same;
  if (from.kind === 'float') {
    const Floats = from.name === 'real' ? Float32Array : Float64Array;
    return (value) => Buffer.from(Floats.of(value).buffer).reverse().toString('latin1');
  }
  if (from.kind !== 'text') unknown(`how to convert ${from.name} to binary`);
  if (!how.style) return encodingOf(from).encode;
  const pattern = how.style === 1 ? /^0x((?:[\da-f]{2})*)$/i : /^((?:[\da-f]{2})*)$/i;
  return (text) =>
    fromHex((pattern.exec(text) ?? fail(8114, `Error converting data type ${from.name} to varbinary.`))[1]);
}

function parseGuid(text: string) {
  const [, guid] =
    /^\{?([\da-f]{8}(?:-[\da-f]{4}){3}-[\da-f]{12})/i.exec(text) ??
    fail(8169, 'Conversion failed when converting from a character string to uniqueidentifier.');
  return guid.toUpperCase();
}

const normaliseXml = (text: string) =>
  text
    .replace(/^<\?xml.*?\?>/, '')
    .replace(/>\s+</g, '><')
    .replace(/<([\w:.-]+)((?:\s[^<>]*[^<>/])?)><\/\1>/g, '<$1$2/>')
    .replace(/\s+\/>/g, '/>');

/** A function that converts values other than NULL, or the error that SQL Server gives when compiling. */
export function converter(from: Type, to: Type, how: Conversion = {}): (value) => unknown {
  if (from.untyped) return same;
  if (
    from.name === to.name &&
    from.length === undefined &&
    from.scale === to.scale &&
    from.precision <= to.precision
  )
    return same;
  if (to.kind === 'variant') {
    if (from.length === MAX || ['xml', 'clr'].includes(from.kind) || from.name === 'timestamp')
      refuse(from, to, how);
    return (value) => ({ type: from, value });
  }
  if (from.kind === 'variant') {
    explicitOnly(from, to, how);
    const style = (type) => how.style ?? (type.kind === 'time' && to.kind === 'text' ? 0 : undefined);
    return ({ type, value }) => converter(type, to, { ...how, style: style(type) })(value);
  }
  if (to.kind === 'text' || to.kind === 'binary') {
    const render = (to.kind === 'text' ? textRenderer : bytesRenderer)(from, to, how);
    const fit = lengthFitter(to, how);
    return (value) => fit(render(value));
  }
  if (isLegacyLob(from) && to.kind !== 'xml') refuse(from, to, how);
  if (isNumber(to)) return toNumber(from, to, how);
  if (to.kind === 'time') return toTime(from, to, how);
  if (from.kind === 'binary' && to.kind !== 'xml') return to.kind === 'guid' ? guidFromBytes : same;
  if (from.kind !== 'text') refuse(from, to, how);
  if (to.kind === 'guid') return parseGuid;
  if (to.kind === 'xml') return normaliseXml;
  if (to.name === 'hierarchyid') return parseHierarchy;
  return (text) => parseSpatial(text, to.name === 'geography' ? 4326 : 0, to.name);
}

export const convert = (value, from: Type, to: Type, how?: Conversion) =>
  value === null ? null : converter(from, to, how)(value);
