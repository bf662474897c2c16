import type { KeyRange, RowBatch } from '../source/types.js';
import { unpackKey } from '../state/keys.js';
import { findEntries } from '../state/key-map.js';
import { recordedKeys, unsettledKeys } from '../state/survey.js';
import type { Transaction } from '../target/transaction.js';
import { compareBatch, type Verdict } from './compare.js';
import { Balance, hashText } from './hashes.js';
import { SameBytes } from './same-bytes.js';
import { chunks, inParallel, readingTarget, type Subject } from './subject.js';

export interface PassHandlers {
  /** Called for each batch, within the range's transaction. When it is absent, only keys are read. */
  readonly onBatch?: (
    tx: Transaction,
    verdicts: readonly Verdict[],
    rowsRead: number,
  ) => Promise<void> | void;
  /** Called with no connection held. */
  readonly afterRange?: () => Promise<void>;
  /** Called, with no connection held, for keys that are in the key map but not in the source. */
  readonly onAbsent?: (keys: readonly string[]) => Promise<void> | void;
}

/** Reads all of a twin's source rows, ranges in parallel, and then finds the keys that only the key map has. */
export async function passOver(subject: Subject, handlers: PassHandlers): Promise<void> {
  const { twin, pipeline } = subject;
  const balance = new Balance(twin.selection.relation.estimatedRows);
  if (twin.keyIsDeclared) await twin.source.assertKeyIsUnique(twin.selection);
  const ranges = await twin.source.cutRanges(twin.selection, pipeline.tuning.rangeRows);
  let rowsRead = 0;
  const count = (rows: number): void => subject.onPass?.(subject, (rowsRead += rows));
  await inParallel(ranges, pipeline.tuning.concurrency, async (range) => {
    await passOverRange(subject, range, balance, handlers, count);
    await handlers.afterRange?.();
  }).finally(() => subject.onPass?.(subject, 'over'));
  if (!handlers.onAbsent || subject.recorded.length === 0) return;
  await eachRecordedKey(subject, (key) => balance.add(hashText(key), -1));
  for (const isInSlice of balance.slices()) {
    const candidates: string[] = [];
    await eachRecordedKey(subject, (key) => isInSlice(hashText(key)) && candidates.push(key));
    await handlers.onAbsent(await absentAmong(subject, candidates));
  }
}

function passOverRange(
  subject: Subject,
  range: KeyRange,
  balance: Balance,
  { onBatch }: PassHandlers,
  count: (rows: number) => void,
): Promise<void> {
  const { twin } = subject;
  return readingTarget(subject, async (tx) => {
    const selection = onBatch ? twin.selection : { ...twin.selection, others: [] };
    const sameBytes = onBatch && SameBytes.open(subject);
    const compare = async (batch: RowBatch): Promise<{ verdicts: Verdict[]; recorded: Iterable<string> }> => {
      if (!onBatch)
        return { verdicts: [], recorded: await recordedAmong(tx, subject, batch.rows().map(twin.keyOf)) };
      const equal = await sameBytes?.prove(tx, batch);
      return equal ? { verdicts: [], recorded: equal.map(String) } : compareBatch(tx, subject, batch.rows());
    };
    for await (const batch of twin.source.readRange(selection, range)) {
      const { verdicts, recorded } = await compare(batch);
      for (const key of recorded) balance.add(hashText(key), 1);
      await onBatch?.(tx, verdicts, batch.raw.count);
      count(batch.raw.count);
    }
  });
}

async function recordedAmong(
  tx: Transaction,
  { recorded }: Subject,
  keys: readonly string[],
): Promise<Set<string>> {
  const found = new Set<string>();
  for (const { id } of recorded)
    for (const { sourceKey } of await findEntries(tx, id, keys)) found.add(sourceKey);
  return found;
}

function eachRecordedKey(subject: Subject, visit: (key: string) => unknown): Promise<void> {
  const outputs = subject.recorded.map(({ id }) => id);
  return readingTarget(subject, async (tx) => {
    for await (const keys of recordedKeys(tx, outputs, subject.pipeline.tuning.batchRows))
      keys.forEach(visit);
  });
}

async function absentAmong(subject: Subject, keys: readonly string[]): Promise<string[]> {
  const { source, selection, keyOf } = subject.twin;
  const absent = new Set(keys);
  for (const some of chunks(keys, subject.pipeline.tuning.rangeRows)) {
    await source.withSession(async (session) => {
      for await (const rows of session.readKeys({ ...selection, others: [] }, some.map(unpackKey)))
        for (const row of rows) absent.delete(keyOf(row));
    }, selection);
  }
  return [...absent];
}

/** The keys that are parked, marked to be read again, or pending deletes. A pass over the source may miss them. */
export function unsettledKeysOf(subject: Subject): Promise<string[]> {
  if (subject.recorded.length === 0) return Promise.resolve([]);
  return readingTarget(subject, async (tx) => {
    const pages: string[][] = [];
    for await (const keys of unsettledKeys(
      tx,
      subject.twin.id,
      subject.format,
      subject.pipeline.tuning.batchRows,
    ))
      pages.push(keys);
    return pages.flat();
  });
}
