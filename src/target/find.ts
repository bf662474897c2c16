import type { TargetColumn, TargetTable } from './catalog.js';
import {
  areEqual,
  batchOf,
  type Cells,
  isInScope,
  listNames,
  quoteName,
  quoteTable,
  quoteText,
} from './sql.js';
import type { Queryable, Transaction } from './transaction.js';

export interface Search {
  readonly table: TargetTable;
  readonly by: readonly TargetColumn[];
  readonly returns: readonly TargetColumn[];
}

/** How far a text column may be spelled differently and still match. */
export type Looseness = 'exact' | 'spaces' | 'case';

/** Letters that have no decomposition, but that collations which ignore accents take as plain ones. */
const PLAIN_LETTERS = {
  ß: 'ss',
  æ: 'ae',
  Æ: 'AE',
  œ: 'oe',
  Œ: 'OE',
  ø: 'o',
  Ø: 'O',
  ł: 'l',
  Ł: 'L',
  đ: 'd',
  Đ: 'D',
};

/** `marks` is a character class of the combining marks to leave out. */
function withoutAccents(expression: string, marks: string): string {
  const bare = `regexp_replace(normalize(${expression}::text, NFD) COLLATE "default", ${quoteText(marks)}, '', 'g')`;
  return Object.entries(PLAIN_LETTERS).reduce(
    (sql, [from, to]) => `replace(${sql}, '${from}', '${to}')`,
    bare,
  );
}

function spelled(value: string, looseness: Looseness | undefined, ignoredMarks?: string): string {
  const expression = ignoredMarks ? withoutAccents(value, ignoredMarks) : value;
  if (looseness === 'case') return `lower(rtrim(${expression}::text))`;
  return looseness === 'spaces' ? `rtrim(${expression}::text)` : expression;
}

/** For each wanted row, the returned columns of every row that matches. */
export async function findRows(
  db: Queryable,
  { table, by, returns }: Search,
  wanted: readonly Cells[],
  looseness: readonly Looseness[] = [],
  ignoredMarks: readonly (string | undefined)[] = [],
): Promise<Cells[][]> {
  const found = wanted.map((): Cells[] => []);
  // IS NOT DISTINCT FROM can use no index and no hash, so each pattern of NULLs gets a statement of its own.
  for (const places of byNulls(wanted)) {
    const rows = places.map((place) => wanted[place] ?? []);
    const batch = batchOf(by, rows);
    const conditions = by.map((column, at) => {
      const stored = `t.${quoteName(column.name)}`;
      const spell = (side: string): string => spelled(side, looseness[at], ignoredMarks[at]);
      return rows[0]?.[at] === null
        ? `${stored} IS NULL`
        : areEqual(column, spell(stored), spell(`b.c${at}`));
    });
    const hits = await db.query<{ n: number; cells: Cells }>(
      `SELECT b.n, ARRAY[${returns.map(({ name }) => `t.${quoteName(name)}::text`).join(', ')}] AS cells
       FROM (${batch.sql}) b JOIN ${quoteTable(table)} t ON ${[...conditions, isInScope('t', by)].join(' AND ')}`,
      batch.values,
    );
    for (const { n, cells } of hits) found[places[n] ?? -1]?.push(cells);
  }
  return found;
}

function byNulls(rows: readonly Cells[]): Iterable<number[]> {
  const groups = new Map<string, number[]>();
  for (const [place, cells] of rows.entries()) {
    const pattern = cells.includes(null) ? cells.map((cell) => cell === null).join() : '';
    if (groups.get(pattern)?.push(place) === undefined) groups.set(pattern, [place]);
  }
  return groups.values();
}

/**
 * Tries exact matches first, which an index can find, then loose ones, and last those that differ by accents. `keep`
 * filters the hits of each try, so a row whose hits it all drops goes on to the next try.
 */
export async function findLoosely(
  db: Queryable,
  search: Search,
  wanted: readonly Cells[],
  looseness: readonly Looseness[],
  { ignoredMarks = [], keep }: LooseSearch = {},
): Promise<Cells[][]> {
  const ways: [readonly Looseness[], typeof ignoredMarks][] = [[[], []]];
  if (looseness.some((how) => how !== 'exact')) ways.push([looseness, []]);
  if (ignoredMarks.some(Boolean)) ways.push([looseness, ignoredMarks]);
  let found = wanted.map((): Cells[] => []);
  for (const way of ways) {
    const missed = wanted.filter((_, at) => found[at]?.length === 0);
    if (missed.length === 0) break;
    const hits = await findRows(db, search, missed, ...way);
    const more = (keep ? await keep(hits) : hits).values();
    found = found.map((earlier) => (earlier.length > 0 ? earlier : (more.next().value ?? [])));
  }
  return found;
}

interface LooseSearch {
  /** For each column, a character class of the accents that its source ignores. */
  readonly ignoredMarks?: readonly (string | undefined)[];
  readonly keep?: (hits: Cells[][]) => Promise<Cells[][]>;
}

/** Inserts only the first of rows that `findLoosely` takes as equal. Columns with no looseness are not compared. */
export async function insertDistinct(
  tx: Transaction,
  table: TargetTable,
  columns: readonly TargetColumn[],
  rows: readonly Cells[],
  looseness: readonly (Looseness | undefined)[],
): Promise<void> {
  const batch = batchOf(columns, rows);
  const key = looseness.flatMap((how, at) => (how ? spelled(`b.c${at}`, how) : [])).join(', ');
  await tx.execute(
    `INSERT INTO ${quoteTable(table)} (${listNames(columns)})
     SELECT ${columns.map((_, at) => `c${at}`).join(', ')}
     FROM (SELECT DISTINCT ON (${key}) * FROM (${batch.sql}) b ORDER BY ${key}, n) firsts ORDER BY n`,
    batch.values,
  );
}

/** The values of some columns in every row, as text. */
export async function* readColumns(
  tx: Transaction,
  table: TargetTable,
  columns: readonly TargetColumn[],
  pageSize: number,
): AsyncGenerator<Cells[]> {
  const texts = columns.map(({ name }) => `${quoteName(name)}::text`).join(', ');
  const sql = `SELECT ARRAY[${texts}] AS cells FROM ${quoteTable(table)}`;
  for await (const page of tx.pages<{ cells: Cells }>(sql, [], pageSize))
    yield page.map(({ cells }) => cells);
}
