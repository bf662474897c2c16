import { isOpen } from '../../model/schedule.js';
import type { TwinPlan } from '../../plan/types.js';
import type { ResolvedTuning } from '../../settings/types.js';
import type { Scan, TwinState } from '../../state/twins.js';

export interface Member {
  readonly twin: TwinPlan;
  readonly state: TwinState;
}

/** A stop holds until its time is up, and then the twin gets another try. A pause holds until it is resumed. */
export const isStopped = ({ stoppedUntil, isPaused, now }: TwinState): boolean =>
  isPaused || (stoppedUntil ?? 0) > now;

/** The twins that this process may advance now, given the states by id. */
export function runnable(twins: readonly TwinPlan[], states: ReadonlyMap<number, TwinState>): Member[] {
  return twins.flatMap((twin) => {
    const state = states.get(twin.id);
    return state?.currentMapping === twin.currentMapping && !isStopped(state) ? [{ twin, state }] : [];
  });
}

/** Whether the rest of the group must wait for this twin's scan. It does not wait for a twin that has been stopped. */
export const isScanning = ({ state }: Member): boolean =>
  state.pendingRanges.length > 0 && state.stoppedUntil === null;

/** Whether anything around a twin has changed, so that `decide` must be asked before it goes on. */
export function needsDecision({ twin, state }: Member): boolean {
  return state.digest !== twin.syncedWith.digest || state.resync || state.position?.feed !== twin.feed.kind;
}

/** Whether this process's plan is stale: the twin has been synced with a different plan that was made later. */
export function isOutdated({ twin, state }: Member): boolean {
  return state.digest !== twin.syncedWith.digest && (state.seenAt ?? 0) > (twin.syncedWith.seenAt ?? 0);
}

/** Whether scans are what finds this twin's deletes, or the rows that cross its `where`. */
export const scansOnSchedule = ({ feed }: TwinPlan): boolean =>
  feed.kind === 'scan' || !feed.seesDeletes || feed.needsScans === true;

/** Whether the source is to be left alone for now: because of the twin's schedule, or of what its last look cost. */
export function isResting(member: Member, tuning: ResolvedTuning): boolean {
  const { twin, state } = member;
  const { now, syncedAt, wantedAt } = state;
  if (state.isAwaited || (wantedAt !== null && !hasReached(member, wantedAt))) return false;
  const { schedule } = twin.spec;
  if (!isOpen(schedule, now)) return true;
  if (state.scan || needsDecision(member)) return false;
  if (schedule?.everyMs !== undefined) return now < (syncedAt ?? 0) + schedule.everyMs;
  const followsCost = twin.feed.looksAtEveryRow === true && !tuning.given?.includes('pollIntervalMs');
  return followsCost && now < (state.lookRestsUntil ?? 0);
}

/** The scheduled scan that a twin which is not resting must start now, if any. */
export function scanDue(
  { twin, state }: Member,
  tuning: ResolvedTuning,
): Pick<Scan, 'reads' | 'reason'> | undefined {
  if (state.scan || !scansOnSchedule(twin)) return undefined;
  const isScanFeed = twin.feed.kind === 'scan';
  const interval = isScanFeed ? 'scanIntervalMs' : 'deleteScanIntervalMs';
  const everyMs = isScanFeed ? twin.spec.schedule?.everyMs : undefined;
  const byInterval =
    everyMs === undefined ? (state.scanEndedAt ?? 0) + tuning[interval] : (state.scannedAt ?? 0) + everyMs;
  const isByChoice = everyMs !== undefined || tuning.given?.includes(interval);
  const dueAt = Math.max(byInterval, isByChoice ? 0 : (state.scanRestsUntil ?? 0));
  const isWanted = (state.scannedAt ?? 0) < (state.wantedAt ?? 0);
  if (!isWanted && dueAt > state.now) return undefined;
  return isScanFeed || twin.feed.needsScans
    ? { reads: 'rows', reason: 'scheduled scan' }
    : { reads: 'keys', reason: 'looking for deletes' };
}

function hasReached({ twin, state }: Member, moment: number): boolean {
  // Times are stored to the microsecond.
  const reaches = (time: number | null): boolean => (time ?? 0) >= moment - 0.001;
  return reaches(state.syncedAt) && (!scansOnSchedule(twin) || reaches(state.scannedAt));
}

/** Whether the target has everything that was committed before `moment`, parked rows aside. */
export function hasCaughtUp(member: Member, moment: number): boolean {
  const { scan, retryAt } = member.state;
  return scan === null && !needsDecision(member) && retryAt !== 0 && hasReached(member, moment);
}
