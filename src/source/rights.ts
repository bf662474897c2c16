import { groupBy } from '../common/group-by.js';
import type { Connection } from './connection.js';
import { ifAnswered } from './database.js';
import type { SourceRelation } from './types.js';

export interface NamedColumn {
  readonly object_id: number;
  readonly name: string;
}

export interface ConcealedColumn extends NamedColumn {
  readonly schema_name: string;
  readonly table_name: string;
  /** Null for one that is masked. */
  readonly encryption_type: number | null;
}

/** Of `sys.objects AS o` and `sys.schemas AS s`. */
export const OBJECT_NAME = `QUOTENAME(s.name) + N'.' + QUOTENAME(o.name)`;
const COLUMNS = `sys.objects AS o JOIN sys.schemas AS s ON s.schema_id = o.schema_id
  JOIN sys.columns AS c ON c.object_id = o.object_id`;

const has = (...what: string[]): string => `COALESCE(HAS_PERMS_BY_NAME(${what.join(', ')}), 0) = 1`;

/** Microsoft documents the column's name without brackets. It is also tried with them, for names that need quoting. */
function hasOnColumn(permission: string): string {
  const on = (name: string): string => has(OBJECT_NAME, `'OBJECT'`, `'${permission}'`, name, `'COLUMN'`);
  return `(${on('c.name')} OR ${on('QUOTENAME(c.name)')})`;
}

/** Columns that the login can see in the catalog but not select. */
export async function readUnreadable(connection: Connection): Promise<NamedColumn[]> {
  const sql = `SELECT c.object_id, CAST(c.name AS nvarchar(128)) AS name FROM ${COLUMNS}
    WHERE o.type IN ('U', 'V') AND o.is_ms_shipped = 0
      AND HAS_PERMS_BY_NAME(${OBJECT_NAME}, 'OBJECT', 'SELECT') = 0 AND NOT ${hasOnColumn('SELECT')}`;
  return (await ifAnswered(connection.records<NamedColumn>(sql))) ?? [];
}

/** Columns whose true values the login does not get, with no error. */
export async function readConcealed(connection: Connection): Promise<ConcealedColumn[]> {
  if (connection.server.year < 2016) return [];
  const mayUnmask = `(${has('QUOTENAME(DB_NAME())', `'DATABASE'`, `'UNMASK'`)} OR ${hasOnColumn('UNMASK')})`;
  const sql = `SELECT c.object_id, c.name, s.name AS schema_name, o.name AS table_name, c.encryption_type FROM ${COLUMNS}
    WHERE c.encryption_type IS NOT NULL OR (c.is_masked = 1 AND NOT ${mayUnmask})`;
  return (await ifAnswered(connection.records<ConcealedColumn>(sql))) ?? [];
}

/** A relation of which no column may be read stays whole, so that `check` can name the grant that it needs. */
export function withoutUnreadable(
  relations: readonly SourceRelation[],
  unreadable: readonly NamedColumn[],
): SourceRelation[] {
  const byObject = groupBy(unreadable, ({ object_id }) => object_id);
  return relations.map((relation) => {
    const names = byObject.get(relation.objectId ?? 0)?.map(({ name }) => name) ?? [];
    const columns = relation.columns.filter(({ name }) => !names.includes(name));
    if (names.length === 0 || columns.length === 0) return relation;
    const isReadable = (key: { readonly columns: readonly string[] }): boolean =>
      !key.columns.some((name) => names.includes(name));
    const { keys, nullableKeys, foreignKeys } = relation;
    return {
      ...relation,
      columns,
      unreadable: names,
      keys: keys.filter(isReadable),
      nullableKeys: nullableKeys?.filter(isReadable),
      foreignKeys: foreignKeys.filter(isReadable),
    };
  });
}
