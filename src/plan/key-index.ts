import type { TargetTable } from '../target/catalog.js';
import { sameNames } from '../target/ddl.js';
import type { KeyIndex } from '../target/key-indexes.js';

export function hasPlainIndex({ indexes, partitionColumns }: TargetTable, key: readonly string[]): boolean {
  const withPartition = [...new Set([...key, ...partitionColumns])];
  return indexes.some(
    ({ unique, columns }) =>
      unique && (columns.every((name) => key.includes(name)) || sameNames(columns, withPartition)),
  );
}

/**
 * Finds the partial or expression index that keeps a key unique when no plain one does. If there are only partial
 * indexes and their conditions differ, none is chosen.
 */
export function keyIndexOf(table: TargetTable, key: readonly string[]): KeyIndex | undefined {
  const serving =
    table.keyIndexes?.filter(({ columns }) => columns.every((name) => key.includes(name))) ?? [];
  if (serving.length === 0 || hasPlainIndex(table, key)) return undefined;
  const scopes = new Set(serving.map(({ scope }) => scope?.('t')));
  return serving.find(({ scope }) => !scope) ?? (scopes.size === 1 ? serving[0] : undefined);
}

/** Marks the table's columns with the key index's expressions and condition, so that statements search as it does. */
export function searchedByKey(table: TargetTable, key: readonly string[]): TargetTable {
  const index = keyIndexOf(table, key);
  if (!index) return table;
  const columns = table.columns.map((column) => ({
    ...column,
    indexedAs: index.forms[index.columns.indexOf(column.name)],
    scope: index.scope,
  }));
  return { ...table, columns };
}
