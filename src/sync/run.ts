import { required } from '../common/required.js';
import type { OutputPlan, TwinPlan } from '../plan/types.js';
import type { ResolvedTuning } from '../settings/types.js';
import { saveCounts } from '../state/counters.js';
import type { TwinState } from '../state/twins.js';
import { advanceSequences } from '../target/rows.js';
import type { Transaction } from '../target/transaction.js';
import { haveChanged } from '../target/versions.js';
import { OutdatedPlan } from './errors.js';
import { tellChanges } from './events.js';
import { SetAside } from './set-aside.js';
import { Tally } from './tally.js';

/** One transaction, for some twins of a group whose locks it holds. */
export interface Run {
  readonly tx: Transaction;
  readonly tuning: ResolvedTuning;
  /** The time just after the locks were taken, as an ISO string. History versions are dated by it. */
  readonly at: string;
  readonly tally: Tally;
  readonly setAside: SetAside;
  readonly stateOf: (twin: TwinPlan) => TwinState;
  /** The group's planned twins that are not paused, parents first, and their outputs by id. */
  readonly twins: readonly TwinPlan[];
  readonly outputs: ReadonlyMap<number, OutputPlan>;
  /** The outputs that may have change events to tell. */
  readonly touched: Set<OutputPlan>;
}

export async function beginRun(
  tx: Transaction,
  tuning: ResolvedTuning,
  planned: readonly TwinPlan[],
  states: readonly TwinState[],
): Promise<Run> {
  const byId = new Map(states.map((state) => [state.id, state]));
  const twins = planned.filter(({ id }) => !byId.get(id)?.isPaused);
  return {
    tx,
    tuning,
    at: new Date(states[0]?.now ?? Date.now()).toISOString(),
    tally: new Tally(),
    setAside: await SetAside.open(tx, tuning, [...byId.keys()]),
    twins,
    touched: new Set(),
    stateOf: ({ id }) => required(byId.get(id), 'a state'),
    outputs: new Map(twins.flatMap(({ outputs }) => outputs.map((output) => [output.id, output]))),
  };
}

/**
 * Call it just before the commit, since it takes locks that parallel ranges then queue for. Written tables stay locked
 * against DDL, so one that still matches the plan here matched it for every write.
 */
export async function endRun(run: Run, touched: readonly TwinPlan[]): Promise<void> {
  const { tx, tally } = run;
  await tellChanges(run);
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
