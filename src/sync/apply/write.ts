import { type Problem, TwinsyncError } from '../../common/errors.js';
import { required } from '../../common/required.js';
import { namesOf } from '../../plan/row-names.js';
import type { OutputPlan, TwinPlan } from '../../plan/types.js';
import { addCounts, type Counts } from '../../state/counters.js';
import { addEntries, findHolders } from '../../state/key-map.js';
import { noteRematched } from '../../state/links.js';
import { type Cause, release } from '../../state/pending-deletes.js';
import { rereadHolders } from '../../state/rereads.js';
import type { TargetColumn } from '../../target/catalog.js';
import { findCollisions } from '../../target/collisions.js';
import { skippedWrite } from '../../target/errors.js';
import { ensurePartitions } from '../../target/partitions.js';
import { copyRows } from '../../target/rows.js';
import { type Cells, labelOf } from '../../target/sql.js';
import type { Transaction } from '../../target/transaction.js';
import { type Upserted, upsertRows } from '../../target/upsert.js';
import type { Run } from '../run.js';
import { withCompanions } from './companions.js';
import { competitors, entryFor, hasOtherKey, identify, type Identity, type Rows } from './identity.js';
import { type Item, reject } from './map.js';
import { type Filling, fillReferences, problemOf } from './references.js';

export interface WriteMode extends Omit<Filling, 'create'> {
  /** Outputs whose tables were empty when the scan began. */
  readonly copy?: readonly string[];
  /** Every source row has been seen, so rows may take other keys. */
  readonly mayMove?: boolean;
  /** Ask first who has the unique values that the rows need, so that each knows whom it waits for. */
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
    await withdraw(run, output, elsewhere, 'unmatched');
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

/** Rows that know their parents and their target rows. */
export interface Ready extends Rows {
  readonly output: OutputPlan;
  readonly identity: Identity;
  /** Columns that only an insert sets, and their cells for each row. */
  readonly reserved?: { readonly columns: readonly TargetColumn[]; readonly cells: readonly Cells[] };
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
  // A row may have found its parent under a key which that one has just given up.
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
      remedy: 'Correct the duplicate. If rows swap their values, the constraint must be DEFERRABLE.',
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
  await announce(run, output, batch, entries);
  return { inserted };
}

/** Writes the rows of several outputs in one statement, and holds what Postgres did against what was meant. */
export async function upsert(run: Run, batches: readonly Ready[]): Promise<Counts[]> {
  const own: Ready[] = [];
  for (const batch of batches) own.push(await withoutYielded(run.tx, batch));
  const upserts = own.map(({ output, rows, identity, reserved }) => ({
    layout: output.layout,
    rows: reserved ? rows.map((cells, at) => [...cells, ...(reserved.cells[at] ?? [])]) : rows,
    ...identity,
    reserved: reserved?.columns,
  }));
  const touched = own.map(({ output, rows }) => ({ output, keys: rows }));
  const results = await withCompanions(run, touched, () => upsertRows(run.tx, upserts));
  for (const [at, result] of results.entries()) await confirm(run, required(own[at], 'a batch'), result);
  return results.map(({ inserted, updated }) => ({ inserted, updated }));
}

async function confirm(run: Run, batch: Ready, result: Upserted): Promise<void> {
  const {
    output,
    items,
    entries,
    identity: { newcomers },
  } = batch;
  reject(items, result.absent, (at) => ({
    problem: ownerMissing(output),
    wait: { table: output.label, name: entries[at]?.normalisedKey ?? null },
  }));
  reject(items, result.occupied, () => ({ problem: notAdopted(output) }));
  reject(items, result.skipped, () => ({ problem: skippedWrite(output.label) }));
  // A parallel range may have recorded one of these keys, and committed, since the holders were looked up.
  if (newcomers.length > result.inserted) {
    const holders = await findHolders(
      run.tx,
      competitors(output),
      newcomers.map(({ normalisedKey }) => normalisedKey),
    );
    if (holders.length !== newcomers.length)
      throw new TwinsyncError(
        'TARGET_BUSY',
        `Two workers wrote the same key of ${output.label}.`,
        'It is tried again.',
      );
  }
  await noteRematched(
    run.tx,
    output,
    result.rematched.flatMap((at) => entries[at]?.targetKey ?? []),
  );
  // An insert that the key map did not expect brings back a row that somebody had deleted, without others' columns.
  const arrived = result.inserted > 0 && result.inserted !== newcomers.length ? entries : newcomers;
  if (newcomers.length + result.inserted + result.updated > 0) await announce(run, output, batch, arrived);
}

/** Wakes those who wait for these rows, and has their columns filled in the rows that are new. */
async function announce(
  run: Run,
  output: OutputPlan,
  { rows, entries }: Rows,
  arrived: Rows['entries'],
): Promise<void> {
  await run.setAside.wake(output, () =>
    entries.flatMap(({ sourceKey }, at) => namesOf(output, sourceKey, rows[at] ?? [])),
  );
  if (output.columnWriters.length > 0)
    await rereadHolders(
      run.tx,
      output.columnWriters,
      arrived.map(({ normalisedKey }) => normalisedKey),
    );
}

/** The mirror of a symmetric link leaves a row's values to the source row that states that very link. */
export async function yieldedKeys(
  tx: Transaction,
  output: OutputPlan,
  normalisedKeys: readonly string[],
): Promise<Set<string>> {
  const main = output.coOwners.find(({ spec }) => spec.name === output.spec.yieldsTo);
  const holders =
    main?.id && normalisedKeys.length > 0 ? await findHolders(tx, [main.id], normalisedKeys) : [];
  return new Set(holders.map(({ normalisedKey }) => normalisedKey));
}

async function withoutYielded(tx: Transaction, batch: Ready): Promise<Ready> {
  if (!batch.output.spec.yieldsTo) return batch;
  const yielded = await yieldedKeys(
    tx,
    batch.output,
    batch.entries.map(({ normalisedKey }) => normalisedKey),
  );
  const kept = batch.entries.flatMap(({ normalisedKey }, at) => (yielded.has(normalisedKey) ? [] : at));
  const pick = <Member>(list: readonly Member[]): Member[] => kept.map((at) => list[at] as Member);
  const strangers = batch.identity.strangers.map((at) => kept.indexOf(at)).filter((at) => at >= 0);
  return {
    ...batch,
    items: pick(batch.items),
    rows: pick(batch.rows),
    entries: pick(batch.entries),
    identity: { ...batch.identity, strangers },
  };
}

const ownerMissing = ({ spec, label }: OutputPlan): Problem => ({
  code: 'PARENT_MISSING',
  message: `${spec.name} fills columns of a row that ${label} does not have.`,
  remedy: 'It is written when that row arrives.',
});

export const notAdopted = ({ label }: OutputPlan): Problem => ({
  code: 'KEY_TAKEN',
  message: `${label} has a row with that key which twinsync did not write.`,
  remedy:
    'Give that row another key, or key the twin by a column that the target does not generate. To overwrite such rows, set adopt: true.',
});
