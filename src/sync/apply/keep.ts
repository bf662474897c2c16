import type { SourceRow } from '../../common/values.js';
import { namesOf } from '../../plan/row-names.js';
import type { OutputPlan, TwinPlan } from '../../plan/types.js';
import { noteRematched } from '../../state/links.js';
import type { Wait } from '../../state/parked.js';
import { handOver } from '../../state/pending-deletes.js';
import type { Cell, Cells } from '../../target/sql.js';
import type { Run } from '../run.js';
import { bisect, isRowError } from './bisect.js';
import {
  entryFor,
  findNewcomers,
  findProspects,
  followsRenames,
  hasOtherKey,
  letGo,
  type Newcomer,
  record,
} from './identity.js';
import type { Failed, Share } from './map.js';
import { type Filling, fillReferences } from './references.js';
import { findSuccessions } from './successions.js';

/** Gives undefined where the mapping refuses the row. */
function orRefused<Result>(map: () => Result): Result | undefined {
  try {
    return map();
  } catch (error) {
    if (isRowError(error)) return undefined;
    throw error;
  }
}

/**
 * Maps as much as possible of rows that may be unwritable, leaving the other cells NULL. Only references that are part
 * of the key are resolved. A row that does not belong to the output gives null.
 */
export async function knownCells(
  { tx }: Run,
  output: OutputPlan,
  rows: readonly SourceRow[],
  filling: Filling = { create: false },
): Promise<(Cells | null)[]> {
  const { layout, references } = output;
  const blank = layout.columns.map((): Cell => null);
  const shares = rows.map((row): (Share & { cells: Cell[] }) | null => {
    const [whole, key] = [orRefused(() => output.map(row)), orRefused(() => output.mapKey(row))];
    if (key === null) return null;
    const cells = whole ?? blank.map((_, at) => key?.[at] ?? null);
    const isNeeded = (at: number): boolean => at < layout.key.length && cells[at] === null;
    return {
      cells,
      matches: references.map(
        ({ at, match }) => (key && at.some(isNeeded) && orRefused(() => match(row))) || null,
      ),
    };
  });
  const open = shares.flatMap((share) => (share?.matches.some(Boolean) ? share : []));
  await bisect(open, async (some) => {
    const fill = (): ReturnType<typeof fillReferences> => fillReferences(tx, output, some, filling);
    const filled = await (filling.create ? tx.attempt(fill) : tx.rehearse(fill));
    some.forEach((share, at) => (share.cells = filled.rows[at] ?? share.cells));
  });
  return shares.map((share) => share?.cells ?? null);
}

export interface Kept {
  /** How many of the rows have another key than they had. */
  readonly keysChanged: number;
  /** For each row, the names under which others may be waiting for it. */
  readonly gives: readonly Wait[][];
}

/**
 * Updates the key map for source rows that could not be written. Each releases its old key if that changed, and keeps
 * its target row from being deleted or moved, so that its last good version stays.
 */
export async function keepRows(
  run: Run,
  twin: TwinPlan,
  failed: readonly Failed[],
  mayMove = false,
): Promise<Kept> {
  const gives = failed.map((): Wait[] => []);
  const changed = new Set<string>();
  for (const output of twin.outputs) {
    const known = await knownCells(
      run,
      output,
      failed.map(({ row }) => row),
    );
    const keyed = failed.flatMap(({ key }, at) => {
      const cells = known[at];
      if (!cells) return [];
      gives[at]?.push(...namesOf(output, key, cells).map((name) => ({ table: output.label, name })));
      return cells.slice(0, output.layout.key.length).includes(null) ? [] : { key, cells };
    });
    if (keyed.length === 0) continue;
    const unrecorded = await findNewcomers(
      run.tx,
      output,
      keyed.map(({ key, cells }) => entryFor(output, key, cells)),
    );
    const newcomers = unrecorded.filter((one) => one.oldNormalisedKey === null || hasOtherKey(one));
    if (newcomers.length === 0) continue;
    for (const { sourceKey } of newcomers.filter(hasOtherKey)) changed.add(sourceKey);
    await letGo(run, twin, output, newcomers);
    const prospects = await findProspects(run.tx, output, newcomers);
    const kept = newcomers.flatMap((entry, at) => {
      const { isTaken, withKey, former } = prospects[at] ?? {};
      return isTaken || !withKey || withKey.isForeign
        ? []
        : { entry: { ...entry, targetKey: withKey.targetKey }, took: withKey, former };
    });
    if (kept.length > 0) await record(run, output, kept);
    if (!mayMove || !followsRenames(twin, output)) continue;
    const rowless = newcomers.filter((_, at) => !(prospects[at]?.withKey ?? prospects[at]?.former));
    await keepPredecessors(
      run,
      output,
      keyed.map(({ cells }) => cells),
      rowless,
    );
  }
  return { keysChanged: changed.size, gives };
}

async function keepPredecessors(
  { tx }: Run,
  output: OutputPlan,
  rows: readonly Cells[],
  newcomers: readonly Newcomer[],
): Promise<void> {
  // One value that Postgres refuses would fail the search for every row, so the rows are bisected.
  await bisect(newcomers, (some) =>
    tx.attempt(async () => {
      const successions = [...(await findSuccessions(tx, output, rows, some, []))];
      if (successions.length === 0) return;
      await handOver(
        tx,
        output.id,
        successions.map(([{ sourceKey }, row]) => ({ ...row, sourceKey })),
      );
      await noteRematched(
        tx,
        output,
        successions.map(([, { targetKey }]) => targetKey),
      );
    }),
  );
}
