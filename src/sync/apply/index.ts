import { reactionTo, TwinsyncError } from '../../common/errors.js';
import type { SourceRow } from '../../common/values.js';
import type { TwinPlan } from '../../plan/types.js';
import type { ChangeBatch, SourceSession } from '../../source/types.js';
import { addCounts, batchCounts, type Counts } from '../../state/counters.js';
import { isReadable, unpackKey } from '../../state/keys.js';
import type { Wait } from '../../state/parked.js';
import { brokenForeignKey, dependsOnOtherRows, sqlStateOf } from '../../target/errors.js';
import { labelOf } from '../../target/sql.js';
import { assertMayPark } from '../guards.js';
import type { Run } from '../run.js';
import type { Waiting } from '../set-aside.js';
import { bisect } from './bisect.js';
import { keepRows } from './keep.js';
import { type Failed, type Item, mapRows, Rejection } from './map.js';
import { withdraw, type WriteMode, writeItems } from './write.js';

// A batch goes through four stages: map, references, identity, write. Each rejects the rows that it knows will fail.
// Any other bad row makes Postgres refuse the whole batch, which is then halved until that row is isolated.

export interface Outcome {
  readonly counts: Counts;
  readonly failed: readonly Failed[];
}

/** Writes the items that can be written, and returns the others. Counting and parking are left to the caller. */
export async function tryItems(
  run: Run,
  twin: TwinPlan,
  items: readonly Item[],
  mode: WriteMode,
): Promise<Outcome> {
  const counts: Counts = {};
  const rejected = new Map<string, Failed>();
  const write = async (some: readonly Item[], how: WriteMode): Promise<void> => {
    const batch = rejected.size > 0 ? some.filter(({ key }) => !rejected.has(key)) : some;
    if (batch.length === 0) return;
    try {
      addCounts(counts, await run.tx.attempt(() => writeItems(run, twin, batch, how)));
    } catch (error) {
      if (error instanceof Rejection) {
        for (const failed of error.failed) rejected.set(failed.key, failed);
        return write(batch, how);
      }
      // COPY is only a short cut, so a batch that it fails on is tried again with ordinary statements.
      if (how.copy?.length && error instanceof TwinsyncError && reactionTo(error) !== 'retry')
        return write(batch, { ...how, copy: [] });
      if (sqlStateOf(error) === '23505' && how.findsCollisions === undefined)
        return write(batch, { ...how, findsCollisions: true });
      throw error;
    }
  };
  const refused = await bisect(items, (some) => write(some, some === items ? mode : { ...mode, copy: [] }));
  for (const { row, error } of refused) {
    if (!rejected.has(row.key)) rejected.set(row.key, { ...row, problem: error, wait: waitFor(twin, error) });
  }
  return { counts, failed: [...rejected.values()] };
}

function waitFor({ outputs }: TwinPlan, error: TwinsyncError): Wait | undefined {
  if (!dependsOnOtherRows(error)) return undefined;
  const { table, name } = brokenForeignKey(error) ?? {};
  const key = outputs
    .find(({ label }) => label === table)
    ?.layout.table.foreignKeys.find((one) => one.name === name);
  return { table: key ? labelOf(key.parent) : '', name: null };
}

export interface ApplyMode extends WriteMode {
  /** True if the rows come straight from a feed or a scan. Only such rows are counted as read. */
  readonly isFresh?: boolean;
  readonly origins?: ChangeBatch['origins'];
}

/** Maps and writes rows, and sets aside those that fail. Gives the number that went through. */
export async function applyRows(
  run: Run,
  twin: TwinPlan,
  rows: readonly SourceRow[],
  mode: ApplyMode,
): Promise<number> {
  const started = performance.now();
  // Resets the count of repaired values, which retries of other rows may have raised.
  twin.takeRepairs();
  const { items, failed: unmapped } = mapRows(twin, rows, run.tuning.maxRowBytes);
  if (mode.isFresh) run.tally.add(twin, { read: rows.length, repaired: twin.takeRepairs() });
  const { counts, failed: unwritten } = await tryItems(run, twin, items, mode);
  run.tally.add(twin, counts);
  await run.setAside.clear(twin, keysWithout(items, unwritten));
  const failed = [...unmapped, ...unwritten];
  if (failed.length > 0) await setAsideFailed(run, twin, failed, mode);
  if (mode.isFresh && rows.length > 0) run.tally.add(twin, batchCounts((performance.now() - started) / 1000));
  return rows.length - failed.length;
}

export function keysWithout(items: readonly Item[], failed: readonly Failed[]): string[] {
  const failedKeys = new Set(failed.map(({ key }) => key));
  return items.flatMap(({ key }) => (failedKeys.has(key) ? [] : key));
}

async function setAsideFailed(
  run: Run,
  twin: TwinPlan,
  failed: readonly Failed[],
  { origins, mayMove }: ApplyMode,
): Promise<void> {
  const { keysChanged, gives } = await keepRows(run, twin, failed, mayMove);
  run.tally.add(twin, { keysChanged });
  const isWaiting = (row: Failed): row is Waiting => row.wait !== undefined;
  await run.setAside.list(
    twin,
    failed.flatMap((one, at) =>
      isWaiting(one)
        ? { ...one, gives: gives[at] ?? [], transaction: origins?.get(one.row)?.transaction }
        : [],
    ),
  );
  const hopeless = failed.flatMap((row, at) => (isWaiting(row) ? [] : { ...row, gives: gives[at] }));
  if (hopeless[0])
    await assertMayPark(run, twin, hopeless[0].problem, (await run.setAside.park(twin, hopeless)).size);
}

export async function applyDeletes(
  run: Run,
  twin: TwinPlan,
  sourceKeys: readonly string[],
  transactions?: ReadonlyMap<string, string>,
): Promise<void> {
  for (const output of twin.outputs) await withdraw(run, output, sourceKeys, 'deleted', transactions);
  await run.setAside.clear(twin, sourceKeys);
}

/** Releases the target rows of keys that the feed reports as inserted, since those rows belong to earlier records. */
export async function applyInsertions(
  run: Run,
  twin: TwinPlan,
  { rows, origins }: ChangeBatch,
): Promise<void> {
  const sourceKeys = rows.filter((row) => origins?.get(row)?.inserted).map(twin.keyOf);
  for (const output of twin.outputs) await withdraw(run, output, sourceKeys, 'unmatched');
}

export async function applyChanges(run: Run, twin: TwinPlan, batch: ChangeBatch): Promise<void> {
  const { rows, deletedKeys, origins } = batch;
  const transactions = new Map(
    deletedKeys.map((key) => [twin.keyOf(key), origins?.get(key)?.transaction ?? '']),
  );
  await applyDeletes(run, twin, [...transactions.keys()], transactions);
  await applyInsertions(run, twin, batch);
  if (rows.length > 0) await applyRows(run, twin, rows, { origins, isFresh: true });
}

/** Reads these keys from the source and applies their rows, or their deletion, so a retry never writes an old value. */
export async function applyKeys(
  run: Run,
  twin: TwinPlan,
  session: SourceSession,
  sourceKeys: readonly string[],
  mode: WriteMode,
): Promise<void> {
  const absent = new Set(sourceKeys);
  run.tally.add(twin, { reread: sourceKeys.length });
  for await (const rows of session.readKeys(twin.selection, sourceKeys.filter(isReadable).map(unpackKey))) {
    for (const row of rows) absent.delete(twin.keyOf(row));
    await applyRows(run, twin, rows, mode);
  }
  await applyDeletes(run, twin, [...absent]);
}
