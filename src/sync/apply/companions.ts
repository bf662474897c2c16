import { nodesOf, reconcileClosure } from '../../target/closure.js';
import { reconcileHistory } from '../../target/history.js';
import type { Cells } from '../../target/sql.js';
import type { OutputPlan } from '../../plan/types.js';
import type { Run } from '../run.js';

/** Does a write, and brings the companion tables up to it for the rows that have these keys. */
export async function withCompanions<Result>(
  { tx, at }: Run,
  { layout, history, closure }: OutputPlan,
  keys: readonly Cells[],
  write: () => Promise<Result>,
): Promise<Result> {
  const before = closure ? await nodesOf(tx, layout, closure, keys) : [];
  const result = await write();
  if (history) await reconcileHistory(tx, layout, history, keys, at);
  if (closure) {
    const nodes = new Set([...before, ...(await nodesOf(tx, layout, closure, keys))]);
    await reconcileClosure(tx, layout, closure, [...nodes]);
  }
  return result;
}
