import { reactionTo, TwinsyncError } from '../common/errors.js';
import { within } from '../common/time.js';
import { placeLabel, placesIn } from '../model/call-site.js';
import type { ChangeEvents, RowChange } from '../model/spec.js';
import type { OutputPlan, TwinPlan } from '../plan/types.js';
import { type EventField, noteTouched, takeChanges } from '../state/touched.js';
import { addEvents } from '../target/outbox.js';
import type { Cells } from '../target/sql.js';
import { blaming } from './errors.js';
import type { Run } from './run.js';

/** To be called before any write to these rows. */
export async function beforeWriting(run: Run, output: OutputPlan, rows: readonly Cells[]): Promise<void> {
  const { eventFields } = output;
  if (!eventFields || rows.length === 0) return;
  run.touched.add(output);
  await noteTouched(run.tx, { ...output, eventFields }, rows);
}

/** Writes the outboxes and calls the hooks, parents first. Call it after the last write to synced rows. */
export async function tellChanges(run: Run): Promise<void> {
  for (const twin of run.touched.size > 0 ? run.twins : [])
    for (const output of twin.outputs.filter((one) => run.touched.has(one)))
      await blaming(twin, () => tellChangesOf(run, twin, output));
}

async function tellChangesOf(run: Run, twin: TwinPlan, output: OutputPlan): Promise<void> {
  const { outbox, eventFields = [] } = output;
  const { scan, pendingRanges } = run.stateOf(twin);
  const isFirstCopy = pendingRanges.length > 0 && scan?.firstCopy?.includes(output.spec.name) === true;
  for await (const changes of takeChanges(run.tx, { ...output, eventFields }, run.tuning.batchRows)) {
    if (outbox && (outbox.firstCopy || !isFirstCopy)) await addEvents(run.tx, outbox, changes);
    if (twin.spec.onChange)
      await callHook(
        run,
        twin,
        changes.map((change) => withBuffers(eventFields, change)),
      );
  }
}

function withBuffers(fields: readonly EventField[], change: RowChange): RowChange {
  for (const { name, kind } of fields)
    for (const values of kind === 'binary' ? [change.key, change.row] : []) {
      const hex = values[name];
      if (typeof hex === 'string') values[name] = Buffer.from(hex.slice(2), 'hex');
    }
  return change;
}

const TEXTS_AND_COMMENTS = /'[^']*'|"[^"]*"|(\$\w*\$).*?\1|--[^\n]*|\/\*.*?\*\//gs;
const ENDS_TRANSACTION =
  /(^|;)\s*(commit|end|abort|prepare\s+transaction|rollback(?!\s+(work\s+|transaction\s+)?to))\b/i;

class Misuse extends Error {}

async function callHook(
  { tx, tuning }: Run,
  { spec }: TwinPlan,
  changes: readonly RowChange[],
): Promise<void> {
  const limitMs = tuning.silenceTimeoutMs;
  let isOver = false;
  let refusal: unknown;
  const run = async <Row>(sql: string, values?: readonly unknown[]): Promise<Row[]> => {
    if (isOver) throw new Misuse('used query after it had returned');
    if (ENDS_TRANSACTION.test(sql.replace(TEXTS_AND_COMMENTS, ' ')))
      throw new Misuse('tried to end the transaction');
    return tx.query<Row>(sql, values);
  };
  const query: ChangeEvents['query'] = <Row>(sql: string, values?: readonly unknown[]) => {
    const result = run<Row>(sql, values);
    // The hook may not await the query, so its error is kept to report if the transaction has been aborted.
    result.catch((error: unknown) => (refusal ??= error));
    return result;
  };

  await tx.execute(`SET LOCAL statement_timeout = ${limitMs * 2}`);
  const calling = Promise.resolve().then(() => spec.onChange?.({ changes, query }));
  const outcome = calling.then(
    () => undefined,
    (thrown: unknown) => ({ thrown }),
  );
  const failure = await within(limitMs, outcome).catch(() => ({
    thrown: new Misuse(`did not return within ${limitMs / 1000} s`),
  }));
  isOver = true;
  if (failure) throw hookFailed(failure.thrown);
  await tx.execute('SET LOCAL statement_timeout = 0').catch((error: unknown) => {
    throw hookFailed(refusal ?? error);
  });
}

/** What the hook threw is not quoted, since it may hold a row's values. */
function hookFailed(thrown: unknown): TwinsyncError {
  if (thrown instanceof TwinsyncError && reactionTo(thrown) === 'retry') return thrown;
  const what =
    thrown instanceof Misuse
      ? `${thrown.message}.`
      : thrown instanceof TwinsyncError
        ? `failed. ${thrown.message}`
        : `threw ${thrown instanceof Error ? `an error (${thrown.name})` : 'something that is not an error'}${placeOf(thrown)}.`;
  return new TwinsyncError(
    'HOOK_FAILED',
    `Its onChange ${what} Nothing of the batch was committed.`,
    'Mend the hook, or what it writes to. The same changes are then brought again.',
  );
}

function placeOf(thrown: unknown): string {
  const frames = thrown instanceof Error ? (thrown.stack ?? '').slice(String(thrown).length) : '';
  const place = placesIn(frames).find(({ file }) => !file.includes('node_modules'));
  return place ? ` at ${placeLabel(place)}` : '';
}
