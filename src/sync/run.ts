import { required } from '../common/required.js';
import type { OutputPlan, TwinPlan } from '../plan/types.js';
import type { ResolvedTuning } from '../settings/types.js';
import { saveCounts } from '../state/counters.js';
import type { TwinState } from '../state/twins.js';
import { advanceSequences } from '../target/rows.js';
import type { Transaction } from '../target/transaction.js';
import { haveChanged } from '../target/versions.js';
import { OutdatedPlan } from './errors.js';
import { SetAside } from './set-aside.js';
import { Tally } from './tally.js';

/** One transaction, for some twins of a group whose locks it holds. */
export interface Run {
  readonly tx: Transaction;
  readonly tuning: ResolvedTuning;
  /** When the locks were held. */
  readonly at: string;
  readonly tally: Tally;
  readonly setAside: SetAside;
  readonly stateOf: (twin: TwinPlan) => TwinState;
  /** The outputs of the group's planned twins, by id. */
  readonly outputs: ReadonlyMap<number, OutputPlan>;
}

export async function beginRun(
  tx: Transaction,
  tuning: ResolvedTuning,
  twins: readonly TwinPlan[],
  states: readonly TwinState[],
): Promise<Run> {
  const byId = new Map(states.map((state) => [state.id, state]));
  return {
    tx,
    tuning,
    at: new Date(states[0]?.now ?? Date.now()).toISOString(),
    tally: new Tally(),
    setAside: await SetAside.open(tx, tuning, [...byId.keys()]),
    stateOf: ({ id }) => required(byId.get(id), 'a state'),
    outputs: new Map(twins.flatMap(({ outputs }) => outputs.map((output) => [output.id, output]))),
  };
}

/**
 * The last step before the commit, because parallel ranges take turns from here on. It holds a lock on each table that
 * it wrote, so a table that is still as planned now was so for every write.
 */
export async function endRun({ tx, tally }: Run, touched: readonly TwinPlan[]): Promise<void> {
  if (
    await haveChanged(
      tx,
      touched.flatMap(({ tables }) => tables),
    )
  )
    throw new OutdatedPlan();
  for (const twin of touched) {
    const { inserted = 0, updated = 0 } = tally.of(twin);
    for (const { layout } of inserted + updated > 0 ? twin.outputs : []) await advanceSequences(tx, layout);
  }
  await saveCounts(tx, tally.byTwin);
}
