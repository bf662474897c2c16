import { type Problem, TwinsyncError } from '../../common/errors.js';
import { required } from '../../common/required.js';
import type { SourceRow } from '../../common/values.js';
import type { Pipeline } from '../../plan/pipeline.js';
import type { Group, TwinPlan } from '../../plan/types.js';
import { hasCode } from '../../source/errors.js';
import type { KeyText } from '../../source/types.js';
import { lockRanges } from '../../state/extra-rows.js';
import { hasRereads } from '../../state/rereads.js';
import { findParked } from '../../state/survey.js';
import { lockTwins } from '../../state/twins.js';
import { applyDeletes, applyRows } from '../apply/index.js';
import { paused } from '../errors.js';
import { findBlocked, parkBlockedRows, removePending } from '../finish/deletes.js';
import { finishRange } from '../finish/index.js';
import { needsDecision } from '../lifecycle/due.js';
import { beginRun, endRun, type Run } from '../run.js';
import { findByKey, findBySourceKey, findMissingParents, type Sought } from './find-rows.js';

export interface RowOutcome {
  /**
   * - `synced`: the target has the record as the source does;
   * - `absent`: the source has no such record, and neither has the target now, unless it keeps deleted rows;
   * - `parked`: it cannot be written, and `problem` says why;
   * - `deferred`: only the next sync can tell which row is its own, or that it has gone for good.
   */
  readonly outcome: 'synced' | 'absent' | 'parked' | 'deferred';
  /** Target rows, those of its parents included. */
  readonly inserted: number;
  readonly updated: number;
  readonly deleted: number;
  readonly problem?: Problem;
}

/** Writes one record, and its missing parents, in one transaction. No position moves, so the feed still brings it. */
export function syncOneRow(
  { target, tuning }: Pipeline,
  group: Group,
  twin: TwinPlan,
  key: KeyText,
  isSourceKey: boolean,
): Promise<RowOutcome> {
  const ids = group.twins.map(({ id }) => id);
  return target.patiently(async (tx) => {
    const states = await lockTwins(tx, ids);
    await lockRanges(tx, ids);
    if (states.some(({ id, isPaused }) => id === twin.id && isPaused)) throw paused(twin.name);
    const ready = group.twins.filter((one) =>
      states.some(
        (state) => state.currentMapping === one.currentMapping && !needsDecision({ twin: one, state }),
      ),
    );
    if (!ready.includes(twin)) throw notSyncedYet(twin.name);
    const run = await beginRun(tx, tuning, ready, states);

    const { rows, gone } = await find(run, twin, key, isSourceKey);
    const written = new Map<TwinPlan, Set<string>>([[twin, new Set()]]);
    await applyDeletes(run, twin, gone);
    await writeWithParents(run, twin, rows, written);
    const twins = ready.filter((one) => written.has(one));
    await finishRange(run, twins, () => false);
    // During a scan, the other pending deletes may yet be taken over.
    const mayDelete = gone.length > 0 && !run.stateOf(twin).scan;
    if (mayDelete) {
      await removePending(run, [twin]);
      await parkBlockedRows(run, await findBlocked(run, [twin]));
    }
    for (const { source, selection } of twins)
      await source.withSession((session) => session.assertUnchanged([selection]), selection);
    await endRun(run, twins);

    const keys = [...rows.map(twin.keyOf), ...gone];
    const [problem] = (await findParked(tx, twin.id, keys)).values();
    const isLeft = (gone.length > 0 && !mayDelete) || (await hasRereads(tx, twin.id, keys));
    const [inserted, updated, deleted] = [
      run.tally.total('inserted'),
      run.tally.total('updated'),
      run.tally.total('deleted'),
    ];
    const outcome = problem ? 'parked' : isLeft ? 'deferred' : rows.length > 0 ? 'synced' : 'absent';
    return { outcome, inserted, updated, deleted, ...(problem && { problem }) };
  });
}

async function find(run: Run, twin: TwinPlan, key: KeyText, isSourceKey: boolean): Promise<Sought> {
  const main =
    twin.outputs.find(({ spec }) => spec.name === twin.name) ?? required(twin.outputs[0], 'an output');
  const names = (isSourceKey ? twin.selection.key : main.layout.key).map(({ name }) => name);
  if (names.length === 0)
    throw usage(
      `${twin.name} has no key, so its rows cannot be synced one by one.`,
      `Run \`twinsync sync once ${twin.name}\`.`,
    );
  const wanted = `Give a value for each of these, in order: ${names.join(', ')}.`;
  if (names.length !== key.length)
    throw usage(`The key of ${twin.name} does not have ${key.length} parts.`, wanted);
  const sought = await (isSourceKey ? findBySourceKey(twin, key) : findByKey(run, twin, main, key)).catch(
    (thrown: unknown) => {
      throw hasCode(thrown, 'SOURCE_FAILED')
        ? usage(`That key cannot be looked up. ${thrown.message}`, wanted)
        : thrown;
    },
  );
  if (sought) return sought;
  throw usage(
    `No row of ${twin.name} has been synced with that key, and the source cannot be searched by it.`,
    `Give its source key (${twin.selection.key.map(({ name }) => name).join(', ')}) instead, with --source-key.`,
  );
}

/** `written` holds the keys visited so far, which stops the recursion on a cycle of references. */
async function writeWithParents(
  run: Run,
  twin: TwinPlan,
  rows: readonly SourceRow[],
  written: Map<TwinPlan, Set<string>>,
): Promise<void> {
  const keys = written.get(twin) ?? new Set();
  const fresh = rows.filter((row) => keys.size < keys.add(twin.keyOf(row)).size);
  if (fresh.length === 0) return;
  written.set(twin, keys);
  for await (const [parent, parentRows] of findMissingParents(run, twin, fresh))
    await writeWithParents(run, parent, parentRows, written);
  await applyRows(run, twin, fresh, { isFresh: true });
}

const usage = (message: string, remedy: string): TwinsyncError => new TwinsyncError('USAGE', message, remedy);

export const notSyncedYet = (twin: string): TwinsyncError =>
  new TwinsyncError(
    'MAPPINGS_DIFFER',
    `${twin} has not been synced with this mapping and these tables yet.`,
    'Run `twinsync sync once`, or start the daemon, first.',
  );
