import { parseDuration } from '../common/time.js';
import { badMapping, expectOptions, expectText } from './faults.js';
import type { Schedule } from './spec.js';
import { zoneNamed } from './zone.js';

const DAY_MINUTES = 24 * 60;
const HOURS = /^([01]?\d|2[0-3]):([0-5]\d) *[-–] *([01]?\d|2[0-3]|24(?=:00)):([0-5]\d)$/;

export function readSchedule(place: string, given: unknown): Schedule | undefined {
  if (given === undefined) return undefined;
  const { every, during, zone } = expectOptions(place, 'schedule', given, ['every', 'during', 'zone']);
  const everyMs = typeof every === 'string' ? parseDuration(every) : undefined;
  if (every !== undefined && !everyMs)
    throw badMapping(place, 'every must be a length of time', "Write it like '30s', '15m', '6h' or '1d'.");
  return { everyMs, hours: during === undefined ? undefined : readHours(place, during, zone) };
}

function readHours(place: string, during: unknown, givenZone: unknown): Schedule['hours'] {
  const [, ...parts] = HOURS.exec(expectText(place, 'during', during).trim()) ?? [];
  const [from, until] = [0, 2].map((at) => Number(parts[at]) * 60 + Number(parts[at + 1])) as [
    number,
    number,
  ];
  if (parts.length === 0 || from === until)
    throw badMapping(place, 'during must be two different times of day', "Write it like '22:00-06:00'.");
  // Workers on several machines must agree on the hour.
  const zone = typeof givenZone === 'string' ? givenZone : '';
  try {
    zoneNamed(zone);
  } catch {
    throw badMapping(
      place,
      'during needs the name of a time zone',
      "Add one such as zone: 'Europe/Paris' or zone: 'UTC'.",
    );
  }
  return { from, until, zone };
}

/** Whether the schedule's hours include `moment`, which is in milliseconds since 1970. */
export function isOpen(schedule: Schedule | undefined, moment: number): boolean {
  if (!schedule?.hours) return true;
  const { from, until, zone } = schedule.hours;
  const local = zoneNamed(zone).localTime(`${new Date(moment).toISOString().slice(0, 19)}+00:00`);
  const minute = Number(local.slice(11, 13)) * 60 + Number(local.slice(14, 16));
  return from < until ? minute >= from && minute < until : minute >= from || minute < until;
}

/** The longest time for which the schedule can delay a change. */
export function longestWaitMs({ everyMs = 0, hours }: Schedule = {}): number {
  return everyMs + (hours ? ((hours.from - hours.until + DAY_MINUTES) % DAY_MINUTES) * 60_000 : 0);
}
