import { groupBy } from '../../common/group-by.js';
import type { OutputPlan, TwinPlan } from '../../plan/types.js';
import { unpackKey } from '../../state/keys.js';
import { blockReferenced, noteRematched } from '../../state/links.js';
import {
  blockedOutputs,
  countDue,
  dropPendingDeletes,
  duePages,
  keepDue,
  parkBlocked,
  type PendingDelete,
  reopen,
  type Reopening,
  setState,
  spareOwned,
  waitForSourceRows,
} from '../../state/pending-deletes.js';
import { rereadHolders } from '../../state/rereads.js';
import { findRemovable } from '../../target/compare.js';
import { brokenForeignKey, skippedWrite } from '../../target/errors.js';
import { findRows } from '../../target/find.js';
import { changeRows, removal } from '../../target/rows.js';
import { bisect } from '../apply/bisect.js';
import { clearColumns, type Touched, withCompanions } from '../apply/companions.js';
import { idsOf } from '../apply/identity.js';
import { blaming } from '../errors.js';
import { assertMayPark, assertNoMassDelete, isMassDelete } from '../guards.js';
import type { Run } from '../run.js';
import { Tally } from '../tally.js';

interface Owned {
  readonly twin: TwinPlan;
  readonly output: OutputPlan;
}

type Page = Owned & { readonly rows: readonly PendingDelete[] };

const childrenFirst = (twins: readonly TwinPlan[]): Owned[] =>
  twins.flatMap((twin) => twin.outputs.map((output) => ({ twin, output }))).reverse();
const keysOf = (rows: readonly PendingDelete[]): string[][] =>
  rows.map(({ targetKey }) => unpackKey(targetKey));

/** The outputs with pending deletes that nothing known holds back, children first. */
async function findDue(run: Run, twins: readonly TwinPlan[], only: Reopening): Promise<Owned[]> {
  const { tx } = run;
  const all = childrenFirst(twins);
  const swept = new Set(all.map(({ output }) => output.id));
  const ids = await reopen(tx, [...swept], only);
  const due = all.filter(({ output }) => ids.has(output.id));
  for (const { twin, output } of due) {
    await spareOwned(tx, output.id, output.layout, idsOf(output.coOwners));
    await waitForSourceRows(tx, twin.id, output.id);
    if (output.spec.keepsDeleted) await keepDue(tx, output.id);
    const before = run.stateOf(twin).scan?.rowsBefore[output.spec.name] ?? 0;
    if (isMassDelete(before, before))
      await assertNoMassDelete(run, twin, output.label, before, await countDue(tx, output.id));
  }
  // A blocked row blocks its own parents in turn, so this repeats until no more rows are blocked.
  for (let blocked = 1; blocked > 0;) {
    blocked = 0;
    for (const { output } of due.filter((one) => !one.output.layout.softDelete))
      for (const link of output.links)
        blocked += await blockReferenced(tx, output, link, swept.has(link.child.id));
  }
  return due;
}

/** Removes the pending deletes that can go one by one, and blocks the others. */
export async function removePending(run: Run, twins: readonly TwinPlan[]): Promise<number> {
  const tally = new Tally();
  for (const { twin, output } of await findDue(run, twins, {})) {
    for await (const page of duePages(run.tx, output.id, run.tuning.batchRows)) {
      const refused = await blaming(twin, () =>
        bisect(page, async (rows) =>
          tally.merge(await run.tx.attempt(() => remove(run, [{ twin, output, rows }]))),
        ),
      );
      for (const [by, rows] of groupBy(refused, ({ error }) => brokenForeignKey(error)?.table ?? ''))
        await setState(
          run.tx,
          output.id,
          rows.map(({ row }) => row),
          { state: 'blocked', by },
        );
    }
  }
  run.tally.merge(tally);
  return tally.total('cured');
}

