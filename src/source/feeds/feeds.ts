import { groupBy } from '../../common/group-by.js';
import { asTwinsyncError } from '../../common/errors.js';
import type { Tuning } from '../../settings/types.js';
import type { Connection } from '../connection.js';
import type { Pool } from '../pool.js';
import { sessionOn } from '../session.js';
import type { Snapshots } from '../snapshots.js';
import type {
  Feed,
  FeedKind,
  Follower,
  LostPosition,
  PollResult,
  Position,
  Window,
  WindowOptions,
} from '../types.js';
import type { CaptureJob } from './capture-job.js';
import { cdcReader } from './cdc.js';
import { changeTrackingReader } from './change-tracking.js';
import { cursorReader } from './cursor.js';
import { breakSince, readHistories } from './history.js';
import { type FeedReader, isLost, labelOf, NOT_QUIET, type OpenedParts } from './reader.js';
import { rowversionReader } from './rowversion.js';
import { scanReader } from './scan.js';

type Part = Window['parts'][number];

/** Hands feeds of mixed kinds to their readers, and puts the answers back in order. */
export class Feeds {
  private readonly readers: Readonly<Record<FeedKind, FeedReader>>;

  constructor(
    private readonly pool: Pool,
    private readonly snapshots: Snapshots,
    private readonly job: CaptureJob,
    tuning: Tuning,
  ) {
    this.readers = {
      changeTracking: changeTrackingReader,
      cdc: cdcReader(job, tuning.rangeRows),
      rowversion: rowversionReader,
      cursor: cursorReader,
      scan: scanReader,
    };
  }

  async awaitCapture(feeds: readonly Feed[], signal: AbortSignal): Promise<void> {
    if (feeds.some(({ kind }) => kind === 'cdc')) await this.job.awaitCapture(signal);
  }

  async start(feeds: readonly Feed[]): Promise<Position[]> {
    await this.awaitCapture(feeds, this.pool.closed);
    const positions = new Map<Feed, Position>();
    await this.pool.borrow(async (connection) => {
      for (const [kind, own] of groupBy(feeds, (feed) => feed.kind)) {
        pair(positions, own, await this.readers[kind].start(connection, own));
      }
    });
    return feeds.flatMap((feed) => positions.get(feed) ?? []);
  }

  async poll(followers: readonly Follower[]): Promise<PollResult[]> {
    const results = new Map<Follower, PollResult>();
    await this.pool.borrow(async (connection) => {
      for (const [kind, own] of byKind(followers))
        pair(results, own, await this.readers[kind].poll(connection, own));
    });
    return followers.map((follower) => results.get(follower) ?? NOT_QUIET);
  }

  withWindow<Result>(
    followers: readonly Follower[],
    work: (window: Window) => Promise<Result>,
    options: WindowOptions = {},
  ): Promise<Result> {
    return this.pool.borrow(async (connection) => {
      const prepared: [Follower[], () => Promise<OpenedParts>][] = [];
      for (const [kind, own] of byKind(followers))
        prepared.push([own, await this.readers[kind].prepare(connection, own, options)]);

      const selections = followers.map(({ feed }) => feed.selection);
      return this.snapshots.during(connection, selections, async () => {
        const parts = new Map<Follower, Part>();
        const opened: OpenedParts[] = [];
        for (const [own, open] of prepared) {
          const some = await open();
          opened.push(some);
          pair(parts, own, some.parts);
        }
        return work({
          session: sessionOn(connection),
          parts: await withBreaks(
            connection,
            followers.map((one) => [one, parts.get(one) ?? otherFeed(one)]),
          ),
          async confirm() {
            for (const { confirm } of opened) await confirm?.();
          },
        });
      });
    });
  }
}

/**
 * A feed that was turned off or replaced cannot notice a restore or a recreated table. So every lost position that is
 * not yet known to be a break is checked for those.
 */
async function withBreaks(
  connection: Connection,
  parts: readonly (readonly [Follower, Part])[],
): Promise<Part[]> {
  const looksHarmless = (part: Part): boolean => isLost(part) && !part.broken;
  const doubtful = parts.flatMap(([{ feed }, part]) => (looksHarmless(part) ? [feed] : []));
  if (doubtful.length === 0) return parts.map(([, part]) => part);
  const historyOf = await readHistories(connection, doubtful);
  return parts.map(([one, part]) =>
    looksHarmless(part) ? (breakSince(historyOf(one.feed), one) ?? part) : part,
  );
}

/** Groups followers by kind of feed, and leaves out those whose position belongs to another kind. */
function byKind(followers: readonly Follower[]): Map<FeedKind, Follower[]> {
  const matching = followers.filter(({ feed, position }) => feed.kind === position.feed);
  return groupBy(matching, ({ feed }) => feed.kind);
}

function otherFeed({ feed, position }: Follower): LostPosition {
  return { lost: `The feed of ${labelOf(feed)} was ${position.feed} and is now ${feed.kind}.` };
}

function pair<Key, Value>(into: Map<Key, Value>, keys: readonly Key[], values: readonly Value[]): void {
  keys.forEach((key, index) => {
    const value = values[index];
    if (value === undefined) throw asTwinsyncError(new Error('A feed gave too few answers.'));
    into.set(key, value);
  });
}
