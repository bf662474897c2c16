// Programs keep dates in numbers and texts: 20240131, 20240131235900, '2024-01-31', or milliseconds since 1970.

const DAY_MS = 86_400_000;
const DIGITS = /^([1-9]\d{3})(-?)(\d\d)\2(\d\d)(?:(\d\d)(\d\d)(?:(\d\d)(\d{3})?)?)?(?:\.0*)? *$/;

export interface CalendarValue {
  /** Its wall clock, as if in UTC. */
  readonly millis: number;
  readonly hasTime: boolean;
  /** Formats another moment in the same layout as this value. */
  readonly write: (millis: number) => string;
}

/** Undefined unless the text reads as a day, from the year down, and perhaps a time. */
export function readCalendar(text: string): CalendarValue | undefined {
  const [, year, dash = '', month, day, hour, minute = '00', second = '00'] = DIGITS.exec(text) ?? [];
  const iso = `${year}-${month}-${day}T${hour ?? '00'}:${minute}:${second}.000Z`;
  const millis = Date.parse(iso);
  if (Number.isNaN(millis) || new Date(millis).toISOString() !== iso) return undefined;
  const length = text.replace(/\..*| +$/, '').length;
  const write = (moment: number): string => {
    const written = new Date(moment).toISOString();
    return (dash ? written : written.replace(/\D/g, '')).slice(0, length);
  };
  return { millis, hasTime: hour !== undefined, write };
}

/** Units in a second, and the count on 1 January 1970: milliseconds, microseconds, nanoseconds, and .NET's ticks. */
const CLOCKS = [
  [10n ** 3n, 0n],
  [10n ** 6n, 0n],
  [10n ** 9n, 0n],
  [10n ** 7n, 621_355_968n * 10n ** 9n],
] as const;
const [YEAR_2000, YEAR_2100] = [946_684_800n, 4_102_444_800n];

/** Steps a number that looks like a date back by `seconds`, or by a day if it has no time. Undefined for others. */
export function earlierOnCalendar(number: string, seconds: number): string | undefined {
  const value = readCalendar(number);
  if (value) return value.write(value.millis - (value.hasTime ? seconds * 1000 : DAY_MS));
  const count = BigInt(number.replace(/\..*/, ''));
  const [perSecond] =
    CLOCKS.find(([units, start]) => count > start + YEAR_2000 * units && count < start + YEAR_2100 * units) ??
    [];
  return perSecond === undefined ? undefined : String(count - BigInt(seconds) * perSecond);
}
