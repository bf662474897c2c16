import type { Transaction } from '../../target/transaction.js';
import type { Survey } from '../../sync/lifecycle/survey.js';
import { compareKeys, type Verdict } from '../compare.js';
import { TextSet } from '../hashes.js';
import { passOver, unsettledKeysOf } from '../pass.js';
import { chunks, readingBoth, type Subject } from '../subject.js';

export type OnVerdicts = (tx: Transaction, verdicts: readonly Verdict[]) => Promise<void> | void;

/** The keys that the feed would bring; undefined where the twin would be scanned. */
async function changedKeys({ twin, signal }: Subject, plan: Survey): Promise<Set<string> | undefined> {
  const { source, feed } = twin;
  const state = plan.registry.twins.find(({ id }) => id === twin.id);
  const goesOn = plan.decisions.get(twin.name)?.action === 'continue' && state?.scan?.reads !== 'rows';
  if (!goesOn || !state?.position || feed.kind === 'scan' || feed.needsScans) return undefined;
  await source.awaitCapture([feed], signal ?? new AbortController().signal);
  return source.withWindow([{ feed, position: state.position }], async ({ parts: [part] }) => {
    if (!part || 'lost' in part) return undefined;
    const keys = new Set<string>();
    for await (const { rows, deletedKeys } of part.changes())
      for (const row of [...rows, ...deletedKeys]) keys.add(twin.keyOf(row));
    return keys;
  });
}

/** Compares just the rows that a sync would read, each once. Tells whether a scan would be what finds the deletes. */
export async function walkAsSyncWould(
  subject: Subject,
  plan: Survey,
  judge: OnVerdicts,
): Promise<{ scans: boolean }> {
  const judged = new TextSet();
  const judgeKeys = async (keys: readonly string[]): Promise<void> => {
    for (const some of chunks(
      keys.filter((key) => judged.add(key)),
      subject.pipeline.tuning.batchRows,
    )) {
      await readingBoth(subject, async (tx, session) => {
        for await (const verdicts of compareKeys(tx, subject, session, some)) await judge(tx, verdicts);
      });
    }
  };
  const changed = await changedKeys(subject, plan);
  const unsettled = await unsettledKeysOf(subject);
  await judgeKeys([...unsettled, ...(changed ?? [])]);
  const scans = !changed || !subject.twin.feed.seesDeletes;
  const onBatch: OnVerdicts = (tx, verdicts) =>
    judge(
      tx,
      verdicts.filter(({ key }) => unsettled.length === 0 || !judged.has(key)),
    );
  if (scans) await passOver(subject, { onBatch: changed ? undefined : onBatch, onAbsent: judgeKeys });
  return { scans };
}
