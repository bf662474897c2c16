import type { TargetColumn } from '../target/catalog.js';
import { hasValues } from '../target/sql.js';

/** A key as one text: its only part where Postgres can store that, otherwise a JSON array of its parts. */
export function packKey(parts: readonly string[]): string {
  const only = parts.length === 1 ? parts[0] : undefined;
  const isPlain = only !== undefined && !only.startsWith('[') && !only.includes('\0') && only.isWellFormed();
  return isPlain ? only : JSON.stringify(parts);
}

export function unpackKey(packed: string): string[] {
  if (!isReadable(packed)) return unpackKey(packed.slice(NOT_A_KEY.length));
  return packed.startsWith('[') ? (JSON.parse(packed) as string[]) : [packed];
}

/**
 * A prefix that no packed key has. Followed by a target key, it is the placeholder for an unknown source key, which
 * cannot be used to read from the source.
 */
export const NOT_A_KEY = '[]';

export const isReadable = (sourceKey: string): boolean => !sourceKey.startsWith(NOT_A_KEY);

/** SQL for one part of a packed target key, in its column's type. */
export function keyPart(packed: string, column: TargetColumn, at: number): string {
  return `(CASE WHEN ${packed} LIKE '[%' THEN ${packed}::jsonb ->> ${at} ELSE ${packed} END COLLATE "default")::${column.cast}`;
}

/** SQL that holds when the row called `alias` has the packed target key. */
export function hasKey(alias: string, key: readonly TargetColumn[], packed: string): string {
  return hasValues(alias, key, (column, at) => keyPart(packed, column, at));
}
