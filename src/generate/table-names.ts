import { groupBy } from '../common/group-by.js';
import type { TableName } from '../common/values.js';
import type { SourceRelation } from '../source/types.js';
import { tableOf } from './drafts.js';
import { Names, plainName, schemaFor } from './names.js';
import type { Setting } from './setting.js';

export const plainTableName = (relation: SourceRelation): string =>
  plainName(tableOf(relation).name, 'table');

/** The names that Postgres will give to a new table's indexes, which no table can have after that. */
function indexNames(relation: SourceRelation, { details }: Setting): string[] {
  const table = plainTableName(relation);
  const indexed = [...relation.keys, ...relation.foreignKeys, ...(details?.get(relation)?.indexes ?? [])];
  const starts = indexed.map(({ columns }) =>
    [table, ...columns.map((name) => plainName(name, 'column'))].join('_'),
  );
  return [`${table}_pkey`, ...starts.flatMap((start) => [`${start}_key`, `${start}_idx`])];
}

/** Gives each relation a table name that nothing in the target has. */
export function nameNewTables(
  relations: readonly SourceRelation[],
  taken: readonly TableName[],
  setting: Setting,
): Map<SourceRelation, TableName> {
  const takenIn = groupBy([...taken, ...(setting.takenNames ?? [])], ({ schema }) => schema);
  const named = new Map<SourceRelation, TableName>();
  for (const [schema, own] of groupBy(relations, (relation) => schemaFor(tableOf(relation).schema))) {
    const there = takenIn.get(schema)?.map(({ name }) => name) ?? [];
    const toCome = own.flatMap((relation) => indexNames(relation, setting));
    const names = new Names([...there, ...toCome], '_').claimAll(own.map(plainTableName));
    own.forEach((relation, index) => named.set(relation, { schema, name: names[index] ?? '' }));
  }
  return named;
}
