// Dates and times as text. Each parser gives the standard form, or undefined for what is not of its kind.

const DATE = /^(\d{4})(-?)(\d\d)\2(\d\d)$/;
const TIME = /^((?:[01]\d|2[0-3]):[0-5]\d)(:[0-5]\d(?:\.\d+)?)?$/;
const OFFSET = / ?(?:Z|([+-](?:0\d|1[0-5])):?([0-5]\d(?::[0-5]\d)?))$/;
const DAYS_IN_MONTH = [31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31];

export function parseDate(text: string): string | undefined {
  const [, year, , month, day] = DATE.exec(text) ?? [];
  if (!year || !month || !day) return undefined;
  const isLeapYear = +year % 4 === 0 && (+year % 100 !== 0 || +year % 400 === 0);
  const lastDay = +month === 2 && isLeapYear ? 29 : (DAYS_IN_MONTH[+month - 1] ?? 0);
  return +year >= 1 && +day >= 1 && +day <= lastDay ? `${year}-${month}-${day}` : undefined;
}

/** Cuts the fraction to the six digits that Postgres keeps. Postgres would round a seventh, even into the next year. */
export function parseTime(text: string): string | undefined {
  const [, minutes, seconds = ':00'] = TIME.exec(text) ?? [];
  return minutes && minutes + seconds.slice(0, 10);
}

export function parseTimestamp(text: string): string | undefined {
  const split = text.search(/[T ]/);
  const date = parseDate(split < 0 ? text : text.slice(0, split));
  const time = split < 0 ? '00:00:00' : parseTime(text.slice(split + 1));
  return date && time && `${date}T${time}`;
}

export function parseTimestamptz(text: string): string | undefined {
  const offset = OFFSET.exec(text);
  const local = offset && offset.index > 10 ? parseTimestamp(text.slice(0, offset.index)) : undefined;
  return local && `${local}${offset?.[1] ?? '+00'}:${offset?.[2] ?? '00'}`;
}

/** The date of a timestamp, unless it has a time of day. */
export function dateAtMidnight(timestamp: string): string | undefined {
  return /^.{10}[T ]00:00(?::00(?:\.0*)?)?$/.test(timestamp) ? timestamp.slice(0, 10) : undefined;
}

/** The local time of a timestamptz in standard form, and its offset. */
export function splitOffset(timestamptz: string): { local: string; offsetSeconds: number } {
  const at = 19 + timestamptz.slice(19).search(/[+-]/);
  return { local: timestamptz.slice(0, at), offsetSeconds: secondsOf(timestamptz.slice(at)) };
}

/** A timestamptz as a timestamp in UTC. */
export function inUtc(timestamptz: string): string | undefined {
  const { local, offsetSeconds } = splitOffset(timestamptz);
  const clock = new Date(clockOf(local) - 1000 * offsetSeconds).toISOString();
  return parseDate(clock.slice(0, 10)) && clock.slice(0, 19) + local.slice(19);
}

export function secondsOf(offset: string): number {
  const [hours = 0, minutes = 0, seconds = 0] = offset.slice(1).split(':').map(Number);
  const size = hours * 3600 + minutes * 60 + seconds;
  return offset.startsWith('+') ? size : 0 - size;
}

/** Milliseconds since 1970 of a local time's whole seconds, as if it were UTC. */
export function clockOf(local: string): number {
  return Date.parse(`${local.slice(0, 19)}Z`);
}
