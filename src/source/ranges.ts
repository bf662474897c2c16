import { TwinsyncError } from '../common/errors.js';
import type { SourceColumn, SourceRow } from '../common/values.js';
import type { Connection } from './connection.js';
import { INTEGER_TYPES } from './exact-values.js';
import { rangeConditions } from './key-conditions.js';
import { keyText, NULL_IN_KEY } from './keys.js';
import { allRows, readingsOf, streamRows } from './row-codec.js';
import { columnList, columnSql, Parameters, quote, relationSql, rowsSql, whereSql } from './sql.js';
import type { KeyRange, KeyText, Selection } from './types.js';

/** Without an index each range may cost a pass over the whole relation. */
const MOST_UNINDEXED_RANGES = 16;
/** The most ranges to cut by arithmetic when there is no row estimate. So few do no harm even if most are empty. */
const MOST_UNPROVEN_RANGES = 64;

export async function cutRanges(
  connection: Connection,
  selection: Selection,
  rowsEach: number,
): Promise<KeyRange[]> {
  const bounds = await findBounds(
    connection,
    { ...selection, others: [] },
    Math.max(1, Math.floor(rowsEach)),
  );
  return [null, ...bounds].map((after, index) => ({ after, upTo: bounds[index] ?? null }));
}

export async function assertKeyIsUnique(connection: Connection, selection: Selection): Promise<void> {
  const { relation, key } = selection;
  if (key.length === 0) return;
  // GROUP BY takes NULL as one value, as a unique index does. COUNT(*) would need the right to every column.
  const sql = `SELECT TOP (1) 1 AS found FROM ${rowsSql(selection)} GROUP BY ${columnList(key)} HAVING SUM(1) > 1`;
  const repeats = await connection.records(connection.statementOn(selection, sql));
  if (repeats.length === 0) return;
  const names = key.map(({ name }) => name).join(', ');
  throw new TwinsyncError(
    'SOURCE_KEY_NOT_UNIQUE',
    `The key (${names}) of ${relation.label} is the same in several rows.`,
    'Declare a source key that is different in every row. NULL counts as one value.',
  );
}

async function findBounds(connection: Connection, keys: Selection, rowsEach: number): Promise<KeyText[]> {
  const [leader] = keys.key;
  if (!leader || keys.key.some(({ type }) => type === 'sql_variant')) return [];
  // If the estimate is wrong, the one range is merely large.
  if ((keys.relation.estimatedRows ?? Infinity) <= rowsEach / 2 && keys.relation.estimatedRows !== 0)
    return [];
  if (!keys.relation.indexed.includes(leader.name)) return boundsInOnePass(connection, keys, rowsEach);

  // Each step walks one range of the index, so no statement is long and the whole costs one pass over the keys.
  const bounds: KeyText[] = [];
  for (;;) {
    const bound = await nextBound(connection, keys, bounds.at(-1) ?? null, rowsEach);
    if (!bound) return bounds;
    const isInteger = keys.key.length === 1 && INTEGER_TYPES.has(leader.type) && bound[0] !== NULL_IN_KEY;
    if (bounds.length === 0 && isInteger) {
      const even = await evenBounds(connection, keys, leader, BigInt(bound[0] ?? 0), rowsEach);
      if (even) return even;
    }
    bounds.push(bound);
  }
}

/** The key `rowsEach` rows on, if any row lies beyond it. */
async function nextBound(
  connection: Connection,
  keys: Selection,
  after: KeyText | null,
  rowsEach: number,
): Promise<KeyText | undefined> {
  const parameters = new Parameters();
  const where = whereSql(rangeConditions(keys.key, { after, upTo: null }, parameters));
  const list = columnList(keys.key);
  const page = `SELECT TOP (${rowsEach + 1}) ${list} FROM ${relationSql(keys.relation)} AS x${where} ORDER BY ${list}`;
  const [bound, beyond] = await numberedKeys(connection, keys, `(${page})`, `>= ${rowsEach}`, parameters);
  return bound && beyond ? keyText(keys, bound) : undefined;
}

/** Bounds by arithmetic, where the first range and the table's size show an integer key to be dense. */
async function evenBounds(
  connection: Connection,
  { relation }: Selection,
  column: SourceColumn,
  firstBound: bigint,
  rowsEach: number,
): Promise<KeyText[] | undefined> {
  const end = (pick: string): string =>
    `(SELECT CAST(${pick}(${columnSql(column)}) AS bigint) FROM ${relationSql(relation)} AS x)`;
  const { low, high } = await connection.record<{ low: string | null; high: string | null }>(
    `SELECT ${end('MIN')} AS low, ${end('MAX')} AS high`,
  );
  if (low === null || high === null) return undefined;
  const step = firstBound - BigInt(low) + 1n;
  if (step <= 0n || step > 2n * BigInt(rowsEach)) return undefined;
  const count = Number((BigInt(high) - firstBound + step - 1n) / step);
  const plausible =
    relation.estimatedRows === null ? MOST_UNPROVEN_RANGES : (2 * relation.estimatedRows) / rowsEach;
  if (count > plausible) return undefined;
  return Array.from({ length: count }, (_, index) => [String(firstBound + BigInt(index) * step)]);
}

async function boundsInOnePass(
  connection: Connection,
  keys: Selection,
  rowsEach: number,
): Promise<KeyText[]> {
  const rows = await numberedKeys(
    connection,
    keys,
    relationSql(keys.relation),
    `% ${rowsEach} = 0`,
    new Parameters(),
  );
  const stride = Math.ceil((rows.length + 1) / MOST_UNINDEXED_RANGES);
  return rows.filter((_, index) => (index + 1) % stride === 0).map((row) => keyText(keys, row));
}

/** The keys whose place in the order passes a test. Only those are converted and sent. */
function numberedKeys(
  connection: Connection,
  keys: Selection,
  from: string,
  test: string,
  parameters: Parameters,
): Promise<SourceRow[]> {
  const [list, place] = [columnList(keys.key), quote('twinsync place')];
  const numbered = `SELECT ${list}, ROW_NUMBER() OVER (ORDER BY ${list}) AS ${place} FROM ${from} AS x`;
  const rest = `FROM (${numbered}) AS x WHERE x.${place} ${test} ORDER BY x.${place}`;
  return allRows(streamRows(connection, keys, readingsOf(keys.relation, keys.key), rest, parameters));
}
