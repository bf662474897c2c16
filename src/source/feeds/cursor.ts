import type { SourceColumn } from '../../common/values.js';
import type { Connection } from '../connection.js';
import { forkSql } from '../database.js';
import { readingOf, valueSql } from '../exact-values.js';
import { allRows, streamRows } from '../row-codec.js';
import { columnSql, literal, Parameters, whereSql } from '../sql.js';
import type { Feed, Follower, LostPosition, Position } from '../types.js';
import { rowsWhere } from './changes.js';
import { isBelow, isTimeCursor, secondsUntilFinal, stepBack } from './cursor-values.js';
import { type History, watchingLoss, watchingMarks } from './history.js';
import { type FeedReader, isLost, labelOf, NOT_QUIET, tableOf } from './reader.js';
import { watchedColumn } from './watched-column.js';

// A position holds the highest value seen, and each window reads from an overlap below it. A time that has been
// the highest for longer than any commit may be late is `final`: an idle table's last rows are then left alone.

interface Marks extends History {
  readonly highest: string | null;
  /** The server's clock, in seconds since 2020 UTC. */
  readonly clock: number;
}

const CLOCK_SQL = `DATEDIFF(second, CAST('2020-01-01' AS datetime2), SYSUTCDATETIME())`;

export const cursorReader: FeedReader = {
  async start(connection, feeds) {
    const positions: Position[] = [];
    for (const feed of feeds) positions.push(positionNow(await readMarks(connection, feed), feed));
    return positions;
  },

  // A change may leave the cursor as it was, so only reading the rows can tell.
  poll: (_, followers) => Promise.resolve(followers.map(() => NOT_QUIET)),

  // The marks come before the snapshot, so that it shows every row that they vouch for.
  async prepare(connection, followers) {
    const nexts: [Follower, Position | LostPosition][] = [];
    for (const one of followers) nexts.push([one, advance(await readMarks(connection, one.feed), one)]);
    const parts = nexts.map(([one, next]) =>
      isLost(next) ? next : { next, changes: () => changesOf(connection, one) },
    );
    return () => Promise.resolve({ parts });
  },
};

function changesOf(connection: Connection, follower: Follower): ReturnType<typeof rowsWhere> {
  const { feed, position } = follower;
  const column = watchedColumn(feed);
  const parameters = new Parameters();
  const bound = position.final === true ? String(position.value) : lowerBound(follower);
  if (bound === null) return rowsWhere(connection, feed.selection, [], parameters);
  const sql = columnSql(column);
  const recent = `${sql} ${position.final === true ? '>' : '>='} ${valueSql(column, bound, parameters)}`;
  return rowsWhere(
    connection,
    feed.selection,
    [column.nullable ? `${recent} OR ${sql} IS NULL` : recent],
    parameters,
  );
}

function lowerBound({ feed, position }: Follower): string | null {
  const { value } = position;
  return typeof value === 'string' ? stepBack(watchedColumn(feed), value, feed.watches?.overlap ?? 0) : null;
}

async function readMarks(connection: Connection, feed: Feed): Promise<Marks> {
  const column = watchedColumn(feed);
  const sql = columnSql(column);
  const objectId = feed.selection.relation.table
    ? `OBJECT_ID(${literal(tableOf(feed))})`
    : 'CAST(NULL AS int)';
  const readings = [
    readingOf(column, 'm.highest', false),
    { sql: CLOCK_SQL },
    { sql: await forkSql(connection) },
    { sql: objectId },
  ];
  const past = isTimeCursor(column) ? [`${sql} <= ${nowSql(column)}`] : [];
  const from = `FROM (SELECT MAX(${sql}) AS highest FROM ${tableOf(feed)} AS x${whereSql(past)}) AS m`;
  const [[highest = null, clock, fork, id] = []] = await allRows(
    streamRows(connection, readings, from, new Parameters()),
  );
  return {
    highest: highest === null ? null : String(highest),
    clock: Number(clock),
    fork: typeof fork === 'string' ? fork : null,
    objectId: typeof id === 'number' ? id : null,
  };
}

/** A stamp from the future would carry the position past all the real ones still to come. */
function nowSql({ type, scale }: SourceColumn): string {
  if (type === 'datetimeoffset') return `CAST(SYSDATETIMEOFFSET() AS datetimeoffset(${scale}))`;
  return `CAST(SYSDATETIME() AS ${type === 'datetime2' ? `datetime2(${scale})` : type})`;
}

function positionNow(marks: Marks, feed: Feed, before?: Position): Position {
  const { name, type } = watchedColumn(feed);
  const history = watchingMarks(marks, feed, before);
  return {
    feed: 'cursor',
    column: name,
    type,
    value: marks.highest,
    seenAt: marks.clock,
    final: false,
    ...history,
  };
}

function advance(marks: Marks, follower: Follower): Position | LostPosition {
  const { feed, position } = follower;
  const column = watchedColumn(feed);
  if (position.column !== column.name || position.type !== column.type) {
    return { lost: `The cursor of ${labelOf(feed)} is now ${column.name} (${column.type}).` };
  }
  const loss = watchingLoss(marks, follower);
  if (loss?.broken) return loss;

  const { highest } = marks;
  if (!isTimeCursor(column)) {
    const bound = lowerBound(follower);
    if (highest !== null && bound !== null && isBelow(column, highest, bound)) {
      return {
        lost: `The cursor ${column.name} of ${labelOf(feed)} has gone back by more than its overlap.`,
        broken: true,
      };
    }
  }
  if (loss) return loss;
  if (highest !== position.value) return positionNow(marks, feed, position);
  const age = marks.clock - Number(position.seenAt);
  const final =
    highest !== null && isTimeCursor(column) && age > secondsUntilFinal(column, feed.watches?.overlap ?? 0);
  return { ...position, ...watchingMarks(marks, feed, position), final };
}
