import type { TwinPlan } from '../../plan/types.js';
import type { SourceSession } from '../../source/types.js';
import { rereadKeys } from '../../state/rereads.js';
import type { Choice } from '../../state/worklist.js';
import { UNDECIDED } from '../apply/identity.js';
import { applyRows } from '../apply/index.js';
import { blaming } from '../errors.js';
import { assertMayPark } from '../guards.js';
import type { Run } from '../run.js';
import type { Listed } from '../set-aside.js';
import { findBlocked, parkBlockedRows, removePending } from './deletes.js';
import { distrustIfReloaded } from './reloads.js';
import { Rereader } from './rereads.js';
import { type Finishing, hasCycles, mayNeedEachOther, tryAllTogether, writeTogether } from './together.js';

// Finishes a window or a range once it has been read: retries waiting rows, moves rows, and carries out deletes.

/** Returns how many rows it dealt with, which is 0 if it made no progress. An idle step must be cheap. */
type Step = () => Promise<number>;

/** Runs the steps in order, and returns to the first whenever one makes progress. It ends when none does. */
async function untilNothingMoves(steps: readonly Step[]): Promise<void> {
  for (let at = 0; at < steps.length;) at = (await steps[at]?.()) ? 0 : at + 1;
}

async function retry({ run, twins, modeOf }: Finishing, choice: Choice): Promise<number> {
  let cured = 0;
  for await (const [twin, page] of run.setAside.listed(twins, choice)) {
    const rows = await blaming(twin, () =>
      applyRows(
        run,
        twin,
        page.map(({ row }) => row),
        modeOf(twin),
      ),
    );
    run.tally.add(twin, { cured: rows });
    cured += rows;
  }
  return cured;
}

/**
 * Retries the woken rows. A chain of references would need a round for each link, so where references may form cycles,
 * all listed rows are also tried together after rounds 2, 4, 8 and so on.
 */
function retryWoken(finishing: Finishing): Step {
  let rounds = 0;
  return async () => {
    const cured = await retry(finishing, 'woken');
    const isTime = cured > 0 && ++rounds >= 2 && Number.isInteger(Math.log2(rounds));
    return cured + (isTime && hasCycles(finishing.twins) ? await tryAllTogether(finishing) : 0);
  };
}

/**
 * Finishes work that has seen only some of the source's rows, such as a range, and so cannot move or delete any. Rows
 * that `leavesToScan` picks are marked to be read again in the next window, instead of being parked.
 */
export async function finishRange(
  run: Run,
  twins: readonly TwinPlan[],
  leavesToScan: (row: Listed) => boolean,
): Promise<void> {
  if (!run.setAside.mayHaveListed) return;
  const finishing = { run, twins, modeOf: () => ({}) };
  const leave = async (which: typeof leavesToScan): Promise<number> => {
    for await (const [twin, page] of run.setAside.listed(twins, 'all')) {
      const keys = page.filter(which).map(({ key }) => key);
      await rereadKeys(run.tx, twin.id, keys);
      await run.setAside.unlist(twin, keys);
    }
    return 0;
  };
  const isUndecided = ({ wait }: Listed): boolean => wait.table === UNDECIDED.table;
  await leave(isUndecided);
  await untilNothingMoves([
    retryWoken(finishing),
    () => retry(finishing, 'all'),
    async () => (mayNeedEachOther(twins) ? writeTogether(finishing, false) : 0),
  ]);
  await leave((row) => isUndecided(row) || leavesToScan(row));
  await parkListed(run, twins);
}

/** Ends a window for the twins that have a session, parents first. */
export async function finishWindow(run: Run, sessions: ReadonlyMap<TwinPlan, SourceSession>): Promise<void> {
  const twins = [...sessions.keys()];
  const mayMove = new Set<TwinPlan>();
  const finishing: Finishing = { run, twins, modeOf: (twin) => ({ mayMove: mayMove.has(twin) }) };
  const rereader = new Rereader(finishing, sessions);
  const rereading = [retryWoken(finishing), () => rereader.readMarked()];
  await untilNothingMoves(rereading);

  // Every source row has taken the target row with its key by this point, so the remaining rows may be moved.
  for (const twin of twins) {
    await distrustIfReloaded(run, twin);
    if (twin.feed.kind !== 'scan' || run.stateOf(twin).scan) mayMove.add(twin);
  }
  let blocked: Awaited<ReturnType<typeof findBlocked>> = [];
  await untilNothingMoves([
    ...rereading,
    () => retry(finishing, 'all'),
    () => removePending(run, twins),
    async () => {
      blocked = await findBlocked(run, twins);
      const isAnyLeft = blocked.length > 0 || run.setAside.mayHaveListed;
      const areBothLeft = blocked.length > 0 && run.setAside.mayHaveListed;
      return areBothLeft || (isAnyLeft && mayNeedEachOther(twins))
        ? writeTogether(finishing, blocked.length > 0)
        : 0;
    },
    () => rereader.readObstacles(blocked.map(({ output }) => output)),
  ]);
  await parkListed(run, twins);
  await parkBlockedRows(run, blocked);
}

/** Rows that only wait for another row do not count towards stopping the twin for too many failures. */
export const isWaitingForRow = ({ problem }: Listed): boolean =>
  ['PARENT_MISSING', 'KEY_TAKEN'].includes(problem.code);

async function parkListed(run: Run, twins: readonly TwinPlan[]): Promise<void> {
  for await (const [twin, page] of run.setAside.listed(twins, 'all')) {
    const fresh = await run.setAside.park(twin, page);
    const faulty = page.filter((row) => fresh.has(row.key) && !isWaitingForRow(row));
    const example = faulty[0] ?? page.find(({ wait }) => wait.table !== UNDECIDED.table);
    if (example) await assertMayPark(run, twin, example.problem, faulty.length);
  }
}
