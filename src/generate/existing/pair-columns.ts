import type { SourceColumn } from '../../common/values.js';
import type { SourceRelation } from '../../source/types.js';
import type { TargetColumn, TargetTable } from '../../target/index.js';
import { columnNamed, tableOf } from '../drafts.js';
import { isUniqueAlone } from './application.js';
import { pairBy, type Paired, type Round } from './pair-by.js';
import { fold, fullWordsOf, singular, withoutTable, wordsOf } from './words.js';

export type ColumnPairs = Map<SourceColumn, Paired<TargetColumn>>;

/** Matches the names of columns in which an application keeps another system's key. */
const FOREIGN_ID = /^(erp|legacy|external|source)(id|key|code|ref|no|number)$/;
/** Words that one side often has and the other has not. */
const FILLERS = ['is', 'has', 'flag', 'flg', 'yn'];

/** The word with which nearly all columns begin, as in `CUS_CODE` and `CUS_NAME`. */
function commonPrefix({ columns }: SourceRelation): string[] {
  const firsts = columns.map(({ name }) => wordsOf(name)[0]);
  const [first] = firsts;
  return first && firsts.filter((word) => word === first).length >= Math.max(2, 0.75 * columns.length)
    ? [first]
    : [];
}

export function pairColumns(relation: SourceRelation, table: TargetTable): ColumnPairs {
  const tables = [tableOf(relation).name, table.name];
  const owners = [...tables, ...commonPrefix(relation)].map(fullWordsOf);
  const bare = (name: string): string => withoutTable(wordsOf(name), tables.map(wordsOf)).join('');
  const meaning = (name: string): string[] =>
    withoutTable(fullWordsOf(name), owners).filter((word) => !FILLERS.includes(word));
  const both = (mark: (name: string) => string, guess = false): Round<SourceColumn, TargetColumn> => ({
    one: ({ name }) => mark(name),
    other: ({ name }) => mark(name),
    guess,
  });
  const pairs = pairBy(
    relation.columns,
    table.columns.filter(({ generated }) => !generated),
    [
      both((name) => wordsOf(name).join('_')),
      both(fold),
      both((name) => singular(wordsOf(name))),
      both(bare),
      both((name) => meaning(name).sort().join(''), true),
      both((name) => (/^(code|number)$/.test(meaning(name).join()) ? 'code' : ''), true),
    ],
  );
  return withForeignId(pairs, relation, table);
}

/** The source's key goes to a unique column such as `erp_id`, and not to the table's own `id`. */
function withForeignId(pairs: ColumnPairs, relation: SourceRelation, table: TargetTable): ColumnPairs {
  const [name, second] = relation.keys[0]?.columns ?? [];
  const key = second === undefined ? columnNamed(relation, name) : undefined;
  const paired = [...pairs.values()].map(({ other }) => other);
  const [other, another] = table.columns.filter(
    (column) =>
      FOREIGN_ID.test(fold(column.name)) && isUniqueAlone(table, column.name) && !paired.includes(column),
  );
  const place = key && pairs.get(key)?.other.name;
  const isPlaced = place && !table.indexes.some(({ primary, columns }) => primary && columns.includes(place));
  return key && other && !another && !isPlaced ? pairs.set(key, { other, guessed: true }) : pairs;
}
