import { objectIdsOf } from '../columns.js';
import type { Connection } from '../connection.js';
import { forkSql } from '../database.js';
import type { Feed, Follower, LostPosition, Position } from '../types.js';
import { differs, replaced, RESTORED, tableOf } from './reader.js';

// Every feed's position has two marks of the source's history: `fork` changes when the database is restored,
// and `objectId` when the table is made again.

/** What the source shows now for one relation; null where it does not tell. */
export interface History {
  readonly fork: string | null;
  /** Of the table or the view. */
  readonly objectId: number | null;
}

/** Whether the database was restored, or the table made again, between two positions of any feeds. */
export function historyIsBroken(before: Position, after: Position): boolean {
  return differs(before.fork, after.fork) || differs(before.objectId, after.objectId);
}

/** Takes two requests, however many feeds there are. */
export async function readHistories(
  connection: Connection,
  feeds: readonly Feed[],
): Promise<(feed: Feed) => History> {
  const { fork } = await connection.record<{ fork: string | null }>(
    `SELECT ${await forkSql(connection)} AS fork`,
  );
  const names = feeds.filter((feed) => feed.selection.relation.table).map(tableOf);
  const objectIds = await objectIdsOf(connection, [...new Set(names)]);
  return (feed) => ({ fork, objectId: objectIds.get(tableOf(feed)) ?? null });
}

/** A mark that cannot be seen now, as between a DROP and a CREATE, is kept from the position before. */
export function historyMarks(
  now: History,
  feed: Feed,
  before?: Position,
): Record<'fork' | 'objectId', Position[string]> {
  const isTable = feed.selection.relation.kind === 'table';
  return {
    fork: now.fork ?? before?.fork ?? null,
    objectId: isTable ? (now.objectId ?? before?.objectId ?? null) : null,
  };
}

export function breakSince(now: History, { feed, position }: Follower): LostPosition | undefined {
  if (differs(position.fork, now.fork)) return RESTORED;
  const isTable = feed.selection.relation.kind === 'table';
  return isTable && differs(position.objectId, now.objectId) ? replaced(feed) : undefined;
}

/**
 * The marks for a feed that follows a column. A view that is made again may show other rows with no sign in
 * that column, so its id is kept too, under a name that `historyIsBroken` does not compare.
 */
export function watchingMarks(now: History, feed: Feed, before?: Position): Record<string, Position[string]> {
  const marks = historyMarks(now, feed, before);
  return feed.selection.relation.kind === 'view' ? { ...marks, viewId: now.objectId ?? idIn(before) } : marks;
}

/** Why a feed that follows a column cannot go on: the database was restored, or its table or view was made again. */
export function watchingLoss(now: History, follower: Follower): LostPosition | undefined {
  const isAnother = differs(idIn(follower.position), now.objectId);
  return breakSince(now, follower) ?? (isAnother ? replaced(follower.feed) : undefined);
}

function idIn(position: Position | undefined): Position[string] {
  return position?.viewId ?? position?.objectId ?? null;
}
