import { TwinsyncError } from '../common/errors.js';
import { findCauses, type ParkedCause } from '../monitor/causes.js';
import { type Failure, type ParkedRow, parkedRowsOf } from '../monitor/report.js';
import { readParked } from '../state/parked-report.js';
import type { TwinRecord } from '../state/status.js';
import { checkedNames, contextFor, type Options, specsFor } from './context.js';
import { readStates } from './states.js';
import { syncOnce, type SyncOptions, type SyncResult } from './sync-once.js';

const DEFAULT_LIMIT = 100;
const MAX_LIMIT = 100_000;

export interface ListParkedOptions extends Options {
  readonly twins?: readonly string[];
  /** The most rows to list, up to 100,000. Default: 100. */
  readonly limit?: number;
  /** Also reads the offending values from the source. This needs the source and the mappings. */
  readonly values?: boolean;
}

export interface ParkedList {
  /** How many rows are parked, listed or not. */
  readonly total: number;
  /** All parked rows, grouped by cause, with root causes first. */
  readonly causes: readonly ParkedCause[];
  readonly rows: readonly ParkedRow[];
  /** Targets that could not be read, while others could. */
  readonly failures: readonly Failure[];
}

/** Lists the parked rows and their causes. It writes nothing, and needs only the target unless `values` is set. */
export async function listParked(options: ListParkedOptions = {}): Promise<ParkedList> {
  const { limit = DEFAULT_LIMIT } = options;
  if (!Number.isInteger(limit) || limit < 0 || limit > MAX_LIMIT) {
    throw new TwinsyncError(
      'USAGE',
      `The limit cannot be ${limit}.`,
      `Give a whole number from 0 to ${MAX_LIMIT}.`,
    );
  }
  const { twins, causes, rows, failures } = await findParked(options, limit);
  const total = twins.reduce((sum, { parked }) => sum + parked, 0);
  if (!options.values || rows.length === 0) return { total, causes, rows, failures };
  const { withValues } = await import('./parked-values.js');
  return { total, causes, rows: await withValues(options, rows, causes), failures };
}

/** Syncs the twins that have parked rows, which reads each of those rows from the source again. */
export async function retryParked(options: SyncOptions = {}): Promise<SyncResult> {
  const started = performance.now();
  const { twins: parked, failures } = await findParked(options, 0);
  // The target may also hold the parked rows of other projects.
  const specs = parked.length > 0 ? await specsFor(options, (await contextFor(options)).settings) : [];
  const twins = parked.filter(
    ({ name }) => options.twins?.length || specs.some((spec) => spec.name === name),
  );
  const names = [...new Set(twins.map(({ name }) => name))];
  const tenants = [...new Set(twins.map(({ tenant }) => tenant))].filter((tenant) => tenant !== '');
  const result = names.length === 0 ? undefined : await syncOnce({ ...options, twins: names, tenants });
  return {
    outcome: failures.length > 0 ? 'failed' : (result?.outcome ?? 'synced'),
    twins: result?.twins ?? [],
    failures: [...failures, ...(result?.failures ?? [])],
    seconds: Math.round(performance.now() - started) / 1000,
  };
}

async function findParked(
  options: ListParkedOptions,
  limit: number,
): Promise<{ twins: TwinRecord[]; causes: ParkedCause[]; rows: ParkedRow[]; failures: Failure[] }> {
  const isChosen = (name: string): boolean => !options.twins?.length || options.twins.includes(name);
  const { states, failures } = await readStates(options, async (known, db) => {
    const twins = known.filter(({ name, parked }) => parked > 0 && isChosen(name));
    const causes = (await findCauses(db, known)).filter(({ twin }) => isChosen(twin));
    // Twins with root causes come first, so that `limit` is not used up by rows that only wait for them.
    const rank = ({ name }: TwinRecord): number => causes.findIndex(({ twin }) => twin === name);
    twins.sort((one, other) => rank(one) - rank(other));
    const ids = twins.map(({ id }) => id);
    return { known, twins, causes, rows: parkedRowsOf(twins, await readParked(db, ids, { limit })) };
  });
  // Names are checked only if every target was read, since an unknown one may belong to a target that failed.
  if (failures.length === 0) {
    checkedNames(
      options.twins,
      states.flatMap(({ known }) => known),
    );
  }
  return {
    twins: states.flatMap(({ twins }) => twins),
    causes: states.flatMap(({ causes }) => causes),
    rows: states.flatMap(({ rows }) => rows).slice(0, limit),
    failures,
  };
}
