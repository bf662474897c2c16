import { refuseUnknown, wholeNumber } from './invalid.js';
import type { ResolvedTuning, Tuning } from './types.js';
import type { Variables } from './variables.js';

export interface TuningSetting {
  readonly name: keyof Tuning;
  /** `TWINSYNC_POLL_INTERVAL_MS` for `pollIntervalMs`. */
  readonly variable: string;
  readonly default: number;
  readonly min: number;
  readonly max: number;
  readonly description: string;
}

const MB = 1024 * 1024;
const HOUR = 3_600_000;
// Node's timers overflow a little short of 25 days.
const LONGEST_WAIT = 24 * 24 * HOUR;

const TABLE: Record<keyof Tuning, [initial: number, min: number, max: number, description: string]> = {
  concurrency: [4, 1, 256, 'Jobs that one process runs at once'],
  sourceConnections: [4, 1, 256, 'Connections that one process opens to one source database'],
  batchRows: [1000, 1, 1_000_000, 'Most rows in one batch'],
  batchBytes: [4 * MB, 1024, 256 * MB, 'A batch ends with the row that brings it to this many bytes'],
  maxRowBytes: [64 * MB, 1024, 250 * MB, 'The largest row that is synced; a larger one is parked'],
  rangeRows: [100_000, 1, 100_000_000, 'Rows in one range of a scan'],
  pollIntervalMs: [250, 10, HOUR, 'Time between looks for changes'],
  scanIntervalMs: [60_000, 10, LONGEST_WAIT, 'Time between runs of the scan feed in the daemon'],
  deleteScanIntervalMs: [
    300_000,
    10,
    LONGEST_WAIT,
    'Time between searches for deletes that a feed cannot see',
  ],
  verifyIntervalMs: [0, 0, LONGEST_WAIT, 'Time between verifications in the daemon; 0 for none'],
  silenceTimeoutMs: [60_000, 100, 24 * HOUR, 'How long a connection may stay silent while an answer is due'],
  lockLeaseMs: [15_000, 100, HOUR, 'How long a frozen worker keeps its locks'],
};

export const TUNING_SETTINGS: readonly TuningSetting[] = (Object.keys(TABLE) as (keyof Tuning)[]).map(
  (name) => {
    const [initial, min, max, description] = TABLE[name];
    const variable = `TWINSYNC_${name.replace(/[A-Z]/g, '_$&').toUpperCase()}`;
    return { name, variable, default: initial, min, max, description };
  },
);

export function resolveTuning(
  options: Partial<Tuning>,
  variables: Variables,
  config: Partial<Tuning>,
): ResolvedTuning {
  refuseUnknown(Object.keys(options), Object.keys(TABLE), 'tuning');
  const entries = TUNING_SETTINGS.map(({ name, variable, min, max, default: initial }) => {
    const given = variables.get(variable);
    const value =
      options[name] === undefined && given
        ? wholeNumber(given.text, min, max, given.origin)
        : wholeNumber(options[name] ?? config[name] ?? initial, min, max, name);
    return [name, value];
  });
  const given = TUNING_SETTINGS.filter(
    ({ name, variable }) => (options[name] ?? variables.get(variable) ?? config[name]) !== undefined,
  );
  return {
    ...(Object.fromEntries(entries) as Record<keyof Tuning, number>),
    given: given.map(({ name }) => name),
  };
}
