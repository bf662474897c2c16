import type { Problem } from '../common/errors.js';
import type { TwinPlan } from '../plan/types.js';
import { type Allowance, allowedTwins } from '../state/heartbeats.js';
import { TwinError } from './errors.js';
import type { Run } from './run.js';

// These guards stop a twin, until the user allows it, when so many rows vanish or fail that a mistake is likely.

/** Tables of more rows than this are guarded against losing over half of them. */
const GUARDED_ROWS = 1000;
/** Failures beyond this many, and beyond half of the rows read, are taken for a fault in the mapping. */
const FLOOD_ROWS = 100;

export const isMassDelete = (before: number, removed: number): boolean =>
  before > GUARDED_ROWS && removed * 2 > before;

async function isAllowed({ tx }: Run, twin: TwinPlan, allowance: Allowance): Promise<boolean> {
  return (await allowedTwins(tx, allowance)).has(twin.id);
}

export async function assertNoMassDelete(
  run: Run,
  twin: TwinPlan,
  table: string,
  before: number,
  removed: number,
): Promise<void> {
  if (!isMassDelete(before, removed) || (await isAllowed(run, twin, 'massDelete'))) return;
  throw new TwinError(twin, {
    code: 'MASS_DELETE',
    message: `${removed} of the ${before} rows synced to ${table} are no longer in the source${twin.spec.where === undefined ? '' : ', or no longer meet its where'}. None was deleted.`,
    remedy: `See that the source is the right one and complete. If so, run \`twinsync sync once ${twin.name} --allow-mass-delete\`.`,
  });
}

/** Throws if parked rows must stop the twin. `fresh` counts the new ones that may point to a faulty mapping. */
export async function assertMayPark(
  run: Run,
  twin: TwinPlan,
  problem: Problem,
  fresh: number,
): Promise<void> {
  if (twin.spec.onBadRow === 'stop') {
    const message = `A row was rejected, and the twin is set to stop. ${problem.message}`;
    throw new TwinError(twin, { code: 'ROW_REJECTED', message, remedy: problem.remedy });
  }
  run.tally.add(twin, { failed: fresh });
  const { failed = 0, read = 0, reread = 0, scanned = 0 } = run.tally.of(twin);
  const tried = read + Math.max(reread, scanned);
  if (failed <= FLOOD_ROWS || failed * 2 <= tried || (await isAllowed(run, twin, 'flood'))) return;
  throw new TwinError(twin, {
    code: 'TOO_MANY_FAILURES',
    message: `${failed} of ${tried} rows failed, so none was written. One reason: ${problem.message}`,
    remedy: `${problem.remedy} To park them all instead, run \`twinsync sync once ${twin.name} --allow-mass-parking\`.`,
  });
}
