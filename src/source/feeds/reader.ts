import { TwinsyncError } from '../../common/errors.js';
import type { Connection } from '../connection.js';
import { literal, relationSql } from '../sql.js';
import type {
  Feed,
  Follower,
  LostPosition,
  PollResult,
  Position,
  WindowOptions,
  WindowPart,
} from '../types.js';

export interface OpenedParts {
  readonly parts: readonly (WindowPart | LostPosition)[];
  readonly confirm?: () => Promise<void>;
}

/** One kind of feed. Each method is given only feeds and positions of its own kind, and answers in their order. */
export interface FeedReader {
  start(connection: Connection, feeds: readonly Feed[]): Promise<Position[]>;
  poll(connection: Connection, followers: readonly Follower[]): Promise<PollResult[]>;
  /** Runs before the session's snapshot begins, and returns a function to call within the snapshot. */
  prepare(
    connection: Connection,
    followers: readonly Follower[],
    options: WindowOptions,
  ): Promise<() => Promise<OpenedParts>>;
}

export const NOT_QUIET: PollResult = { quiet: false };

export const RESTORED: LostPosition = {
  lost: 'The source database was restored, or failed over with loss.',
  broken: true,
};

export function unchanged(next: Position): WindowPart {
  return { next, changes: async function* () {} };
}

export function isLost(value: object): value is LostPosition {
  return 'lost' in value;
}

/** The quoted name of a feed's table. */
export function tableOf(feed: Feed): string {
  return relationSql(feed.selection.relation);
}

/** With more tables than this, reading the whole catalog view is cheaper than naming each. */
const MOST_NAMED_TABLES = 100;

/** A WHERE clause that keeps a job from reading the catalog of every followed table. Empty without `feeds`. */
export function whereTableOf(idColumn: string, feeds: readonly Feed[] = []): string {
  const ids = [...new Set(feeds.map(tableOf))].map((name) => `OBJECT_ID(${literal(name)})`);
  return ids.length === 0 || ids.length > MOST_NAMED_TABLES ? '' : `WHERE ${idColumn} IN (${ids.join(', ')})`;
}

export const feedsOf = (followers: readonly Follower[]): Feed[] => followers.map(({ feed }) => feed);

export function labelOf(feed: Feed): string {
  return feed.selection.relation.label;
}

/** Whether a mark of the source's history has changed. A mark that is missing on either side counts as unchanged. */
export function differs(
  stored: Position[string] | undefined,
  present: Position[string] | undefined,
): boolean {
  return (stored ?? null) !== null && (present ?? null) !== null && stored !== present;
}

/** A view holds no records of its own, so making it again is no break. */
export function replaced(feed: Feed): LostPosition {
  const lost = `${labelOf(feed)} was dropped and made again.`;
  return feed.selection.relation.kind === 'table' ? { lost, broken: true } : { lost };
}

export function noLongerAvailable(reason: LostPosition): TwinsyncError {
  return new TwinsyncError(
    'FEED_UNAVAILABLE',
    reason.lost,
    'Have it turned on again, or start twinsync again so that it chooses among the feeds that are left.',
  );
}

export function overtaken(feed: Feed): TwinsyncError {
  return new TwinsyncError(
    'SOURCE_BUSY',
    `The source discarded changes to ${labelOf(feed)} while they were being read.`,
    'The table will be read again. A longer retention prevents this.',
  );
}
