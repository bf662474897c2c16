import { TwinsyncError } from '../../common/errors.js';
import type { OutputPlan, TwinPlan } from '../../plan/types.js';
import { forgetOutput } from '../../state/key-map.js';
import { isReadable, packKey, unpackKey } from '../../state/keys.js';
import { areReferredTo } from '../../state/links.js';
import { unparkAll } from '../../state/parked.js';
import {
  addPendingDeletes,
  allPendingDeletes,
  distrustSourceKeys,
  forgetSourceKeys,
  type PendingDelete,
  releaseAll,
} from '../../state/pending-deletes.js';
import { dropRereads } from '../../state/rereads.js';
import { forgetRewrites } from '../../state/rewrites.js';
import { partOf } from '../../state/synced-with.js';
import { findRows } from '../../target/find.js';
import { changeRows, type KeyedTable, removal, setting } from '../../target/rows.js';
import type { Cells } from '../../target/sql.js';
import { isRowError } from '../apply/bisect.js';
import { knownCells } from '../apply/keep.js';
import { assertNoMassDelete } from '../guards.js';
import type { Run } from '../run.js';
import type { Restart } from './decide.js';

/**
 * Readies a twin's key map for the scan that a decision calls for. Where keys are in doubt, every row becomes a pending
 * delete, and stays only if the scan brings a source row that may take it over.
 */
export async function carryOver(run: Run, twin: TwinPlan, restart: Restart): Promise<void> {
  const { tx } = run;
  const isBroken = restart.action === 'matchAgain';
  for (const output of twin.outputs) {
    const change = restart.outputs[partOf(twin.name, output.spec.name)] ?? { is: 'new' };
    if (change.is === 'new' || change.is === 'lost') await forgetOutput(tx, output.id);
    else await forgetRewrites(tx, output.id);
    if (!isBroken && change.is !== 'rekeyed') continue;
    const byKeyAlone = isBroken || !output.canMove || twin.spec.renames === false;
    await releaseAll(tx, output.id, byKeyAlone ? 'unmatched' : 'rekeyed');
    if (byKeyAlone) await distrustSourceKeys(tx, [output.id]);
    if (restart.sourceKeysAreVoid) await forgetSourceKeys(tx, output.id);
    if (change.is === 'rekeyed') await nameByNewKey(run, twin, output, change.formerKey, !isBroken);
  }
  if (!restart.sourceKeysAreVoid) return;
  await unparkAll(tx, twin.id);
  await dropRereads(tx, twin.id);
}

/** Replaces each pending delete's key with the values that its row has in the new key's columns. */
async function nameByNewKey(
  run: Run,
  twin: TwinPlan,
  output: OutputPlan,
  formerKey: readonly string[],
  trustsSourceKeys: boolean,
): Promise<void> {
  const { tx } = run;
  const { table, key } = output.layout;
  const former = {
    table,
    key: formerKey.flatMap((name) => table.columns.filter((column) => column.name === name)),
  };
  const keysOf = async (rows: readonly PendingDelete[]): Promise<(Cells | undefined)[]> => {
    const wanted = rows.map(({ targetKey }) => unpackKey(targetKey));
    return (await findRows(tx, { table, by: former.key, returns: key }, wanted)).map(([found]) => found);
  };
  let [before, removed] = [0, 0];
  // The cursor reads a snapshot, so it does not see the pending deletes that this loop drops and adds.
  for await (const page of allPendingDeletes(tx, output.id, run.tuning.batchRows)) {
    if (before === 0) await forgetOutput(tx, output.id);
    before += page.length;
    let keys = await keysOf(page);
    const unfilled = page.flatMap((row, at) =>
      !row.isForeign && keys[at]?.includes(null) ? [{ ...row, has: keys[at] }] : [],
    );
    if (unfilled.length > 0) {
      if (!trustsSourceKeys) throw keyIsNull(output);
      removed += await fillKeys(run, twin, output, former, unfilled);
      keys = await keysOf(page);
    }
    const renamed = page.flatMap((row, at) => {
      const cells = keys[at];
      if (!cells || cells.includes(null)) return [];
      return { ...row, targetKey: packKey(cells as string[]), normalisedKey: output.normalise(cells) };
    });
    await addPendingDeletes(tx, output.id, renamed);
  }
  await assertNoMassDelete(run, twin, output.label, before, removed);
}

/** A key column that has just been added is NULL, so it gets its values from the source. Gives the rows removed. */
async function fillKeys(
  run: Run,
  twin: TwinPlan,
  output: OutputPlan,
  former: KeyedTable,
  rows: readonly (PendingDelete & { readonly has: Cells })[],
): Promise<number> {
  const { layout } = output;
  const sourceKeys = rows.flatMap(({ sourceKey }) =>
    sourceKey !== null && isReadable(sourceKey) ? sourceKey : [],
  );
  const wanted = new Map<string, Cells | 'unknown'>();
  await twin.source.withSession(async (session) => {
    for await (const batch of session.readKeys(twin.selection, sourceKeys.map(unpackKey))) {
      for (const [at, cells] of (await knownCells(run, output, batch, { create: true })).entries()) {
        const key = cells?.slice(0, layout.key.length);
        if (key) wanted.set(twin.keyOf(batch[at] ?? []), key.includes(null) ? 'unknown' : key);
      }
    }
  }, twin.selection);
  const [filled, gone]: [Cells[], Cells[]] = [[], []];
  for (const { sourceKey, targetKey, has } of rows) {
    const key = wanted.get(sourceKey ?? '');
    if (key === 'unknown') throw keyIsNull(output);
    if (key)
      filled.push([...unpackKey(targetKey), ...key.map((cell, at) => (has[at] === null ? cell : null))]);
    else gone.push(unpackKey(targetKey));
  }
  try {
    if (filled.length > 0) await changeRows(run.tx, [setting(former, layout.key, filled)]);
    if (gone.length === 0) return 0;
    // Synced rows may refer to the rows to be removed, and a cascade would silently delete them too.
    if (
      await areReferredTo(
        run.tx,
        { id: output.id, layout: former },
        output.links,
        gone.map((key) => packKey(key as string[])),
      )
    )
      throw keyIsNull(output);
    // A row without a key can be neither kept nor reported in an event.
    if (output.eventFields || output.spec.keepsDeleted) throw keyIsNull(output);
    const [deleted = 0] = await changeRows(run.tx, [removal({ ...layout, key: former.key }, gone)]);
    run.tally.add(twin, { deleted });
    return deleted;
  } catch (error) {
    throw isRowError(error) ? keyIsNull(output) : error;
  }
}

function keyIsNull({ label, layout }: OutputPlan): TwinsyncError {
  return new TwinsyncError(
    'TARGET_MISMATCH',
    `Some synced rows of ${label} have NULL in the new key (${layout.key.map(({ name }) => name).join(', ')}), and the source cannot supply it.`,
    'Set those columns to any value that keeps the rows apart. The sync then corrects or removes the rows.',
  );
}
