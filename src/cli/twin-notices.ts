import { counted, grouped, hanging, type Notice, notice, some, twinLabel } from './format.js';
import type { Paint } from './paint.js';

interface Named {
  readonly tenant: string;
  readonly twin: string | null;
}

/** Each notice once, with the twins that have it. */
export function twinNotices<Twin extends Named>(
  level: Parameters<typeof notice>[0],
  twins: readonly Twin[],
  noticesOf: (twin: Twin) => readonly Notice[],
  paint: Paint,
): string {
  const all = twins.flatMap((twin) => noticesOf(twin).map((one) => ({ label: twinLabel(twin), one })));
  return grouped(all, ({ one }) => [one.code, one.message, one.remedy])
    .map((same) => notice(level, same[0].one, paint, some(same.map(({ label }) => label).filter(Boolean))))
    .join('\n');
}

export function problemNotices(
  twins: readonly (Named & { readonly problem?: Notice | null })[],
  paint: Paint,
): string {
  return twinNotices('error', twins, ({ problem }) => (problem ? [problem] : []), paint);
}

/** For tenants and targets that could not be run at all. */
export function failureNotices(
  failures: readonly (Notice & { readonly tenant: string })[],
  paint: Paint,
): string {
  return failures.map((failure) => notice('error', failure, paint, failure.tenant)).join('\n');
}

export function parkedHint(twins: readonly { readonly parked: number }[]): string {
  const total = twins.reduce((sum, { parked }) => sum + parked, 0);
  return total === 0 ? '' : `${counted(total, 'row is', 'rows are')} parked. To see why: twinsync parked`;
}

export function whichTwins(chosen: readonly Named[], all: readonly Named[]): string {
  return chosen.length === all.length && all.length > 1 ? 'every twin' : some(chosen.map(twinLabel));
}

export function feedReasons(
  twins: readonly (Named & { readonly feed: string; readonly feedReason: string })[],
  paint: Paint,
): string {
  return grouped(twins, ({ feed, feedReason }) => [feed, forAnyTable(feedReason)])
    .map((same) => {
      const [{ feed, feedReason }] = same;
      const reason = paint('dim', same.length > 1 ? forAnyTable(feedReason) : feedReason);
      return hanging(`Feed ${paint('bold', feed)}, for ${whichTwins(same, twins)}:\n${reason}`, paint.width);
    })
    .join('\n');
}

/** Removes the table's name from a feed's reason, so that twins with the same reason can be grouped. */
function forAnyTable(reason: string): string {
  return reason
    .replace(/^.+? (?=cannot use |has no key)/, 'The table ')
    .replace(/(?<= is on for ).+/, 'the table.');
}
