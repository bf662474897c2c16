import type { SourceRelation } from '../../source/types.js';
import type { TargetTable } from '../../target/index.js';
import { tableOf } from '../drafts.js';
import { schemaFor } from '../names.js';
import { needsValue, timeKeptIn, type Application } from './application.js';
import { pairBy, type Paired, type Round } from './pair-by.js';
import { pairColumns } from './pair-columns.js';
import { allSingular, endingOf, fold, fullWordsOf, singular, wordsOf } from './words.js';

type TableRound = Round<SourceRelation, TargetTable>;
export type TablePairs = ReadonlyMap<SourceRelation, Paired<TargetTable>>;

/** Rounds that pair tables by name, first within the matching schema and then in any. */
const BY_NAME = [true, false].flatMap((inSchema) =>
  [(words: readonly string[]) => words.join(''), singular, allSingular].map((reduce): TableRound => {
    const mark = (schema: string, name: string): string =>
      `${inSchema ? fold(schema) : ''}.${reduce(wordsOf(name))}`;
    return {
      one: (relation) => mark(schemaFor(tableOf(relation).schema), tableOf(relation).name),
      other: (table) => mark(table.schema, table.name),
    };
  }),
);

/** Names that are only alike count if the source can fill at least half of what the table must have. */
function haveColumnsInCommon(relation: SourceRelation, table: TargetTable): boolean {
  const paired = new Set([...pairColumns(relation, table).values()].map(({ other }) => other));
  const telling = table.columns.filter((column) => endingOf(column.name) !== 'id' && !timeKeptIn(column));
  const needed = telling.filter(needsValue);
  if (telling.length === 0) return paired.size > 1;
  return (
    telling.some((column) => paired.has(column)) &&
    2 * needed.filter((column) => paired.has(column)).length >= needed.length
  );
}

/** `customer` for `AR_CUST`, `tblCustomer`, `Acme$Customer` and `CUST_MSTR`. */
function withoutAffixes(name: string): string[] {
  const words = fullWordsOf(name.replace(/^.*\$(?=.)/, ''));
  const start = words.length > 1 && /^(.{1,3}|table)$/.test(words[0] ?? '') ? 1 : 0;
  const hasSuffix =
    words.length - start > 1 && /^(master|mast|mstr|mst|header|hdr|tbl|table)$/.test(words.at(-1) ?? '');
  return words.slice(start, hasSuffix ? -1 : undefined);
}

function byLikeNames(application: Application): TableRound[] {
  const readings = [wordsOf, fullWordsOf, withoutAffixes];
  return readings.flatMap((read) =>
    [0, 1, 2, 3].map((count) => ({
      one: (relation: SourceRelation) => singular(read(tableOf(relation).name)),
      other: (table: TargetTable) => {
        const words = count === 0 ? wordsOf(table.name) : application.withoutPrefix(table, count);
        return singular(read === wordsOf ? words : words.flatMap(fullWordsOf));
      },
      fits: haveColumnsInCommon,
      guess: true,
    })),
  );
}

/** Marks a link table by the names of its two parents, since each ORM names it differently, as in `_ProductToTag`. */
function linkMark({ columns, foreignKeys }: SourceRelation | TargetTable): string {
  const parents = new Set(foreignKeys.map(({ parent }) => singular(wordsOf(parent.name))));
  const linking = [...foreignKeys.flatMap((key) => key.columns), 'id'].map(fold);
  const isLink =
    foreignKeys.length === 2 &&
    parents.size === 2 &&
    columns.every(({ name }) => linking.includes(fold(name)));
  return isLink ? [...parents].sort().join(' ') : '';
}

const AS_LINKS: TableRound = { one: linkMark, other: linkMark, guess: true };

/** `others` get no twin in this run. They are paired too, so that their tables are not given to a chosen one on a guess. */
export function pairTables(
  chosen: readonly SourceRelation[],
  others: readonly SourceRelation[],
  tables: readonly TargetTable[],
  application: Application,
  given: ReadonlyMap<SourceRelation, TargetTable> = new Map(),
): TablePairs {
  const pairs = new Map([...given].map(([relation, other]) => [relation, { other, guessed: false }]));
  const left = new Set(tables);
  for (const table of given.values()) left.delete(table);
  for (const rounds of [BY_NAME, byLikeNames(application), [AS_LINKS]]) {
    for (const relations of [chosen, others]) {
      const unpaired = relations.filter((relation) => !pairs.has(relation));
      for (const [relation, pair] of pairBy(unpaired, [...left], rounds)) {
        pairs.set(relation, pair);
        left.delete(pair.other);
      }
    }
  }
  return pairs;
}
