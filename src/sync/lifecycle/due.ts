import type { TwinPlan } from '../../plan/types.js';
import type { Tuning } from '../../settings/types.js';
import type { Scan, TwinState } from '../../state/twins.js';

export interface Member {
  readonly twin: TwinPlan;
  readonly state: TwinState;
}

/** A stop holds until its time is up. Then the twin gets another try. */
export const isStopped = ({ stoppedUntil, now }: TwinState): boolean => (stoppedUntil ?? 0) > now;

/** The twins that this process may advance now, given the states by id. */
export function runnable(twins: readonly TwinPlan[], states: ReadonlyMap<number, TwinState>): Member[] {
  return twins.flatMap((twin) => {
    const state = states.get(twin.id);
    return state?.currentMapping === twin.currentMapping && !isStopped(state) ? [{ twin, state }] : [];
  });
}

/** Whether others wait for its scan. They do not for one that keeps failing. */
export const isScanning = ({ state }: Member): boolean =>
  state.pendingRanges.length > 0 && state.stoppedUntil === null;

/** Whether anything around a twin has changed, so that `decide` must be asked before it goes on. */
export function needsDecision({ twin, state }: Member): boolean {
  return state.digest !== twin.syncedWith.digest || state.resync || state.position?.feed !== twin.feed.kind;
}

/** Whether the twin has been synced with something that was seen after this plan was made. */
export function isOutdated({ twin, state }: Member): boolean {
  return state.digest !== twin.syncedWith.digest && (state.seenAt ?? 0) > (twin.syncedWith.seenAt ?? 0);
}

/** Whether scans are what finds this twin's deletes. */
const scansOnSchedule = ({ feed }: TwinPlan): boolean => feed.kind === 'scan' || !feed.seesDeletes;

/** The scheduled scan that a twin must start now, if any. */
export function scanDue({ twin, state }: Member, tuning: Tuning): Pick<Scan, 'reads' | 'reason'> | undefined {
  if (state.scan || !scansOnSchedule(twin)) return undefined;
  const isScanFeed = twin.feed.kind === 'scan';
  const interval = isScanFeed ? tuning.scanIntervalMs : tuning.deleteScanIntervalMs;
  const isWanted = (state.scannedAt ?? 0) < (state.wantedAt ?? 0);
  if (!isWanted && (state.scanEndedAt ?? 0) + interval > state.now) return undefined;
  return isScanFeed
    ? { reads: 'rows', reason: 'scheduled scan' }
    : { reads: 'keys', reason: 'looking for deletes' };
}

/** Whether the target has everything that was committed before `moment`, parked rows aside. */
export function hasCaughtUp(member: Member, moment: number): boolean {
  const { twin, state } = member;
  // Times are stored to the microsecond.
  const reaches = (time: number | null): boolean => (time ?? 0) >= moment - 0.001;
  return (
    state.scan === null &&
    !needsDecision(member) &&
    state.retryAt !== 0 &&
    reaches(state.syncedAt) &&
    (!scansOnSchedule(twin) || reaches(state.scannedAt))
  );
}
