import type { Problem } from '../common/errors.js';
import type { SourceRow } from '../common/values.js';
import type { Selection, SourceSession } from '../source/types.js';
import { isReadable, unpackKey } from '../state/keys.js';
import { findEntries } from '../state/key-map.js';
import { findPendingDeletesOf } from '../state/survey.js';
import type { Transaction } from '../target/transaction.js';
import { bisect } from '../sync/apply/bisect.js';
import { type Item, mapRows } from '../sync/apply/map.js';
import { compareOutput, compareWithdrawn, type KeyedShare, type Mismatch } from './compare-output.js';
import type { Subject } from './subject.js';

/** A source key at which the two sides disagree. */
export interface Verdict {
  readonly key: string;
  /** Absent where the source has no such row. */
  readonly row: SourceRow | undefined;
  readonly mismatches: Mismatch[];
  /** Why the row cannot be written, in which case it has not been compared. */
  readonly refusal?: Problem;
  /** Whether an earlier state of a refused row was written. */
  readonly wasWritten?: boolean;
}

export interface Comparison {
  readonly verdicts: Verdict[];
  /** The source keys of the batch that have an entry in the key map. */
  readonly recorded: Set<string>;
}

/** Compares source rows, and keys that the source does not have, with every table of their twin. */
export async function compareBatch(
  tx: Transaction,
  subject: Subject,
  rows: readonly SourceRow[],
  absentKeys: readonly string[] = [],
): Promise<Comparison> {
  const { twin } = subject;
  const { items, failed } = mapRows(twin, rows, subject.pipeline.tuning.maxRowBytes);
  twin.takeRepairs();
  const recorded = new Set<string>();
  const found: Mismatch[][] = [];
  const unfit = await bisect(items, async (some) => {
    found.push(await tx.rehearse(() => compareItems(tx, subject, some, recorded)));
  });
  const refused = [...failed, ...unfit.map(({ row, error }) => ({ ...row, problem: error }))];
  for (const output of subject.recorded) {
    if (!output.spec.keepsDeleted)
      found.push(await compareWithdrawn(tx, subject, output, await findEntries(tx, output.id, absentKeys)));
    for (const { sourceKey } of await findEntries(
      tx,
      output.id,
      refused.map(({ key }) => key),
    ))
      recorded.add(sourceKey);
  }

  const verdicts = new Map<string, Verdict>();
  for (const { key, row, problem } of refused)
    verdicts.set(key, { key, row, mismatches: [], refusal: problem, wasWritten: recorded.has(key) });
  const mismatches = found.flat();
  const rowsByKey = new Map(mismatches.length > 0 ? items.map(({ key, row }) => [key, row]) : []);
  addMismatches(verdicts, mismatches, rowsByKey);
  return { verdicts: [...verdicts.values()], recorded };
}

function addMismatches(
  verdicts: Map<string, Verdict>,
  mismatches: readonly Mismatch[],
  rows: ReadonlyMap<string, SourceRow>,
): void {
  for (const mismatch of mismatches) {
    const key = mismatch.sourceKey;
    const verdict = verdicts.get(key) ?? { key, row: rows.get(key), mismatches: [] };
    verdict.mismatches.push(mismatch);
    verdicts.set(key, verdict);
  }
}

async function compareItems(
  tx: Transaction,
  subject: Subject,
  items: readonly Item[],
  recorded: Set<string>,
): Promise<Mismatch[]> {
  const found: Mismatch[][] = [];
  for (const [at, output] of subject.twin.outputs.entries()) {
    const own: KeyedShare[] = [];
    for (const { key, shares } of items) if (shares[at]) own.push({ sourceKey: key, share: shares[at] });
    const { mismatches, unrecorded, unplaced } = await compareOutput(tx, subject, output, own);
    found.push(mismatches);
    if (!subject.recorded.includes(output)) continue;
    const elsewhere = items.filter(({ shares }) => !shares[at]).map(({ key }) => key);
    const stale = await findEntries(tx, output.id, [...elsewhere, ...unplaced]);
    found.push(await compareWithdrawn(tx, subject, output, stale));
    for (const { sourceKey } of own) if (!unrecorded.has(sourceKey)) recorded.add(sourceKey);
    for (const { sourceKey } of stale) recorded.add(sourceKey);
  }
  return found.flat();
}

/** Reads these keys from the source and compares their rows. Their pending deletes are reported as extra rows. */
export async function* compareKeys(
  tx: Transaction,
  subject: Subject,
  session: SourceSession,
  keys: readonly string[],
  selection: Selection = subject.twin.selection,
): AsyncGenerator<Verdict[]> {
  const pendingDeletes = new Map<string, Verdict>();
  for (const output of subject.recorded) {
    const withdrawn = await compareWithdrawn(
      tx,
      subject,
      output,
      await findPendingDeletesOf(tx, output.id, keys),
    );
    addMismatches(
      pendingDeletes,
      withdrawn.filter(({ kind }) => kind === 'extra'),
      new Map(),
    );
  }
  const withPendingDeletes = (
    { verdicts }: Comparison,
    rows: ReadonlyMap<string, SourceRow>,
    own: Iterable<string>,
  ): Verdict[] => {
    const all = new Map(verdicts.map((verdict) => [verdict.key, verdict]));
    addMismatches(
      all,
      [...own].flatMap((key) => pendingDeletes.get(key)?.mismatches ?? []),
      rows,
    );
    return [...all.values()];
  };
  const absent = new Set(keys);
  for await (const rows of session.readKeys(selection, keys.filter(isReadable).map(unpackKey))) {
    const byKey = new Map(rows.map((row) => [subject.twin.keyOf(row), row]));
    for (const key of byKey.keys()) absent.delete(key);
    yield withPendingDeletes(await compareBatch(tx, subject, rows), byKey, byKey.keys());
  }
  yield withPendingDeletes(await compareBatch(tx, subject, [], [...absent]), new Map(), absent);
}
