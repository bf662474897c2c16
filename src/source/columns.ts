import { groupBy } from '../common/group-by.js';
import type { SourceColumn } from '../common/values.js';
import type { Connection } from './connection.js';
import type { ServerFacts } from './server.js';
import { literal } from './sql.js';

export interface ColumnRecord {
  readonly name: string;
  readonly type_name: string;
  readonly max_length: number;
  readonly precision: number;
  readonly scale: number;
  readonly collation_name: string | null;
  readonly is_nullable: boolean;
  readonly is_identity?: boolean;
  readonly is_computed?: boolean;
}

export interface StoredColumn extends Omit<ColumnRecord, 'type_name'> {
  readonly object_id: number;
  readonly column_id: number;
  readonly user_type_id: number;
  readonly system_type_id: number;
}

export interface TypeRecord {
  readonly name: string;
  readonly user_type_id: number;
  readonly system_type_id: number;
}

const BYTES_PER_UNIT: Readonly<Record<string, number>> = {
  char: 1,
  varchar: 1,
  binary: 1,
  varbinary: 1,
  nchar: 2,
  nvarchar: 2,
};
const FIXED_SCALES: Readonly<Record<string, number>> = {
  datetime: 3,
  smalldatetime: 0,
  money: 4,
  smallmoney: 4,
};

/** The columns of the objects whose ids `objectIds` lists or selects, by object id and column id. */
export async function readColumns(
  connection: Connection,
  objectIds: string,
): Promise<Map<number, Map<number, SourceColumn>>> {
  const [types, columns] = await connection.results<[TypeRecord, StoredColumn]>(columnsSql(objectIds));
  return columnsOf(types, columns, connection.server);
}

/** `database` is a prefix for the catalog views, such as `tempdb.`, with its dot. */
export function columnsSql(objectIds: string, database = ''): string {
  return `SELECT name, user_type_id, system_type_id FROM ${database}sys.types;
    SELECT c.object_id, c.column_id, CAST(c.name AS nvarchar(128)) AS name, c.user_type_id, c.system_type_id,
      c.max_length, c.[precision], c.scale, c.collation_name, c.is_nullable, c.is_identity, c.is_computed
    FROM ${database}sys.columns AS c WHERE c.object_id IN (${objectIds}) ORDER BY c.object_id, c.column_id`;
}

export function columnsOf(
  types: readonly TypeRecord[],
  columns: readonly StoredColumn[],
  server: ServerFacts,
): Map<number, Map<number, SourceColumn>> {
  const typesById = new Map(types.map((type) => [type.user_type_id, type]));
  const describe = (column: StoredColumn): SourceColumn => {
    // A login may see a column but not its alias type. CLR types have no base type, and keep their own name.
    const own = typesById.get(column.user_type_id);
    const base = typesById.get(own?.system_type_id ?? column.system_type_id);
    const isBuiltIn = own?.name === 'json' || own?.name === 'vector';
    return toColumn({ ...column, type_name: (isBuiltIn ? own : (base ?? own))?.name ?? 'unknown' }, server);
  };
  const byObject = groupBy(columns, (column) => column.object_id);
  return new Map(
    [...byObject].map(([id, stored]) => [id, new Map(stored.map((one) => [one.column_id, describe(one)]))]),
  );
}

/** The present ids of quoted names; a name that names nothing is left out. */
export async function objectIdsOf(
  connection: Connection,
  names: readonly string[],
): Promise<Map<string, number>> {
  if (names.length === 0) return new Map();
  const found = await connection.records<{ id: number | null }>(
    names.map((name) => `SELECT OBJECT_ID(${literal(name)}) AS id`).join('; '),
  );
  return new Map(
    names.flatMap((name, index) => {
      const id = found[index]?.id ?? null;
      return id === null ? [] : [[name, id] as const];
    }),
  );
}

export function toColumn(record: ColumnRecord, server: ServerFacts): SourceColumn {
  const name = record.type_name.toLowerCase();
  const type = name === 'timestamp' ? 'rowversion' : name === 'sysname' ? 'nvarchar' : name;
  const unit = BYTES_PER_UNIT[type];
  return {
    name: record.name,
    type,
    length: unit !== undefined && record.max_length > 0 ? record.max_length / unit : null,
    precision: record.precision,
    scale: FIXED_SCALES[type] ?? record.scale,
    collation: record.collation_name,
    nullable: record.is_nullable,
    identity: record.is_identity ?? false,
    computed: record.is_computed ?? false,
    ...(type === 'sql_variant' && server.year < 2016 && { lacksFloatText: true }),
  };
}

export function typeText({ type, length, precision, scale, collation }: SourceColumn): string {
  if (type in BYTES_PER_UNIT) return `${type}(${length ?? 'max'})${collation ? ` COLLATE ${collation}` : ''}`;
  if (type === 'decimal' || type === 'numeric') return `${type}(${precision},${scale})`;
  return ['time', 'datetime2', 'datetimeoffset'].includes(type) ? `${type}(${scale})` : type;
}
