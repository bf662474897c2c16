import { TwinsyncError } from '../common/errors.js';
import type { Connection } from './connection.js';
import { hasCode } from './errors.js';
import { tokensOf } from './query-text.js';
import { quote, rowsSql } from './sql.js';
import type { Selection } from './types.js';

const CLOCKS = /^(GET(UTC)?DATE|SYS(UTC)?DATETIME(OFFSET)?|CURRENT_(TIMESTAMP|DATE))$/;

/** Whether a mapping's `where` may depend on more than the row: on the clock, another table, or a function. */
export function dependsOnMoreThanRow({ where, relation }: Selection): boolean {
  if (where === undefined) return false;
  if (relation.kind !== 'table') return true;
  const computed = relation.columns.flatMap(({ name, computed }) =>
    computed ? [name, quote(name), `"${name}"`] : [],
  );
  const names = new Set(computed.map((name) => name.toUpperCase()));
  return tokensOf(where).some(
    ({ text }, at, all) =>
      CLOCKS.test(text) ||
      text === 'SELECT' ||
      names.has(text) ||
      (text === '(' && all[at - 2]?.text === '.'),
  );
}

export async function checkCondition(connection: Connection, selection: Selection): Promise<void> {
  const invalid = (why: string): TwinsyncError =>
    new TwinsyncError(
      'MAPPING_INVALID',
      `Its where cannot be used on ${selection.relation.label}. ${why}`,
      "Give one T-SQL condition on the source's columns, without the word WHERE, such as where: 'YEAR >= 2020'.",
    );
  // One that closes a parenthesis of ours would escape the bounds of a range.
  if (tokensOf(selection.where ?? '').some(({ depth, text }) => depth < 0 || text === ';'))
    throw invalid('It has a stray ")" or ";".');
  try {
    await connection.records(
      connection.statementOn(selection, `SELECT TOP (0) 1 AS found FROM ${rowsSql(selection)}`),
    );
  } catch (thrown) {
    throw hasCode(thrown, 'SOURCE_FAILED', 'SOURCE_SCHEMA_CHANGED') ? invalid(thrown.message) : thrown;
  }
}
