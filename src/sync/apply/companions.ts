import type { OutputPlan } from '../../plan/types.js';
import { nodesOf, reconcileClosure } from '../../target/closure.js';
import { reconcileHistory } from '../../target/history.js';
import type { Cells } from '../../target/sql.js';
import type { Run } from '../run.js';

/** Rows of one output, by cells that start with their keys. */
export interface Touched {
  readonly output: OutputPlan;
  readonly keys: readonly Cells[];
}

/** Does a write, and brings the companion tables up to it for the rows that it may touch. */
export async function withCompanions<Result>(
  { tx, at }: Run,
  touched: readonly Touched[],
  write: () => Promise<Result>,
): Promise<Result> {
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
