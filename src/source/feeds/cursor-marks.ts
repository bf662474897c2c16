import type { SourceColumn } from '../../common/values.js';
import type { Connection } from '../connection.js';
import { forkSql } from '../database.js';
import { readingOf, valueSql } from '../exact-values.js';
import { allRows, streamRows } from '../row-codec.js';
import { columnSql, literal, Parameters, whereSql } from '../sql.js';
import type { Feed } from '../types.js';
import { readCalendar } from './calendar-numbers.js';
import { isTimeCursor } from './cursor-values.js';
import type { History } from './history.js';
import { tableOf } from './reader.js';
import { watchedColumn } from './watched-column.js';

/** Where a cursor stands now. */
export interface Marks extends History {
  readonly highest: string | null;
  /** For a cursor of two columns, the highest time on the highest day. */
  readonly time: string | null;
  /** The server's clock, in seconds since 2020 UTC. */
  readonly clock: number;
  /** The server's local time, in milliseconds since 1970 as if it were UTC. */
  readonly localMillis: number;
}

const clockSql = (now: string): string => `DATEDIFF(second, CAST('2020-01-01' AS datetime2), ${now})`;
const CLOCK_START = Date.parse('2020-01-01');

/** A stamp from the future is left out, since it would carry the position past all the real ones still to come. */
export async function readMarks(connection: Connection, feed: Feed): Promise<Marks> {
  const [column, timeColumn] = [watchedColumn(feed), feed.watches?.time];
  const past = isTimeCursor(column) ? [`${columnSql(column)} <= ${nowSql(column)}`] : [];
  const marks = await readHighest(connection, feed, column, past, new Parameters());
  if (!timeColumn) return marks;

  const highestWhere = async (wanted: SourceColumn, test: string, day: string): Promise<string | null> => {
    const parameters = new Parameters();
    const condition = `${columnSql(column)} ${test} ${valueSql(column, day, parameters)}`;
    return (await readHighest(connection, feed, wanted, [condition], parameters)).highest;
  };
  const calendar = readCalendar(marks.highest ?? '');
  const now = marks.localMillis;
  const day =
    calendar && calendar.millis > now ? await highestWhere(column, '<=', calendar.write(now)) : marks.highest;
  return { ...marks, highest: day, time: day === null ? null : await highestWhere(timeColumn, '=', day) };
}

async function readHighest(
  connection: Connection,
  feed: Feed,
  column: SourceColumn,
  conditions: readonly string[],
  parameters: Parameters,
): Promise<Marks> {
  const { selection } = feed;
  const readings = [
    readingOf(column, 'm.highest', false),
    { sql: clockSql('SYSUTCDATETIME()') },
    { sql: clockSql('SYSDATETIME()') },
    { sql: await forkSql(connection) },
    { sql: selection.relation.table ? `OBJECT_ID(${literal(tableOf(feed))})` : 'CAST(NULL AS int)' },
  ];
  const from = `FROM (SELECT MAX(${columnSql(column)}) AS highest FROM ${tableOf(feed)} AS x${whereSql(conditions)}) AS m`;
  const [[highest = null, clock, local, fork, id] = []] = await allRows(
    streamRows(connection, selection, readings, from, parameters),
  );
  return {
    highest: highest === null ? null : String(highest),
    time: null,
    clock: Number(clock),
    localMillis: CLOCK_START + 1000 * Number(local),
    fork: typeof fork === 'string' ? fork : null,
    objectId: typeof id === 'number' ? id : null,
  };
}

function nowSql({ type, scale }: SourceColumn): string {
  if (type === 'datetimeoffset') return `CAST(SYSDATETIMEOFFSET() AS datetimeoffset(${scale}))`;
  return `CAST(SYSDATETIME() AS ${type === 'datetime2' ? `datetime2(${scale})` : type})`;
}
