import { groupBy } from '../../common/group-by.js';
import { TwinsyncError } from '../../common/errors.js';
import { required } from '../../common/required.js';
import type { Logger } from '../../common/log.js';
import { historyIsBroken } from '../../source/index.js';
import type { LostPosition, Position } from '../../source/types.js';
import { allowedTwins } from '../../state/heartbeats.js';
import { hasKeylessRows } from '../../state/key-map.js';
import { wakeAll } from '../../state/parked.js';
import { dropRanges, scanTotals } from '../../state/ranges.js';
import type { SyncedWith } from '../../state/synced-with.js';
import { readSyncedWith, recordSyncedWith } from '../../state/twins.js';
import { applyInsertions } from '../apply/index.js';
import { blaming, OutdatedPlan, TwinError } from '../errors.js';
import { distrustIfReloaded } from '../finish/reloads.js';
import { carryOver } from '../lifecycle/carry-over.js';
import { isSameSource } from '../lifecycle/compare.js';
import { decide, isFirstCopy, type Restart } from '../lifecycle/decide.js';
import type { Member } from '../lifecycle/due.js';
import { circumstancesOf } from '../lifecycle/survey.js';
import type { Run } from '../run.js';
import { startScan } from './scans.js';
import { withWindows } from './windows.js';

/** A twin that is to be read anew. */
export interface Restarting extends Member {
  readonly was: SyncedWith | null;
  readonly restart: Restart;
  readonly lost?: LostPosition;
}

/** Calls `decide` under the twin's lock. If the twin may continue, stores its new synced-with and returns undefined. */
export async function reconsider(
  run: Run,
  member: Member,
  gap?: LostPosition,
): Promise<Restarting | undefined> {
  const { tx } = run;
  const { twin, state } = member;
  const feed = state.position?.feed ?? twin.feed.kind;
  const lost =
    gap ??
    (feed === twin.feed.kind ? undefined : { lost: `the feed changed from ${feed} to ${twin.feed.kind}` });
  const was = await readSyncedWith(tx, twin.id);
  const is = twin.syncedWith;
  const acceptsNewSource =
    was !== null &&
    !isSameSource(was.source, is.source) &&
    (await allowedTwins(tx, 'newSource')).has(twin.id);
  const decision = decide(was, is, {
    ...circumstancesOf(twin),
    lost,
    resync: state.resync,
    acceptsNewSource,
  });
  if (decision.action === 'stop') throw new TwinError(twin, decision.error);
  if (decision.action !== 'continue') return { ...member, was, lost, restart: decision };
  // Unread columns keep their stored description, so that the warning about a new source column does not disappear.
  const read = Object.entries(is.columns).filter(([name]) => is.reads.includes(name));
  await recordSyncedWith(tx, twin.id, { ...is, columns: { ...was?.columns, ...Object.fromEntries(read) } });
  // A wider column may take rows that were parked.
  await wakeAll(tx, [twin.id], 'all');
  return undefined;
}

/** Takes the positions first, so that whatever the scans miss, the feeds will bring. */
export async function restartTwins(run: Run, logger: Logger, twins: readonly Restarting[]): Promise<void> {
  const positions = new Map<number, Position>();
  for (const [source, own] of groupBy(twins, ({ twin }) => twin.source)) {
    const identity = { ...(await source.identity()), address: source.label };
    if (own.some(({ twin }) => !isSameSource(twin.syncedWith.source, identity))) throw new OutdatedPlan();
    const taken = await source.startPositions(own.map(({ twin }) => twin.feed));
    own.forEach(({ twin }, at) => positions.set(twin.id, required(taken[at], 'a position')));
  }
  for (const { twin } of twins) {
    run.tally.add(twin, await scanTotals(run.tx, twin.id));
    await dropRanges(run.tx, twin.id);
    // An abandoned scan's count of changed keys is about to be lost, so it is checked for a reload here.
    await distrustIfReloaded(run, twin);
  }
  const gaps = await readLastChanges(run, twins);

  for (const first of twins) {
    const { twin, state } = first;
    const position = required(positions.get(twin.id), 'a position');
    const isReplaced = state.position && historyIsBroken(state.position, position);
    const lost = first.lost?.broken ? first.lost : isReplaced ? REPLACED : (first.lost ?? gaps.get(twin.id));
    const { was, restart } =
      lost === first.lost ? first : required(await reconsider(run, first, lost), 'a restart');
    logger[restart.isExpected ? 'info' : 'warn']({ twin: twin.name, reason: restart.reason }, 'scanning');
    await blaming(twin, async () => {
      if (was) await assertKeysAreKept(run, first, was);
      if (was) await carryOver(run, twin, restart);
      const isNew = (output: string): boolean =>
        isFirstCopy(restart, twin.name, output) ||
        (state.scan?.firstCopy?.includes(output) ?? state.syncedAt === null);
      const firstCopy = twin.outputs.map(({ spec }) => spec.name).filter(isNew);
      const historyIsKnown = !lost && (!state.scan || state.scan.historyIsKnown === true);
      await recordSyncedWith(run.tx, twin.id, twin.syncedWith);
      await startScan(
        run,
        twin,
        { reads: 'rows', reason: restart.reason, restarts: true, firstCopy, historyIsKnown },
        position,
      );
    });
  }
}

const REPLACED: LostPosition = {
  lost: 'The source was restored, or its table dropped and made again.',
  broken: true,
};

/**
 * Before the old positions are replaced, reads from the feeds which keys were deleted and inserted again, since a scan
 * cannot tell. Returns the positions that turn out to be lost, by twin id.
 */
async function readLastChanges(run: Run, twins: readonly Restarting[]): Promise<Map<number, LostPosition>> {
  const gaps = new Map<number, LostPosition>();
  const members = twins
    .filter(({ state, lost, restart }) => state.position && !lost && restart.action !== 'matchAgain')
    .map(({ twin, state }) => ({
      state,
      twin: { ...twin, feed: { ...twin.feed, selection: { ...twin.selection, others: [] } } },
    }));
  await withWindows(
    members,
    async (readings) => {
      for (const { twin, part } of readings) {
        if ('lost' in part) gaps.set(twin.id, part);
        else if (twin.feed.seesDeletes)
          for await (const batch of part.changes()) await applyInsertions(run, twin, batch);
      }
    },
    {},
  );
  return gaps;
}

/** A key column that is dropped and added again leaves the rows with no key, and a scan would write them all twice. */
async function assertKeysAreKept({ tx }: Run, { twin, state }: Member, was: SyncedWith): Promise<void> {
  for (const { id, label, layout } of state.resync ? [] : twin.outputs) {
    const table = was.tables?.[label];
    const replaced = layout.key.find(
      ({ name, number }) => (table?.columns[name]?.number ?? number) !== number,
    );
    if (!replaced || !(await hasKeylessRows(tx, id, layout, replaced))) continue;
    throw new TwinsyncError(
      'TARGET_MISMATCH',
      `The key column "${replaced.name}" of ${label} was dropped and added again, and synced rows have lost their keys.`,
      `Fill it, or run \`twinsync resync ${twin.name}\` to write the rows anew beside those that are there.`,
    );
  }
}
