import { groupBy } from '../common/group-by.js';
import { TwinsyncError } from '../common/errors.js';
import type { SourceColumn } from '../common/values.js';
import type { Connection } from './connection.js';
import { hasCode } from './errors.js';
import { selectedColumns } from './row-codec.js';
import { literal, Parameters, relationSql, tableSql } from './sql.js';
import type { Selection, SourceRelation } from './types.js';

interface ColumnRecord {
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

interface StoredColumn extends Omit<ColumnRecord, 'type_name'> {
  readonly object_id: number;
  readonly column_id: number;
  readonly user_type_id: number;
  readonly system_type_id: number;
}

interface TypeRecord {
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
  const [types, columns] = await connection.results<[TypeRecord, StoredColumn]>(
    `SELECT name, user_type_id, system_type_id FROM sys.types;
     SELECT c.object_id, c.column_id, CAST(c.name AS nvarchar(128)) AS name, c.user_type_id, c.system_type_id,
       c.max_length, c.[precision], c.scale, c.collation_name, c.is_nullable, c.is_identity, c.is_computed
     FROM sys.columns AS c WHERE c.object_id IN (${objectIds}) ORDER BY c.object_id, c.column_id`,
  );
  const typesById = new Map(types.map((type) => [type.user_type_id, type]));
  const describe = (column: StoredColumn): SourceColumn => {
    // A login may see a column and not its alias type. CLR types have no base, and keep their own name.
    const own = typesById.get(column.user_type_id);
    const base = typesById.get(own?.system_type_id ?? column.system_type_id);
    const isBuiltIn = own?.name === 'json' || own?.name === 'vector';
    return toColumn({ ...column, type_name: (isBuiltIn ? own : (base ?? own))?.name ?? 'unknown' });
  };
  const byObject = groupBy(columns, (column) => column.object_id);
  return new Map(
    [...byObject].map(([id, stored]) => [id, new Map(stored.map((one) => [one.column_id, describe(one)]))]),
  );
}

export async function describeQuery(connection: Connection, text: string): Promise<SourceRelation> {
  const query = text.trim().replace(/;+$/, '');
  try {
    const columns = await queryColumns(connection, query);
    const label = 'the query';
    return {
      kind: 'query',
      label,
      query,
      columns,
      keys: [],
      foreignKeys: [],
      indexed: [],
      estimatedRows: null,
    };
  } catch (thrown) {
    if (!hasCode(thrown, 'SOURCE_FAILED', 'SOURCE_SCHEMA_CHANGED')) throw thrown;
    throw new TwinsyncError(
      'MAPPING_INVALID',
      `The query cannot be read. ${thrown.message}`,
      'Give one SELECT that can stand in a FROM clause: each column named once, and no WITH or ORDER BY.',
    );
  }
}

export async function assertUnchanged(
  connection: Connection,
  selections: readonly Selection[],
): Promise<void> {
  const names = [
    ...new Set(selections.flatMap(({ relation }) => (relation.table ? tableSql(relation.table) : []))),
  ];
  const ids = await objectIdsOf(connection, names);
  const present = [...ids.values()];
  const stored = present.length > 0 ? await readColumns(connection, present.join(', ')) : undefined;

  for (const selection of selections) {
    const { table, query = '', label } = selection.relation;
    const byId = table && stored?.get(ids.get(tableSql(table)) ?? 0);
    const columns = table ? [...(byId?.values() ?? [])] : await queryColumns(connection, query);
    if (columns.length === 0)
      throw changed(`${label} is gone from the source, or the login may no longer see it.`);
    for (const planned of selectedColumns(selection)) {
      const found = columns.find(({ name }) => name === planned.name);
      if (!found) throw changed(`The column ${planned.name} is gone from ${label}.`);
      const [was, is] = [typeText(planned), typeText(found)];
      if (was !== is) throw changed(`The column ${planned.name} of ${label} was ${was} and is now ${is}.`);
      if (planned.id !== undefined && byId?.get(planned.id) !== found)
        throw changed(`The column ${planned.name} of ${label} was replaced by another of that name.`);
      // Ranges and joins look for NULL only in key columns that were known to allow it.
      if (found.nullable && !planned.nullable && selection.key.includes(planned))
        throw changed(`The key column ${planned.name} of ${label} now allows NULL.`);
    }
  }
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

async function queryColumns(connection: Connection, query: string): Promise<SourceColumn[]> {
  const parameters = new Parameters();
  const statement = parameters.add(`SELECT * FROM ${relationSql({ query })} AS x`);
  const described = await connection.records<
    ColumnRecord & { system_type_name: string | null; user_type_name: string | null }
  >(`EXEC sp_describe_first_result_set @tsql = ${statement}`, parameters);
  return described.map((column) => {
    const declared = column.system_type_name ?? column.user_type_name ?? 'unknown';
    return toColumn({ ...column, type_name: declared.replace(/\(.*/, '') });
  });
}

function toColumn(record: ColumnRecord): SourceColumn {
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
  };
}

function typeText({ type, length, precision, scale, collation }: SourceColumn): string {
  if (type in BYTES_PER_UNIT) return `${type}(${length ?? 'max'})${collation ? ` COLLATE ${collation}` : ''}`;
  if (type === 'decimal' || type === 'numeric') return `${type}(${precision},${scale})`;
  return ['time', 'datetime2', 'datetimeoffset'].includes(type) ? `${type}(${scale})` : type;
}

function changed(message: string): TwinsyncError {
  return new TwinsyncError(
    'SOURCE_SCHEMA_CHANGED',
    message,
    'Run "twinsync check", bring the mapping and the target into line with the source, and start again.',
  );
}
