import { required } from '../../common/required.js';
import type { Connection } from '../connection.js';
import { columnSql, Parameters } from '../sql.js';
import type { Feed, Follower, LostPosition, Position, Watch, WindowPart } from '../types.js';
import { rowsWhere } from './changes.js';
import { type Marks, readMarks } from './cursor-marks.js';
import { DAY_AND_TIME } from './day-and-time-cursor.js';
import { watchingLoss, watchingMarks } from './history.js';
import { ONE_COLUMN } from './one-column-cursor.js';
import { type FeedReader, labelOf, NOT_QUIET } from './reader.js';

/** How a cursor of one column, or of a day and a time, keeps its position. */
export interface CursorShape {
  /** The parts of the position that this shape stores, once everything up to the marks has been read. */
  advance(watch: Watch, marks: Marks, before?: Position): Record<string, Position[string]>;
  /** A condition that finds every row that may have changed since the position. Undefined if all must be read. */
  condition(watch: Watch, marks: Marks, position: Position, parameters: Parameters): string | undefined;
  hasGoneBack(watch: Watch, marks: Marks, position: Position): boolean;
}

export const cursorReader: FeedReader = {
  async start(connection, feeds) {
    const positions: Position[] = [];
    for (const feed of feeds) positions.push(positionAt(await readMarks(connection, feed), feed));
    return positions;
  },

  // A change may leave the cursor as it was, so only reading the rows can tell.
  poll: (_, followers) => Promise.resolve(followers.map(() => NOT_QUIET)),

  // The marks are read before the snapshot begins, so the snapshot shows every row that they were taken from.
  async prepare(connection, followers) {
    const parts: (WindowPart | LostPosition)[] = [];
    for (const one of followers) parts.push(partOf(connection, await readMarks(connection, one.feed), one));
    return () => Promise.resolve({ parts });
  },
};

const watchOf = (feed: Feed): Watch => required(feed.watches, "a cursor's column");
const shapeOf = ({ time }: Watch): CursorShape => (time ? DAY_AND_TIME : ONE_COLUMN);

function namesOf({ column, time }: Watch): { column: string; type: string } {
  const columns = time ? [column, time] : [column];
  return {
    column: columns.map(({ name }) => name).join(', '),
    type: columns.map(({ type }) => type).join(', '),
  };
}

function positionAt(marks: Marks, feed: Feed, before?: Position): Position {
  const watch = watchOf(feed);
  return {
    feed: 'cursor',
    ...namesOf(watch),
    ...shapeOf(watch).advance(watch, marks, before),
    ...watchingMarks(marks, feed, before),
  };
}

function partOf(connection: Connection, marks: Marks, follower: Follower): WindowPart | LostPosition {
  const { feed, position } = follower;
  const watch = watchOf(feed);
  const [shape, { column, type }] = [shapeOf(watch), namesOf(watch)];
  if (position.column !== column || position.type !== type)
    return { lost: `The cursor of ${labelOf(feed)} is now ${column} (${type}).` };
  const loss = watchingLoss(marks, follower);
  if (!loss?.broken && shape.hasGoneBack(watch, marks, position))
    return {
      lost: `The cursor ${column} of ${labelOf(feed)} has gone back by more than its overlap.`,
      broken: true,
    };
  if (loss) return loss;
  return {
    next: positionAt(marks, feed, position),
    changes() {
      const parameters = new Parameters();
      const condition = shape.condition(watch, marks, position, parameters);
      const unstamped = watch.column.nullable ? ` OR ${columnSql(watch.column)} IS NULL` : '';
      return rowsWhere(connection, feed.selection, condition ? [condition + unstamped] : [], parameters);
    },
  };
}
