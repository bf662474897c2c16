import { clockOf, secondsOf, splitOffset } from './times.js';

const HOUR = 3_600_000;
const MOST_DAYS_KEPT = 100_000;

/** A day near a change of offset. Local times below `until` have the offset `before`. */
interface Change {
  readonly until: number;
  readonly before: string;
  readonly after: string;
}

export interface Zone {
  /** A repeated or skipped local time takes the offset from before the change. */
  addOffset(local: string): string;
  localTime(timestamptz: string): string;
}

const zones = new Map<string, Zone>();

/** Throws a RangeError for an unknown name. */
export function zoneNamed(name: string): Zone {
  const zone = zones.get(name) ?? createZone(name);
  zones.set(name, zone);
  return zone;
}

function createZone(timeZone: string): Zone {
  const format = new Intl.DateTimeFormat('en-US', { timeZone, timeZoneName: 'longOffset' });
  // Intl is slow, so the offset is cached for each day.
  const days = new Map<string, string | Change>();

  function offsetAt(instant: number): string {
    return /GMT(\S+)/.exec(format.format(instant))?.[1]?.replace('\u2212', '-') ?? '+00:00';
  }

  function study(day: string): string | Change {
    let early = clockOf(`${day}T00:00:00`) - 16 * HOUR;
    let late = early + 56 * HOUR;
    const before = offsetAt(early);
    const after = offsetAt(late);
    if (before === after) return before;
    while (late - early > 1000) {
      const middle = early + Math.floor((late - early) / 2000) * 1000;
      if (offsetAt(middle) === before) early = middle;
      else late = middle;
    }
    return { until: late + 1000 * Math.max(secondsOf(before), secondsOf(after)), before, after };
  }

  return {
    addOffset(local) {
      const day = local.slice(0, 10);
      let known = days.get(day);
      if (known === undefined) {
        if (days.size >= MOST_DAYS_KEPT) days.clear();
        days.set(day, (known = study(day)));
      }
      if (typeof known === 'string') return local + known;
      return local + (clockOf(local) < known.until ? known.before : known.after);
    },
    localTime(timestamptz) {
      const { local, offsetSeconds } = splitOffset(timestamptz);
      const instant = clockOf(local) - 1000 * offsetSeconds;
      const clock = new Date(instant + 1000 * secondsOf(offsetAt(instant)));
      return clock.toISOString().slice(0, 19) + local.slice(19);
    },
  };
}
