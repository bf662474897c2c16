import { groupBy } from '../common/group-by.js';
import type { SourceColumn, TableName } from '../common/values.js';
import { readColumns } from './columns.js';
import type { Connection } from './connection.js';
import { ifAnswered, optionalViews } from './database.js';
import { NO_INDEXES } from './describe.js';
import { catalogOf } from './names.js';
import type { SourceCatalog, SourceForeignKey, SourceKey, SourceRelation } from './types.js';

interface ObjectRecord {
  readonly object_id: number;
  readonly schema_name: string;
  readonly name: string;
  readonly type: string;
}

interface IndexRecord {
  readonly object_id: number;
  readonly index_id: number;
  readonly is_primary_key: boolean;
  readonly is_unique: boolean;
}

interface IndexColumnRecord {
  readonly object_id: number;
  readonly index_id: number;
  readonly column_id: number;
}

interface ForeignKeyRecord {
  readonly object_id: number;
  readonly parent_object_id: number;
  readonly referenced_object_id: number;
  readonly is_disabled: boolean;
  readonly is_not_trusted: boolean;
}

interface ForeignKeyColumnRecord {
  readonly constraint_object_id: number;
  readonly parent_column_id: number;
  readonly referenced_column_id: number;
}

const USER_OBJECTS = `o.type IN ('U', 'V') AND o.is_ms_shipped = 0`;

// The views are read one by one and joined here: joins between them are slow on some servers. Names are
// cast because Babelfish would send them in a code page. They are sorted by position, because at compatibility
// level 80 `s.name` would mean the alias `name`.
const CATALOG_SQL = `
  SELECT SCHEMA_NAME() AS default_schema, collation_name FROM sys.databases WHERE name = DB_NAME();
  SELECT o.object_id, CAST(s.name AS nvarchar(128)) AS schema_name, CAST(o.name AS nvarchar(128)) AS name, o.type
    FROM sys.objects AS o JOIN sys.schemas AS s ON s.schema_id = o.schema_id
    WHERE ${USER_OBJECTS} ORDER BY 2, 3;
  SELECT object_id, index_id, is_primary_key, is_unique FROM sys.indexes
    WHERE index_id > 0 AND has_filter = 0 AND is_disabled = 0 AND is_hypothetical = 0 ORDER BY index_id;
  SELECT object_id, index_id, column_id FROM sys.index_columns WHERE key_ordinal > 0 ORDER BY key_ordinal;
  SELECT object_id, parent_object_id, referenced_object_id, is_disabled, is_not_trusted
    FROM sys.foreign_keys ORDER BY name;
  SELECT constraint_object_id, parent_column_id, referenced_column_id
    FROM sys.foreign_key_columns ORDER BY constraint_column_id`;

