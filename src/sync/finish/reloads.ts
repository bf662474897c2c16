import type { TwinPlan } from '../../plan/types.js';
import { countRows } from '../../state/key-map.js';
import { distrustSourceKeys } from '../../state/pending-deletes.js';
import { idsOf } from '../apply/identity.js';
import type { Run } from '../run.js';

/** This many changed keys at once are taken for a reload, whatever the size of the table. */
const MANY_KEYS = 10;

/** Whether so many rows changed their target key that a reload under new ids is likelier than renames. */
export const looksReloaded = (keysChanged: number, rowsBefore: number): boolean =>
  keysChanged >= MANY_KEYS || (keysChanged > 1 && keysChanged * 2 > rowsBefore);

/** Whether some changes could be the first half of a reload: they mostly delete, or delete a tenth of the table. */
export async function deletesMuch(
  run: Run,
  twin: TwinPlan,
  deleted: number,
  written: number,
): Promise<boolean> {
  if (deleted <= 1) return false;
  if (deleted > written && deleted >= MANY_KEYS) return true;
  for (const { id } of twin.outputs) if ((await countRows(run.tx, id)) > deleted * 10) return false;
  return true;
}

/**
 * Only Change Tracking and CDC tell an update from a delete and an insert. With the other feeds a table that was
 * reloaded under other ids looks like many renamings, so its rows are then matched by key alone.
 */
export async function distrustIfReloaded(run: Run, twin: TwinPlan): Promise<void> {
  const { keysChanged = 0, inserted = 0 } = run.tally.of(twin);
  const { scan } = run.stateOf(twin);
  const isKnown =
    ['changeTracking', 'cdc'].includes(twin.feed.kind) && (!scan || scan.historyIsKnown === true);
  if (isKnown || twin.spec.renames === true || !looksReloaded(keysChanged, 0)) return;
  let rowsBefore = Math.max(0, ...Object.values(scan?.rowsBefore ?? {}));
  for (const { id } of scan || keysChanged >= MANY_KEYS ? [] : twin.outputs)
    rowsBefore = Math.max(rowsBefore, (await countRows(run.tx, id)) - inserted);
  if (!looksReloaded(keysChanged, rowsBefore)) return;
  for (const cause of ['renamed', 'deleted'] as const)
    await distrustSourceKeys(run.tx, idsOf(twin.outputs), cause);
}
