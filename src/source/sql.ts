import type { SourceColumn, TableName } from '../common/values.js';
import type { Selection, SourceRelation } from './types.js';

export type Parameter = string | number | bigint | Buffer;

/** The values of one request, which takes 2,098 at most. */
export class Parameters {
  readonly values: Parameter[] = [];

  /** Gives the name that stands for the value in the statement. */
  add(value: Parameter): string {
    return `@p${this.values.push(value) - 1}`;
  }
}

export function quote(name: string): string {
  return `[${name.replaceAll(']', ']]')}]`;
}

export function literal(text: string): string {
  return `N'${text.replaceAll("'", "''")}'`;
}

export function tableSql(table: TableName): string {
  return `${quote(table.schema)}.${quote(table.name)}`;
}

/** What follows FROM. The line break ends a comment on a query's last line. */
export function relationSql(relation: Pick<SourceRelation, 'table' | 'parts'>): string {
  return relation.table ? tableSql(relation.table) : `(${relation.parts?.body ?? ''}\n)`;
}

/** Puts a query's WITH and OPTION clauses around a statement that reads it, since they cannot stand inside FROM. */
export function withClauses({ parts }: SourceRelation, sql: string): string {
  return parts ? `${parts.before}${sql} ${parts.after}\n` : sql;
}

/** A column of the relation that is being read, which every statement calls `x`. */
export function columnSql(column: SourceColumn, alias = 'x'): string {
  return `${alias}.${quote(column.name)}`;
}

/** What follows an expression to give it the column's collation; empty for a column that has none. */
export function collateSql({ collation }: SourceColumn): string {
  return collation !== null && /^\w+$/.test(collation) ? ` COLLATE ${collation}` : '';
}

export function columnList(columns: readonly SourceColumn[], alias = 'x'): string {
  return columns.map((column) => columnSql(column, alias)).join(', ');
}

/** A derived table may name each column only once. */
export function distinctColumns(columns: readonly SourceColumn[]): SourceColumn[] {
  return [...new Map(columns.map((column) => [column.name, column])).values()];
}

export function whereSql(conditions: readonly string[]): string {
  return conditions.length === 0 ? '' : ` WHERE ${conditions.map((one) => `(${one})`).join(' AND ')}`;
}

/** What follows FROM to give a selection's rows that meet some conditions, called `x`. */
export function rowsSql({ relation, where }: Selection, conditions: readonly string[] = []): string {
  return `${relationSql(relation)} AS x${whereSql(where === undefined ? conditions : [...conditions, `${where}\n`])}`;
}

export function chunksOf<Item>(items: readonly Item[], size: number): Item[][] {
  const count = Math.ceil(items.length / size);
  return Array.from({ length: count }, (_, index) => items.slice(index * size, (index + 1) * size));
}
