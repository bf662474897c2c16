import {
  isResting,
  isScanning,
  type Member,
  needsDecision,
  runnable,
  scanDue,
} from '../sync/lifecycle/due.js';
import type { Pipeline } from '../plan/pipeline.js';
import type { Group } from '../plan/types.js';
import type { TwinState } from '../state/twins.js';
import type { Job } from './job.js';

/** A cursor feed is read once in this many polls, since it has no cheap test for changes and rereads its overlap. */
export const CURSOR_POLLS = 20;

export interface Agenda {
  readonly jobs: readonly Job[];
  /** The twins to poll. The group gets an `advance` job if any of them may have changes. */
  readonly toPoll: readonly Member[];
}

/** Works out from a group's state which jobs are due and which twins to poll. */
export function agendaFor(
  group: Group,
  states: ReadonlyMap<number, TwinState>,
  { tenant, tuning }: Pipeline,
): Agenda {
  const members = runnable(group.twins, states).filter((member) => !isResting(member, tuning));
  const starting = members.filter((member) => needsDecision(member) || scanDue(member, tuning));
  const scanning = members.filter(({ state }) => state.pendingRanges.length > 0);
  const uncopied = group.twins.flatMap((twin) => {
    const state = states.get(twin.id);
    return state?.syncedAt === null && (state.isPaused || isResting({ twin, state }, tuning)) ? { twin } : [];
  });
  const unfinished = new Set(
    [...starting, ...uncopied, ...members.filter(isScanning)].map(({ twin }) => twin.name),
  );
  const ranges = scanning
    .filter((member) => !starting.includes(member))
    // A child's ranges wait for its parents' scans, since its rows would otherwise just be parked.
    .filter(({ twin }) => !group.parents.get(twin.name)?.some((parent) => unfinished.has(parent)))
    .flatMap(({ twin, state }) =>
      state.pendingRanges.map((range): Job => ({
        kind: 'range',
        tenant: tenant.name,
        twin: twin.name,
        range,
      })),
    );

  const flowing = members.filter(({ state }) => !state.scan);
  const scansEnd = !members.some(isScanning) && flowing.length + scanning.length < members.length;
  const hasRetries = flowing.some(({ state }) => state.retryAt !== null && state.retryAt <= state.now);
  if (starting.length > 0 || scansEnd || hasRetries) {
    return { jobs: [{ kind: 'advance', tenant: tenant.name, twin: group.name }, ...ranges], toPoll: [] };
  }
  const isPolled = ({ twin: { feed, spec }, state }: Member): boolean =>
    feed.kind === 'cursor' && spec.schedule?.everyMs === undefined
      ? (state.syncedAt ?? 0) <
        Math.max(state.wantedAt ?? 0, state.now - tuning.pollIntervalMs * CURSOR_POLLS)
      : feed.kind !== 'scan';
  return { jobs: ranges, toPoll: flowing.filter(isPolled) };
}
