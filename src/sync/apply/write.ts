import { type Problem } from '../../common/errors.js';
import { required } from '../../common/required.js';
import type { OutputPlan, TwinPlan } from '../../plan/types.js';
import { addCounts, type Counts } from '../../state/counters.js';
import { addEntries } from '../../state/key-map.js';
import { type Cause, release } from '../../state/pending-deletes.js';
import { findCollisions } from '../../target/collisions.js';
import { FIX_DUPLICATE, skippedWrite } from '../../target/errors.js';
import { ensurePartitions } from '../../target/partitions.js';
import { copyRows } from '../../target/rows.js';
import { labelOf } from '../../target/sql.js';
import type { Transaction } from '../../target/transaction.js';
import type { Run } from '../run.js';
import { withCompanions } from './companions.js';
import { entryFor, hasOtherKey, identify, type Rows } from './identity.js';
import { type Item, reject } from './map.js';
import { lookAfter, mayTurnOutOtherwise } from './outcome.js';
import { announce, type Ready, upsert } from './upsert.js';
import { type Filling, fillReferences, problemOf } from './references.js';

export interface WriteMode extends Omit<Filling, 'create'> {
  /** Outputs whose tables were empty when the scan began. */
  readonly copy?: readonly string[];
  /** Every source row has been seen, so rows may take other keys. */
  readonly mayMove?: boolean;
  /** When true, unique values are checked before the write, so that a row that collides knows which row to wait for. */
  readonly findsCollisions?: boolean;
}

/** Turns the rows of these source keys into pending deletes. */
export async function withdraw(
  run: Run,
  output: OutputPlan,
  sourceKeys: readonly string[],
  cause: Cause,
  transactions?: ReadonlyMap<string, string>,
): Promise<void> {
  const freed = await release(run.tx, output.id, sourceKeys, cause, transactions);
  await run.setAside.wake(output, () => freed);
}

/** Writes items to all of a twin's outputs. If it throws, the caller must undo what it wrote. */
export async function writeItems(
  run: Run,
  twin: TwinPlan,
  items: readonly Item[],
  mode: WriteMode,
): Promise<Counts> {
  const counts: Counts = {};
  const changed = new Set<string>();
  const copies = ({ spec, layout }: OutputPlan): boolean =>
    mode.copy?.includes(spec.name) === true && !layout.table.hasRules;
  for (const [at, output] of twin.outputs.entries()) {
    const elsewhere = copies(output) ? [] : items.flatMap(({ key, shares }) => (shares[at] ? [] : key));
    await withdraw(run, output, elsewhere, 'excluded');
  }
  for (const [at, output] of twin.outputs.entries()) {
    const own = items.filter(({ shares }) => shares[at]);
    if (own.length === 0) continue;
    if (copies(output)) {
      addCounts(counts, await copy(run, output, await resolve(run, twin, output, own, mode)));
      continue;
    }
    const ready = await prepare(run, twin, output, own, mode);
    for (const { sourceKey } of ready.identity.newcomers.filter(hasOtherKey)) changed.add(sourceKey);
    for (const written of await upsert(run, [ready])) addCounts(counts, written);
  }
  return { ...counts, keysChanged: changed.size };
}

/** Fills in the references. Throws a Rejection. */
async function resolve(
  run: Run,
  twin: TwinPlan,
  output: OutputPlan,
  items: readonly Item[],
  mode: WriteMode,
): Promise<Rows> {
  const shares = items.map((item) => required(item.shares[twin.outputs.indexOf(output)], 'a share'));
  const { rows, unresolved } = await fillReferences(run.tx, output, shares, { ...mode, create: true });
  reject(items, [...unresolved.keys()], (at) => {
    const why = required(unresolved.get(at), 'a miss');
    return { problem: problemOf(why), wait: why.miss };
  });
  await ensurePartitions(run.tx, output.layout, rows);
  return { items, rows, entries: items.map(({ key }, at) => entryFor(output, key, rows[at] ?? [])) };
}

export async function prepare(
  run: Run,
  twin: TwinPlan,
  output: OutputPlan,
  items: readonly Item[],
  mode: WriteMode,
): Promise<Ready> {
  const resolved = await resolve(run, twin, output, items, mode);
  const identity = await identify(run, twin, output, resolved, mode.mayMove ?? false);
  // In a table that refers to itself, a row may have found its parent under a key that the parent has just left.
  const isStale =
    identity.moved.length > 0 &&
    output.references.some(({ finder }) => labelOf(finder.table) === output.label);
  const batch = isStale ? await resolve(run, twin, output, items, mode) : resolved;
  if (mode.findsCollisions) await rejectCollisions(run.tx, output, batch);
  return { ...batch, output, identity };
}

async function rejectCollisions(tx: Transaction, output: OutputPlan, { items, rows }: Rows): Promise<void> {
  const collisions = new Map((await findCollisions(tx, output.layout, rows)).map((one) => [one.at, one]));
  reject(items, [...collisions.keys()], (at) => {
    const { index, holder } = required(collisions.get(at), 'a collision');
    const problem: Problem = {
      code: 'CONSTRAINT_VIOLATED',
      message: `The row breaks the unique constraint "${index}" of ${output.label}.`,
      remedy: FIX_DUPLICATE,
    };
    return { problem, wait: { table: output.label, name: output.normalise(holder) } };
  });
}

async function copy(run: Run, output: OutputPlan, batch: Rows): Promise<Counts> {
  const { rows, entries } = batch;
  const inserted = await withCompanions(run, [{ output, keys: rows }], () =>
    copyRows(run.tx, output.layout, rows),
  );
  if (inserted < rows.length) throw skippedWrite(output.label);
  await addEntries(run.tx, output.id, entries);
  if (mayTurnOutOtherwise(output.layout))
    await lookAfter(run.tx, output, batch, { places: [...rows.keys()], before: new Map(), isCounted: true });
  await announce(run, output, batch, entries);
  return { inserted };
}
