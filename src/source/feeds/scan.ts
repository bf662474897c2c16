import type { Follower, LostPosition, WindowPart } from '../types.js';
import { breakSince, type History, historyMarks, readHistories } from './history.js';
import { type FeedReader, unchanged } from './reader.js';

/** Reports only breaks. The changes of a scan feed are found by comparing the whole table on a schedule. */
export const scanReader: FeedReader = {
  async start(connection, feeds) {
    const historyOf = await readHistories(connection, feeds);
    return feeds.map((feed) => ({ feed: 'scan', ...historyMarks(historyOf(feed), feed) }));
  },

  // A break matters only once rows are read, so polling asks nothing.
  poll: (_, followers) => Promise.resolve(followers.map(({ position }) => ({ quiet: true, next: position }))),

  async prepare(connection, followers) {
    const historyOf = await readHistories(
      connection,
      followers.map(({ feed }) => feed),
    );
    const parts = followers.map((follower) => partOf(historyOf(follower.feed), follower));
    return () => Promise.resolve({ parts });
  },
};

function partOf(now: History, follower: Follower): WindowPart | LostPosition {
  const { feed, position } = follower;
  return breakSince(now, follower) ?? unchanged({ feed: 'scan', ...historyMarks(now, feed, position) });
}