export async function readCatalog(connection: Connection): Promise<SourceCatalog> {
  const [[database], objects, indexes, indexColumns, foreignKeys, foreignKeyColumns] =
    await connection.results<
      [
        { default_schema: string | null; collation_name: string | null },
        ObjectRecord,
        IndexRecord,
        IndexColumnRecord,
        ForeignKeyRecord,
        ForeignKeyColumnRecord,
      ]
    >(CATALOG_SQL);
  const columns = await readColumns(
    connection,
    `SELECT o.object_id FROM sys.objects AS o WHERE ${USER_OBJECTS}`,
  );
  const rowCounts = await estimateRows(connection);

  const tables = new Map(objects.map((one): [number, TableName] => [one.object_id, nameOf(one)]));
  const indexesOf = groupBy(indexes, (index) => index.object_id);
  const partsOfIndex = groupBy(indexColumns, (part) => `${part.object_id} ${part.index_id}`);
  const foreignKeysOf = groupBy(foreignKeys, (key) => key.parent_object_id);
  const partsOfForeignKey = groupBy(foreignKeyColumns, (part) => part.constraint_object_id);

  /** Empty unless the login sees them all. */
  const columnsAt = (objectId: number, columnIds: readonly number[]): SourceColumn[] => {
    const found = columnIds.flatMap((id) => columns.get(objectId)?.get(id) ?? []);
    return found.length === columnIds.length ? found : [];
  };

  const toForeignKey = (key: ForeignKeyRecord): SourceForeignKey[] => {
    const parts = partsOfForeignKey.get(key.object_id) ?? [];
    const own = columnsAt(
      key.parent_object_id,
      parts.map((part) => part.parent_column_id),
    );
    const theirs = columnsAt(
      key.referenced_object_id,
      parts.map((part) => part.referenced_column_id),
    );
    const parent = tables.get(key.referenced_object_id);
    if (!parent || own.length === 0 || theirs.length === 0) return [];
    const enabled = !key.is_disabled;
    const trusted = enabled && !key.is_not_trusted;
    return [{ columns: namesOf(own), parent, parentColumns: namesOf(theirs), enabled, trusted }];
  };

  const toRelation = (object: ObjectRecord): SourceRelation => {
    const id = object.object_id;
    const own = (indexesOf.get(id) ?? []).map((index) => {
      const parts = partsOfIndex.get(`${id} ${index.index_id}`) ?? [];
      return {
        ...index,
        columns: columnsAt(
          id,
          parts.map((part) => part.column_id),
        ),
      };
    });
    const uniqueKeys = ({ nullable }: { nullable: boolean }): SourceKey[] =>
      own
        .filter((index) => index.is_unique && index.columns.length > 0)
        .filter((index) => nullable === (!index.is_primary_key && index.columns.some((one) => one.nullable)))
        .map((index): SourceKey => ({ primary: index.is_primary_key, columns: namesOf(index.columns) }))
        .sort((one, other) => Number(other.primary) - Number(one.primary));
    const isView = object.type.trim() === 'V';
    return {
      kind: isView ? 'view' : 'table',
      label: `${object.schema_name}.${object.name}`,
      table: nameOf(object),
      objectId: id,
      // A view numbers its columns by their place, which says nothing about their values.
      columns: [...(columns.get(id) ?? [])].map(([columnId, one]) =>
        isView ? one : { ...one, id: columnId },
      ),
      keys: uniqueKeys({ nullable: false }),
      nullableKeys: uniqueKeys({ nullable: true }),
      foreignKeys: (foreignKeysOf.get(id) ?? []).flatMap(toForeignKey),
      indexed: [...new Set(own.flatMap((index) => index.columns[0]?.name ?? []))],
      estimatedRows: rowCounts.get(id) ?? null,
    };
  };

  return catalogOf([...objects.map(toRelation), ...(await readSynonyms(connection))], {
    defaultSchema: database?.default_schema ?? 'dbo',
    ignoresCase: /_ci(_|$)/i.test(database?.collation_name ?? ''),
  });
}

const SYNONYMS_SQL = `
  SELECT o.object_id, CAST(s.name AS nvarchar(128)) AS schema_name, CAST(o.name AS nvarchar(128)) AS name,
    CASE WHEN HAS_PERMS_BY_NAME(o.base_object_name, 'OBJECT', 'SELECT') = 1 THEN o.base_object_name END AS base
  FROM sys.synonyms AS o JOIN sys.schemas AS s ON s.schema_id = o.schema_id ORDER BY 2, 3`;

/** A synonym is read like a view, whose columns only describing it tells. */
async function readSynonyms(connection: Connection): Promise<SourceRelation[]> {
  if (!(await optionalViews(connection)).synonyms) return [];
  const synonyms = await ifAnswered(connection.records<ObjectRecord & { base: string | null }>(SYNONYMS_SQL));
  return (synonyms ?? []).map((synonym) => ({
    ...NO_INDEXES,
    kind: 'view',
    label: `${synonym.schema_name}.${synonym.name}`,
    table: nameOf(synonym),
    objectId: synonym.object_id,
    columns: [],
    standsFor: synonym.base ?? undefined,
  }));
}

async function estimateRows(connection: Connection): Promise<Map<number, number>> {
  if (!(await optionalViews(connection)).partitions) return new Map();
  const counts = await ifAnswered(
    connection.records<{ object_id: number; total: string }>(
      'SELECT object_id, SUM([rows]) AS total FROM sys.partitions WHERE index_id IN (0, 1) GROUP BY object_id',
    ),
  );
  const known = counts?.filter((count) => Number(count.total) >= 0);
  return new Map(known?.map((count) => [count.object_id, Number(count.total)]));
}

function nameOf(object: ObjectRecord): TableName {
  return { schema: object.schema_name, name: object.name };
}

function namesOf(columns: readonly SourceColumn[]): string[] {
  return columns.map((column) => column.name);
}
