import type { OutputPlan } from '../../plan/types.js';
import type { TargetColumn } from '../../target/catalog.js';
import { nodesOf, reconcileClosure } from '../../target/closure.js';
import { reconcileHistory } from '../../target/history.js';
import { changeRows, clearing } from '../../target/rows.js';
import type { Cells } from '../../target/sql.js';
import { beforeWriting } from '../events.js';
import type { Run } from '../run.js';

/** Some rows of one output. Each is given as cells that start with its key. */
export interface Touched {
  readonly output: OutputPlan;
  readonly keys: readonly Cells[];
}

/** Runs a write, and then updates the history and closure tables for the rows that it may have touched. */
export async function withCompanions<Result>(
  run: Run,
  touched: readonly Touched[],
  write: () => Promise<Result>,
): Promise<Result> {
  const { tx, at } = run;
  for (const { output, keys } of touched) await beforeWriting(run, output, keys);
  const before: string[][] = [];
  for (const {
    output: { layout, closure },
    keys,
  } of touched)
    before.push(closure ? await nodesOf(tx, layout, closure, keys) : []);
  const result = await write();
  for (const [place, { output, keys }] of touched.entries()) {
    const { layout, history, closure } = output;
    if (history) await reconcileHistory(tx, layout, history, keys, at);
    if (!closure) continue;
    const nodes = new Set([...(before[place] ?? []), ...(await nodesOf(tx, layout, closure, keys))]);
    await reconcileClosure(tx, layout, closure, [...nodes]);
  }
  return result;
}

/** Sets columns to NULL ahead of another write to the same rows. Only that write updates the history and closure. */
export async function clearColumns(
  run: Run,
  output: OutputPlan,
  columns: readonly TargetColumn[],
  keys: readonly Cells[],
): Promise<void> {
  await beforeWriting(run, output, keys);
  await changeRows(run.tx, [clearing(output.layout, columns, keys)]);
}
