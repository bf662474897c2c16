import { required } from '../../common/required.js';
import { addCounts, type Counts } from '../../state/counters.js';
import { addEntries, type Entry } from '../../state/key-map.js';
import { leave } from '../../state/pending-deletes.js';
import { noteRematched, requeueHolders } from '../../state/links.js';
import { ensurePartitions } from '../../target/partitions.js';
import { copyRows, upsertRows } from '../../target/rows.js';
import type { Cells } from '../../target/sql.js';
import { assertStillSole, claimKeys, entryFor, wake, yieldedKeys } from './identity.js';
import { withCompanions } from './companions.js';
import { type Item, Rejection } from './map.js';
import type { OutputPlan, TwinPlan } from '../../plan/types.js';
import { fillReferences, problemOf } from './references.js';
import type { Run } from '../run.js';

export interface WriteMode {
  /** Outputs whose tables were empty when the scan began. */
  readonly copy?: readonly string[];
  readonly lenient?: boolean;
}

/** Marks the rows of these source keys as leaving an output. They are removed when the window is swept. */
export async function withdraw(run: Run, output: OutputPlan, sourceKeys: readonly string[]): Promise<void> {
  if (sourceKeys.length === 0) return;
  const freed = await leave(run.tx, output.id, sourceKeys);
  if (freed.length > 0) await wake(run, output, freed);
}

/** Writes items to all of a twin's outputs. If it throws, the caller must undo what it wrote. */
export async function writeItems(
  run: Run,
  twin: TwinPlan,
  items: readonly Item[],
  mode: WriteMode,
): Promise<Counts> {
  const counts: Counts = {};
  const copies = (output: OutputPlan): boolean => mode.copy?.includes(output.spec.name) ?? false;
  for (const [at, output] of twin.outputs.entries()) {
    if (!copies(output))
      await withdraw(
        run,
        output,
        items.filter(({ shares }) => !shares[at]).map(({ key }) => key),
      );
  }
  for (const [at, output] of twin.outputs.entries()) {
    const own = items.filter(({ shares }) => shares[at]);
    if (own.length === 0) continue;
    const shares = own.map((item) => required(item.shares[at], 'a share'));
    const { rows, unresolved } = await fillReferences(run.tx, output, shares, {
      create: true,
      lenient: mode.lenient,
    });
    if (unresolved.size > 0) {
      const failed = [...unresolved].map(([row, why]) => ({
        ...required(own[row], 'an item'),
        problem: problemOf(why),
        wait: why.miss,
        curable: true,
      }));
      throw new Rejection(failed);
    }
    const entries = own.map(({ key }, row) => entryFor(output, key, rows[row] ?? []));
    await ensurePartitions(run.tx, output.layout, rows);
    run.written.add(output);
    addCounts(
      counts,
      await (copies(output) ? copy(run, output, rows, entries) : upsert(run, output, own, rows, entries)),
    );
  }
  return counts;
}

async function copy(
  run: Run,
  output: OutputPlan,
  rows: readonly Cells[],
  entries: readonly Entry[],
): Promise<Counts> {
  await withCompanions(run, output, rows, () => copyRows(run.tx, output.layout, rows));
  await addEntries(run.tx, output.id, entries);
  await announce(run, output, entries);
  return { inserted: rows.length };
}

async function upsert(
  run: Run,
  output: OutputPlan,
  items: readonly Item[],
  allRows: readonly Cells[],
  allEntries: readonly Entry[],
): Promise<Counts> {
  const claimed = await claimKeys(run, output, items, allEntries);
  const yielded = await yieldedKeys(
    run.tx,
    output,
    allEntries.map(({ normalisedKey }) => normalisedKey),
  );
  const rows = allRows.filter((_, at) => !yielded.has(allEntries[at]?.normalisedKey ?? ''));
  const entries = allEntries.filter(({ normalisedKey }) => !yielded.has(normalisedKey));
  if (rows.length === 0) return {};
  const movers = new Set(
    claimed.flatMap(({ normalisedKey, movedFrom }) => (movedFrom === undefined ? [] : [normalisedKey])),
  );
  const moved =
    movers.size > 0
      ? entries.flatMap(({ normalisedKey }, at) => (movers.has(normalisedKey) ? [at] : []))
      : [];
  const written = await withCompanions(run, output, rows, () =>
    upsertRows(run.tx, output.layout, rows, moved),
  );
  if (written.absent.length > 0) throw ownerMissing(output, items, entries, written.absent);
  if (claimed.length > written.inserted) await assertStillSole(run, output, claimed);
  await noteRematched(
    run.tx,
    output.id,
    output.links,
    written.rematched.flatMap((at) => entries[at]?.targetKey ?? []),
  );
  if (claimed.length + written.inserted + written.updated > 0) await announce(run, output, claimed);
  return { inserted: written.inserted, updated: written.updated };
}

/** Tells those who wait for these rows, or fill columns in them, that they have come or gone. */
export async function announce(
  run: Run,
  output: OutputPlan,
  rows: readonly { normalisedKey: string }[],
): Promise<void> {
  if (!run.awaited.has(output.label) && output.columnWriters.length === 0) return;
  const normalisedKeys = rows.map(({ normalisedKey }) => normalisedKey);
  await wake(run, output, normalisedKeys);
  if (output.columnWriters.length > 0)
    run.noteRequeued(
      await requeueHolders(
        run.tx,
        output.columnWriters.map(({ id }) => id),
        normalisedKeys,
      ),
    );
}

function ownerMissing(
  output: OutputPlan,
  items: readonly Item[],
  entries: readonly Entry[],
  absent: readonly number[],
): Rejection {
  const problem = {
    code: 'PARENT_MISSING',
    message: `${output.spec.name} fills columns of a row that ${output.label} does not have.`,
    remedy: 'It is written when that row arrives.',
  } as const;
  return new Rejection(
    absent.map((at) => ({
      ...required(items[at], 'an item'),
      problem,
      curable: true,
      wait: { table: output.label, normalisedKey: entries[at]?.normalisedKey ?? null },
    })),
  );
}
