import { required } from '../../common/required.js';
import type { SourceRow } from '../../common/values.js';
import type { KeyRange } from '../../source/types.js';
import { park, unparkAll } from '../../state/parked.js';
import type { TargetTable } from '../../target/catalog.js';
import { ensurePartitions } from '../../target/partitions.js';
import { createStage, replaceRows } from '../../target/replace.js';
import { copyRows } from '../../target/rows.js';
import { type Failed, mapRows } from '../apply/map.js';
import type { TwinPlan } from '../../plan/types.js';
import { fillReferences, problemOf } from '../apply/references.js';
import type { Run } from '../run.js';
import { assertMayPark, assertNoMassDelete } from '../guards.js';

/** Replaces the tables of a twin that has no key. Readers see the old rows until the commit. */
export async function replaceWhole(run: Run, twin: TwinPlan, range: KeyRange): Promise<number> {
  const { tx } = run;
  const stages: TargetTable[] = [];
  for (const [at, { layout }] of twin.outputs.entries()) stages.push(await createStage(tx, layout, at));
  await unparkAll(tx, twin.id);
  let [rowsRead, rowsFailed] = [0, 0];
  for await (const batch of twin.source.readRange(twin.selection, range, (sourceSeconds) =>
    run.tally.add(twin, { sourceSeconds }),
  )) {
    const rows = batch.rows();
    rowsRead += rows.length;
    const failed = await stage(run, twin, stages, rows);
    if (!failed[0]) continue;
    // With no key to read it by, such a row is tried again only by the next scan.
    const failures = failed.map(({ problem }) => ({
      sourceKey: `#${++rowsFailed}`,
      spelledKey: null,
      problem,
    }));
    await park(tx, twin.id, failures, { retry: false });
    await assertMayPark(run, twin, failed[0].problem, failed.length);
  }
  for (const [at, output] of twin.outputs.entries()) {
    const { before, inserted, deleted } = await replaceRows(
      tx,
      output.layout,
      required(stages[at], 'a stage'),
    );
    await assertNoMassDelete(run, twin, output.label, before, deleted - inserted);
    run.tally.add(twin, { inserted, deleted });
  }
  return rowsRead;
}

async function stage(
  run: Run,
  twin: TwinPlan,
  stages: readonly TargetTable[],
  batch: readonly SourceRow[],
): Promise<Failed[]> {
  const { items, failed } = mapRows(twin, batch, run.tuning.maxRowBytes);
  run.tally.add(twin, { read: batch.length, repaired: twin.takeRepairs() });
  for (const [at, output] of twin.outputs.entries()) {
    const own = items.filter(({ shares }) => shares[at]);
    const shares = own.flatMap((item) => item.shares[at] ?? []);
    const { rows, unresolved } = await fillReferences(run.tx, output, shares, { create: true });
    for (const [row, why] of unresolved)
      failed.push({ ...required(own[row], 'an item'), problem: problemOf(why) });
    const whole = rows.filter((_, row) => !unresolved.has(row));
    if (whole.length === 0) continue;
    await ensurePartitions(run.tx, output.layout, whole);
    const table = required(stages[at], 'a stage');
    await copyRows(run.tx, { ...output.layout, table, stamps: [], softDelete: undefined }, whole);
  }
  return failed;
}
