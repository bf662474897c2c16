import { longestWaitMs } from '../model/schedule.js';
import { CURSOR_POLLS } from '../runtime/agenda.js';
import type { ResolvedTuning } from '../settings/types.js';
import type { TwinRecord } from '../state/status.js';

/**
 * The lag of a healthy twin. A scan's duration counts, because the twin takes no changes meanwhile. It counts twice for
 * a scan feed, whose rows date from the start of the previous scan until the present one ends.
 */
export function expectedLagSeconds(
  record: TwinRecord,
  { pollIntervalMs, scanIntervalMs, given }: ResolvedTuning,
): number {
  const {
    description: { feed, schedule },
    scannedAt,
    scanEndedAt,
    syncedAt,
    costs,
  } = record;
  const scanMs = (scanEndedAt ?? 0) - (scannedAt ?? 0);
  const [read, interval, since] =
    feed === 'scan'
      ? ([costs.scan, 'scanIntervalMs', scanEndedAt] as const)
      : ([costs.look, 'pollIntervalMs', syncedAt] as const);
  const restMs = given?.includes(interval) ? 0 : Math.max(0, (read?.restsUntil ?? 0) - (since ?? Infinity));
  const waitMs = (usual: number): number =>
    schedule?.everyMs === undefined ? Math.max(usual, restMs) : pollIntervalMs;
  const byFeed = {
    changeTracking: pollIntervalMs,
    cdc: pollIntervalMs,
    rowversion: waitMs(pollIntervalMs) + scanMs,
    cursor: waitMs(pollIntervalMs * CURSOR_POLLS) + scanMs,
    scan: pollIntervalMs + waitMs(scanIntervalMs) + 2 * scanMs,
  };
  return Math.round(byFeed[feed] + longestWaitMs(schedule)) / 1000;
}
