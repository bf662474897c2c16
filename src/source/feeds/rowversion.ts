import type { SourceColumn } from '../../common/values.js';
import { objectIdsOf } from '../columns.js';
import type { Connection } from '../connection.js';
import { forkSql } from '../database.js';
import { valueSql } from '../exact-values.js';
import { columnSql, Parameters } from '../sql.js';
import type { Feed, Follower, LostPosition, Position } from '../types.js';
import { rowsWhere } from './changes.js';
import { type History, watchingLoss, watchingMarks } from './history.js';
import { probeInPoll } from './probe.js';
import { type FeedReader, isLost, NOT_QUIET, RESTORED, tableOf, unchanged } from './reader.js';
import { watchedColumn } from './watched-column.js';

/** Versions are sixteen hex digits, which sort as the server sorts the bytes. */
interface Marks {
  /** Every version below it is committed or rolled back. */
  readonly lowestOpen: string;
  readonly lastUsed: string;
  readonly fork: string | null;
  readonly objectIds: ReadonlyMap<string, number>;
}

export const LOWEST_OPEN_SQL = 'CAST(MIN_ACTIVE_ROWVERSION() AS binary(8))';

export const rowversionReader: FeedReader = {
  async start(connection, feeds) {
    const marks = await readMarks(connection, feeds);
    return feeds.map((feed) => positionNow(marks, feed));
  },

  async poll(connection, followers) {
    const marks = await readMarks(
      connection,
      followers.map(({ feed }) => feed),
    );
    const behind = followers.filter((one) => !isLost(advance(marks, one)) && mayHaveChanges(marks, one));
    // A probe is cheap only with an index, and can prove a table quiet only while no writing transaction is open.
    const cheap = marks.lowestOpen > marks.lastUsed ? behind.filter(({ feed }) => isIndexed(feed)) : [];
    const found = await probeInPoll(connection, cheap, (follower, parameters) => {
      const column = watchedColumn(follower.feed);
      return `${tableOf(follower.feed)} AS x WHERE ${since(column, follower.position, parameters)} AND ${below(column, marks, parameters)}`;
    });
    return followers.map((follower) => {
      const next = advance(marks, follower);
      const quiet = !behind.includes(follower) || (cheap.includes(follower) && !found.has(follower));
      return quiet && !isLost(next) ? { quiet, next } : NOT_QUIET;
    });
  },

  // MIN_ACTIVE_ROWVERSION() ignores isolation, so it is read before the snapshot. Read within it, the position could
  // pass rows that the snapshot does not show.
  async prepare(connection, followers) {
    const marks = await readMarks(
      connection,
      followers.map(({ feed }) => feed),
    );
    const parts = followers.map((follower) => {
      const next = advance(marks, follower);
      if (isLost(next)) return next;
      if (!mayHaveChanges(marks, follower)) return unchanged(next);
      return { next, changes: () => changesOf(connection, marks, follower) };
    });
    return () => Promise.resolve({ parts });
  },
};

function changesOf(
  connection: Connection,
  marks: Marks,
  { feed, position }: Follower,
): ReturnType<typeof rowsWhere> {
  const column = watchedColumn(feed);
  const parameters = new Parameters();
  const bounds = [since(column, position, parameters)];
  // Outside a snapshot the read stops below the oldest open transaction, since it would wait for its locks. A snapshot
  // also reads later commits, which the next window reads again.
  if (!connection.inSnapshot) bounds.push(below(column, marks, parameters));
  const unversioned = lacksVersions(feed) ? ` OR ${columnSql(column)} IS NULL` : '';
  return rowsWhere(connection, feed.selection, [`(${bounds.join(' AND ')})${unversioned}`], parameters);
}

function since(column: SourceColumn, position: Position, parameters: Parameters): string {
  return `${columnSql(column)} >= ${valueSql(column, String(position.from), parameters)}`;
}

function below(column: SourceColumn, marks: Marks, parameters: Parameters): string {
  return `${columnSql(column)} < ${valueSql(column, marks.lowestOpen, parameters)}`;
}

async function readMarks(connection: Connection, feeds: readonly Feed[]): Promise<Marks> {
  const { lowest, used, fork } = await connection.record<{
    lowest: Buffer;
    used: Buffer;
    fork: string | null;
  }>(
    `SELECT ${LOWEST_OPEN_SQL} AS lowest, CAST(@@DBTS AS binary(8)) AS used, ${await forkSql(connection)} AS fork`,
  );
  const names = feeds.filter((feed) => feed.selection.relation.table).map(tableOf);
  const objectIds = await objectIdsOf(connection, names);
  return { lowestOpen: lowest.toString('hex'), lastUsed: used.toString('hex'), fork, objectIds };
}

function historyOf({ fork, objectIds }: Marks, feed: Feed): History {
  return { fork, objectId: objectIds.get(tableOf(feed)) ?? null };
}

function positionNow(marks: Marks, feed: Feed, before?: Position): Position {
  return {
    feed: 'rowversion',
    from: marks.lowestOpen,
    ...watchingMarks(historyOf(marks, feed), feed, before),
  };
}

function advance(marks: Marks, follower: Follower): Position | LostPosition {
  const { feed, position } = follower;
  if (String(position.from) > marks.lowestOpen) return RESTORED;
  return watchingLoss(historyOf(marks, feed), follower) ?? positionNow(marks, feed, position);
}

function mayHaveChanges(marks: Marks, { feed, position }: Follower): boolean {
  const from = String(position.from);
  return from <= marks.lastUsed || from < marks.lowestOpen || lacksVersions(feed);
}

/** Whether the rowversion can be NULL. A table always fills it, but an outer join in a view or a query may not. */
function lacksVersions(feed: Feed): boolean {
  return feed.selection.relation.kind !== 'table' && watchedColumn(feed).nullable;
}

function isIndexed(feed: Feed): boolean {
  return feed.selection.relation.indexed.includes(watchedColumn(feed).name) && !lacksVersions(feed);
}
