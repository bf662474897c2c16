import { unpackKey } from '../../state/keys.js';
import {
  blockPendingDeletes,
  dropPendingDeletes,
  duePages,
  type PendingDelete,
  parkBlocked,
  reopenPendingDeletes,
  spareClaimed,
} from '../../state/pending-deletes.js';
import { blockReferenced, noteRematched } from '../../state/links.js';
import { park } from '../../state/parked.js';
import { referringTable } from '../../target/errors.js';
import { clearColumns, removeRows } from '../../target/rows.js';
import { isRespellable } from '../apply/identity.js';
import { withCompanions } from '../apply/companions.js';
import { isolate } from '../apply/bisect.js';
import type { OutputPlan, TwinPlan } from '../../plan/types.js';
import { blaming, type Run } from '../run.js';
import { announce } from '../apply/write.js';

interface Owned {
  readonly twin: TwinPlan;
  readonly output: OutputPlan;
}

export interface Swept {
  readonly removed: number;
  /** The outputs in which rows are still referred to. */
  readonly blocked: readonly Owned[];
}

export interface SweepMode {
  /** First empty the references that form cycles. Only for an attempt that is undone if a row stays. */
  readonly untie?: boolean;
  /** Sees an output just before its rows are removed, and may throw. */
  readonly guard?: (twin: TwinPlan, output: OutputPlan) => Promise<void>;
}

const keysOf = (pendingDeletes: readonly PendingDelete[]): string[][] =>
  pendingDeletes.map(({ targetKey }) => unpackKey(targetKey));

/** Removes the rows that are leaving, children first, unless another source row has taken them over. */
export async function sweep(run: Run, twins: readonly TwinPlan[], mode: SweepMode = {}): Promise<Swept> {
  const all = twins.flatMap((twin) => twin.outputs.map((output) => ({ twin, output }))).reverse();
  const ids = await reopenPendingDeletes(
    run.tx,
    all.map(({ output }) => output.id),
  );
  const due = all.filter(({ output }) => ids.has(output.id));
  for (const { twin, output } of due) {
    run.noteRequeued(
      await spareClaimed(
        run.tx,
        output.id,
        output.layout,
        output.coOwners.map(({ id }) => id),
      ),
    );
    await mode.guard?.(twin, output);
  }
  const blocked = await blockAllReferenced(run, due);
  if (mode.untie) for (const { output } of due) await emptyCycles(run, output);

  let removed = 0;
  for (const owned of due) {
    for await (const page of duePages(run.tx, owned.output.id, run.tuning.batchRows)) {
      const gone = await blaming(owned.twin, () => removePage(run, owned, page, mode));
      removed += gone;
      if (gone < page.length) blocked.add(owned);
    }
  }
  return { removed, blocked: [...blocked] };
}

/** A row that stays holds its own parents in turn, so this goes round until nothing more is blocked. */
async function blockAllReferenced(run: Run, due: readonly Owned[]): Promise<Set<Owned>> {
  const blocked = new Set<Owned>();
  for (let found = true; found;) {
    found = false;
    for (const owned of due.filter(({ output }) => !output.layout.softDelete)) {
      for (const link of owned.output.links) {
        if ((await blockReferenced(run.tx, owned.output, link)) === 0) continue;
        blocked.add(owned);
        found = true;
      }
    }
  }
  return blocked;
}

async function emptyCycles({ tx, tuning }: Run, { id, layout, references }: OutputPlan): Promise<void> {
  const places = references.flatMap(({ cyclic, at }) => (cyclic ? at : []));
  const columns = layout.columns.filter(({ nullable }, at) => nullable && places.includes(at));
  if (layout.softDelete || columns.length === 0) return;
  for await (const page of duePages(tx, id, tuning.batchRows))
    await clearColumns(tx, layout, columns, keysOf(page));
}

async function removePage(
  run: Run,
  { twin, output }: Owned,
  page: readonly PendingDelete[],
  mode: SweepMode,
): Promise<number> {
  const { tx } = run;
  const remove = async (pendingDeletes: readonly PendingDelete[]): Promise<void> => {
    const keys = keysOf(pendingDeletes);
    const rows = await tx.attempt(() =>
      withCompanions(run, output, keys, () => removeRows(tx, output.layout, keys)),
    );
    const { softDelete, watched } = output.layout;
    await dropPendingDeletes(
      tx,
      output.id,
      pendingDeletes,
      softDelete !== undefined && isRespellable(output),
    );
    // Its children stay valid, but a live row may match them now.
    if (softDelete && watched.length > 0)
      await noteRematched(
        tx,
        output.id,
        output.links,
        pendingDeletes.map(({ targetKey }) => targetKey),
      );
    await announce(run, output, pendingDeletes);
    run.count(twin, output.layout.ownsRows ? { deleted: rows } : { updated: rows });
  };
  const refused = await isolate(page, remove);
  if (mode.untie && refused[0] && output.references.some(({ cyclic }) => cyclic)) throw refused[0].error;
  for (const { row, error } of refused)
    await blockPendingDeletes(tx, output.id, [row], referringTable(error) ?? '');
  return page.length - refused.length;
}

export async function parkBlockedRows(run: Run, { blocked }: Swept): Promise<void> {
  for (const { twin, output } of blocked) {
    for await (const page of parkBlocked(run.tx, output.id, run.tuning.batchRows)) {
      const failures = page.map(({ sourceKey, by }) => ({
        sourceKey,
        spelledKey: null,
        wait: by ? { table: by, normalisedKey: null } : undefined,
        problem: {
          code: 'STILL_REFERENCED',
          message: `The row cannot leave ${output.label}: ${by ? `${by} still refers to it` : 'a constraint or a trigger forbids it'}.`,
          remedy: "Remove what refers to it, or give the twin deletes: 'soft'.",
        } as const,
      }));
      await park(run.tx, twin.id, failures);
      if (failures[0]) run.reject(twin, failures[0].problem, 0);
    }
  }
}
