import type { SourceColumn } from '../common/values.js';
import { valueSql } from './exact-values.js';
import { valueInKey } from './keys.js';
import { columnSql, type Parameters } from './sql.js';
import type { KeyRange, KeyText } from './types.js';
import { variantAsText } from './variants.js';

// In a key, NULL is one value like any other and sorts first, as it does in the server's indexes.
// T-SQL's comparisons never hold for it, so it is spelled out wherever it can occur.

interface Comparand {
  readonly column: string;
  readonly nullable: boolean;
  /** Null for NULL. */
  readonly value: string | null;
}

/** Conditions that hold for the rows of a range. */
export function rangeConditions(
  key: readonly SourceColumn[],
  { after, upTo }: KeyRange,
  parameters: Parameters,
): string[] {
  return [
    ...(after ? [above(comparands(key, after, parameters))] : []),
    ...(upTo ? [atMost(comparands(key, upTo, parameters))] : []),
  ];
}

export function keysCondition(
  key: readonly SourceColumn[],
  keys: readonly KeyText[],
  parameters: Parameters,
): string {
  const each = keys.map((text) => comparands(key, text, parameters));
  if (key.length === 1) return oneOf(each.flat());
  return `(${each.map((parts) => parts.map(equals).join(' AND ')).join(') OR (')})`;
}

export function sameKeyCondition(key: readonly SourceColumn[], alias: string, otherAlias: string): string {
  const same = (column: SourceColumn): string => {
    const [one, other] = [columnSql(column, alias), columnSql(column, otherAlias)];
    return column.nullable
      ? `(${one} = ${other} OR (${one} IS NULL AND ${other} IS NULL))`
      : `${one} = ${other}`;
  };
  return key.map(same).join(' AND ');
}

function comparands(key: readonly SourceColumn[], text: KeyText, parameters: Parameters): Comparand[] {
  return key.map((column, index) => {
    const value = valueInKey(text[index] ?? '');
    return {
      // A variant's text does not tell its type, so it can only be compared as text.
      column: column.type === 'sql_variant' ? variantAsText(column, columnSql(column)) : columnSql(column),
      nullable: column.nullable,
      value: value === null ? null : valueSql(column, value, parameters),
    };
  });
}

function equals({ column, value }: Comparand): string {
  return value === null ? `${column} IS NULL` : `${column} = ${value}`;
}

/** A condition that the column equals any of the values. All comparands must be of the same column. */
function oneOf(all: readonly Comparand[]): string {
  const values = all.flatMap(({ value }) => value ?? []);
  const listed = values.length > 0 ? [`${all[0]?.column} IN (${values.join(', ')})`] : [];
  const absent = all.find(({ value }) => value === null);
  return [...listed, ...(absent ? [equals(absent)] : [])].join(' OR ');
}

/** T-SQL cannot compare rows. Each column's bound comes first and alone, so that the server can seek on it. */
function above([first, ...rest]: readonly Comparand[]): string {
  if (!first) return '1 = 1';
  const { column, value } = first;
  const greater = value === null ? `${column} IS NOT NULL` : `${column} > ${value}`;
  if (rest.length === 0) return greater;
  const further = `${greater} OR (${above(rest)})`;
  return value === null ? further : `${column} >= ${value} AND (${further})`;
}

function atMost([first, ...rest]: readonly Comparand[]): string {
  if (!first) return '1 = 1';
  const { column, nullable, value } = first;
  if (value === null) return `${column} IS NULL${rest.length > 0 ? ` AND (${atMost(rest)})` : ''}`;
  const further = rest.length > 0 ? ` AND (${column} < ${value} OR (${atMost(rest)}))` : '';
  const bounded = `${column} <= ${value}${further}`;
  return nullable ? `${column} IS NULL OR (${bounded})` : bounded;
}
