import type { Tuning } from '../../settings/types.js';
import type { Scan, TwinState } from '../../state/twins.js';
import type { TwinPlan } from '../../plan/types.js';

export interface ScanOrder {
  readonly reads: Scan['reads'];
  readonly reason: string;
  /** It takes a new position and a new synced-with, unlike a scan that is merely due again. */
  readonly restarts: boolean;
}

export const restart = (reason: string): ScanOrder => ({ reads: 'rows', reason, restarts: true });

/** Whether scans are what finds this twin's deletes. */
const scansOnSchedule = ({ feed }: TwinPlan): boolean => feed.kind === 'scan' || !feed.seesDeletes;

/** The scan that a twin must start now, if any. */
export function scanDue(twin: TwinPlan, state: TwinState, tuning: Tuning): ScanOrder | undefined {
  if (state.position === null) return restart('first copy');
  if (state.fingerprint !== twin.spec.fingerprint) return restart('the mapping changed');
  if (state.resync) return restart('resync');
  if (state.position.feed !== twin.feed.kind)
    return restart(`the feed changed from ${state.position.feed} to ${twin.feed.kind}`);
  if (state.scan || !scansOnSchedule(twin)) return undefined;
  const isScanFeed = twin.feed.kind === 'scan';
  const interval = isScanFeed ? tuning.scanIntervalMs : tuning.deleteScanIntervalMs;
  const isWanted = (state.scannedAt ?? 0) < (state.wantedAt ?? 0);
  if (!isWanted && (state.scanEndedAt ?? 0) + interval > state.now) return undefined;
  return isScanFeed
    ? { reads: 'rows', reason: 'scheduled scan', restarts: false }
    : { reads: 'keys', reason: 'looking for deletes', restarts: false };
}

/** Whether the target has everything that was committed before `moment`, parked rows aside. */
export function hasCaughtUp(twin: TwinPlan, state: TwinState, moment: number): boolean {
  // Times are stored to the microsecond.
  const reaches = (time: number | null): boolean => (time ?? 0) >= moment - 0.001;
  return (
    state.scan === null &&
    !state.resync &&
    state.fingerprint === twin.spec.fingerprint &&
    state.retryAt !== 0 &&
    reaches(state.syncedAt) &&
    (!scansOnSchedule(twin) || reaches(state.scannedAt))
  );
}