/** Removes blocked rows that can only go together, as those of a cycle. If it throws, the caller must undo it. */
export async function removeTogether(
  run: Run,
  twins: readonly TwinPlan[],
  transactions?: readonly string[],
): Promise<Tally> {
  const { tx, tuning } = run;
  const tally = new Tally();
  // Rows blocked by one of the application's tables stay blocked, since they would fail the whole attempt.
  const due = await findDue(run, twins, {
    transactions,
    blockedBy: childrenFirst(twins).map(({ output }) => output.label),
  });
  let needsOneStatement = false;
  for (const { output } of due.filter((one) => !one.output.layout.softDelete)) {
    const { id, layout, references } = output;
    const cyclic = references
      .filter((reference) => reference.cyclic)
      .map(({ at }) => layout.columns.filter((_, place) => at.includes(place)));
    needsOneStatement ||= cyclic.some((columns) => columns.every(({ nullable }) => !nullable));
    const columns = cyclic.flat().filter((column) => column.nullable && !layout.key.includes(column));
    if (columns.length === 0) continue;
    for await (const rows of duePages(tx, id, tuning.batchRows))
      await clearColumns(run, output, [...new Set(columns)], keysOf(rows));
  }
  const whole: Page[] = [];
  for (const owned of due) {
    for await (const rows of duePages(tx, owned.output.id, tuning.batchRows)) {
      if (needsOneStatement) whole.push({ ...owned, rows });
      else tally.merge(await remove(run, [{ ...owned, rows }]));
    }
  }
  if (whole.length > 0) tally.merge(await remove(run, whole));
  return tally;
}

/** Removes the rows in one statement. `cured` counts the pending deletes, whether or not their rows still existed. */
async function remove(run: Run, pages: readonly Page[]): Promise<Tally> {
  const { tx } = run;
  const tally = new Tally();
  const counts = await removeRows(
    run,
    pages.map(({ output, rows }) => ({ output, keys: keysOf(rows) })),
  );
  for (const [at, { twin, output, rows }] of pages.entries()) {
    const { softDelete, ownsRows } = output.layout;
    // A soft-deleted row stays listed, so that it is found again if its key comes back.
    await (softDelete ? setState(tx, output.id, rows, { state: 'foreign' }) : dropPendingDeletes(tx, rows));
    // A soft-deleted row's children stay valid, but are read again in case they match a live row instead.
    if (softDelete && output.foundBy.length > 0)
      await noteRematched(
        tx,
        output,
        rows.map(({ targetKey }) => targetKey),
      );
    tally.add(twin, { [ownsRows ? 'deleted' : 'updated']: counts[at] ?? 0, cured: rows.length });
  }
  return tally;
}

/** Removes rows by key, checks that they are gone, and wakes the rows waiting for them. Returns counts by output. */
export async function removeRows(run: Run, touched: readonly Touched[]): Promise<number[]> {
  const { tx } = run;
  for (const { output, keys } of touched.filter((one) => one.output.layout.table.mayHideRows)) {
    const { table, key } = output.layout;
    // A row that a policy hides cannot be told from one that is gone already.
    const hits = await findRows(tx, { table, by: key, returns: key }, keys);
    if (hits.some((found) => found.length === 0)) throw skippedWrite(output.label);
  }
  const counts = await withCompanions(run, touched, () =>
    changeRows(
      tx,
      touched.map(({ output, keys }) => removal(output.layout, keys)),
    ),
  );
  for (const [at, { output, keys }] of touched.entries()) {
    const { layout, label, normalise, columnWriters } = output;
    const isSure = counts[at] === keys.length && !layout.table.hasRules;
    if (!isSure && (await findRemovable(tx, layout, layout.table, keys)).size > 0) throw skippedWrite(label);
    await run.setAside.wake(output, () => keys.map(normalise));
    if (columnWriters.length > 0) await rereadHolders(tx, columnWriters, keys.map(normalise));
  }
  return counts;
}

export async function findBlocked(run: Run, twins: readonly TwinPlan[]): Promise<Owned[]> {
  const all = childrenFirst(twins);
  const ids = await blockedOutputs(
    run.tx,
    all.map(({ output }) => output.id),
  );
  return all.filter(({ output }) => ids.has(output.id));
}

export async function parkBlockedRows(run: Run, blocked: readonly Owned[]): Promise<void> {
  for (const { twin, output } of blocked) {
    for await (const page of parkBlocked(run.tx, output.id, run.tuning.batchRows)) {
      const failures = page.map(({ sourceKey, by }) => ({
        sourceKey,
        spelledKey: null,
        wait: { table: by, name: null },
        problem: {
          code: 'STILL_REFERENCED',
          message: `The row cannot leave ${output.label}: ${by ? `${by} still refers to it` : 'a constraint, trigger, rule or policy forbids it'}.`,
          remedy: by
            ? `Remove those rows of ${by} or its foreign key, or give the twin deletes: 'soft'.`
            : "Let it pass the deletes of the user of TARGET_URL, or give the twin deletes: 'soft'.",
        } as const,
      }));
      await run.setAside.park(twin, failures);
      if (failures[0]) await assertMayPark(run, twin, failures[0].problem, 0);
    }
  }
}
