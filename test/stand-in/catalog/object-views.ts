import { isLegacyLob, isNumber, MAX, maxLength, SYSTEM_TYPES, type Type } from '../values/types.js';
import { constraintsOf, objectById, schemaOf, SYS, type Table } from './database.js';
import { canSee } from './permissions.js';

const DESCRIPTIONS = {
  U: 'USER_TABLE',
  V: 'VIEW',
  SN: 'SYNONYM',
  IT: 'INTERNAL_TABLE',
  PK: 'PRIMARY_KEY_CONSTRAINT',
  UQ: 'UNIQUE_CONSTRAINT',
  F: 'FOREIGN_KEY_CONSTRAINT',
  C: 'CHECK_CONSTRAINT',
  D: 'DEFAULT_CONSTRAINT',
};
const ACTIONS = ['NO ACTION', 'CASCADE', 'SET NULL', 'SET DEFAULT'];

const OBJECT = `name sysname, object_id int, schema_id int, parent_object_id int, type char(2), type_desc nvarchar(60),
  create_date datetime, modify_date datetime, is_ms_shipped bit`;
const TYPE =
  'system_type_id tinyint, user_type_id int, max_length smallint, precision tinyint, scale tinyint, collation_name sysname, is_nullable bit';
const COLUMN = `object_id int, name sysname, column_id int, ${TYPE}, is_rowguidcol bit, is_identity bit, is_computed bit,
  is_filestream bit, default_object_id int, is_sparse bit, is_column_set bit, generated_always_type tinyint,
  encryption_type int, is_hidden bit, is_masked bit`;

const visible = ({ session, database }) =>
  [
    ...database.objects.values(),
    ...(database.name === 'tempdb' ? session.temporaryTables.values() : []),
  ].filter((object) => canSee(session, object.parent ?? object));
export const typeCode = (object) =>
  ({ view: 'V', synonym: 'SN' })[object.kind] ?? (object.internal ? 'IT' : 'U');
const tables = (context) => visible(context).filter(({ kind, internal }) => kind === 'table' && !internal);
const perTable = (records) => (context) => tables(context).flatMap(records);
const listed = (table: Table) => table.indexes.filter(({ id }) => id !== undefined);
const withHeap = (table: Table) => [
  ...(table.indexes.some(({ clustered }) => clustered) ? [] : [{ id: 0 }]),
  ...listed(table),
];

function objectRecord(object, part?) {
  const type = part?.type ?? typeCode(object);
  return {
    name: (part ?? object).name,
    object_id: (part ?? object).id,
    schema_id: object.schemaId,
    parent_object_id: part ? object.id : (object.parent?.id ?? 0),
    type,
    type_desc: DESCRIPTIONS[type],
    create_date: object.createdAt,
    modify_date: object.modifiedAt,
    is_ms_shipped: object.shipped || object.internal,
  };
}

export function typeRecord(type: Type) {
  const { id, userId } = SYSTEM_TYPES.get(type.name);
  const { precision, scale, collation } = type;
  return {
    system_type_id: id,
    user_type_id: type.aliasId ?? userId,
    max_length: maxLength(type),
    precision,
    scale,
    collation_name: collation,
  };
}

function columnRecords(context) {
  return visible(context).flatMap((object) =>
    object.columns.map((column) => ({
      ...typeRecord(column.type),
      object_id: object.id,
      name: column.name,
      column_id: column.slot,
      is_nullable: column.nullable !== false,
      is_rowguidcol: column.rowGuid,
      is_identity: !!column.identity,
      is_computed: !!column.computed,
      is_sparse: column.sparse,
      is_masked: object.kind === 'table' && column.masked && !column.computed,
      is_persisted: column.persisted,
      definition: column.computed && `(${column.computed.source})`,
      default_object_id: column.default?.id ?? 0,
      generated_always_type: 0,
      object,
      column,
    })),
  );
}

function typeRecords({ database }) {
  const system = [...SYSTEM_TYPES.values()].map(({ name, id, userId, kind, bytes, precision, scale }) => ({
    ...{
      name,
      system_type_id: id,
      user_type_id: userId,
      schema_id: SYS,
      max_length: bytes,
      precision,
      scale,
    },
    ...{
      collation_name: kind === 'text' ? database.collation : null,
      is_nullable: name !== 'timestamp',
      is_assembly_type: kind === 'clr',
    },
  }));
  const sysname = {
    ...system.find(({ name }) => name === 'nvarchar'),
    name: 'sysname',
    user_type_id: 256,
    max_length: 256,
    is_nullable: false,
  };
  const aliases = database.types.map(({ name, schemaId, type, nullable }) => ({
    ...typeRecord(type),
    name,
    schema_id: schemaId,
    is_nullable: nullable,
    is_user_defined: true,
  }));
  return [...system, sysname, ...aliases];
}

const indexRecord = (table: Table, index) => ({
  object_id: table.id,
  name: index.name,
  index_id: index.id,
  type: Math.min(index.id, 2),
  type_desc: ['HEAP', 'CLUSTERED'][index.id] ?? 'NONCLUSTERED',
  is_unique: index.unique,
  is_primary_key: index.primary,
  is_unique_constraint: !!index.objectId && !index.primary,
  is_disabled: index.disabled,
  has_filter: !!index.filter,
  filter_definition: index.filter ? `(${index.filter.source})` : null,
});

const indexColumnRecords = (table: Table, index) =>
  [...index.slots, ...index.included].map((slot, at) => ({
    object_id: table.id,
    index_id: index.id,
    index_column_id: at + 1,
    column_id: slot,
    key_ordinal: at < index.slots.length ? at + 1 : 0,
    is_descending_key: index.descending[at],
    is_included_column: at >= index.slots.length,
  }));

const switchedRecord = (table: Table, part, type: string) => ({
  ...objectRecord(table, { ...part, type }),
  is_disabled: part.disabled,
  is_not_trusted: part.untrusted,
});

const foreignKeyRecord = (table: Table, key) => ({
  ...switchedRecord(table, key, 'F'),
  referenced_object_id: key.parentId,
  key_index_id: objectById(table.database, key.parentId).indexes.find(
    ({ field }) => field === key.parentField,
  ).id,
  delete_referential_action: ACTIONS.indexOf(key.DELETE),
  delete_referential_action_desc: key.DELETE.replace(' ', '_'),
  update_referential_action: ACTIONS.indexOf(key.UPDATE),
  update_referential_action_desc: key.UPDATE.replace(' ', '_'),
});

const objectRecords = (context) =>
  visible(context).flatMap((object) => [
    objectRecord(object),
    ...(object.kind === 'table' ? constraintsOf(object) : []).map((part) => objectRecord(object, part)),
  ]);
const standardName = (object) => ({
  TABLE_CATALOG: object.database.name,
  TABLE_SCHEMA: schemaOf(object).name,
  TABLE_NAME: object.name,
});
const STANDARD_NAME = 'TABLE_CATALOG sysname, TABLE_SCHEMA sysname, TABLE_NAME sysname';

const standardColumn = ({ object, column: { name, slot, type, nullable } }) => ({
  ...standardName(object),
  COLUMN_NAME: name,
  ORDINAL_POSITION: object.columns.findIndex((column) => column.slot === slot) + 1,
  IS_NULLABLE: nullable === false ? 'NO' : 'YES',
  DATA_TYPE: type.name,
  CHARACTER_MAXIMUM_LENGTH: isLegacyLob(type)
    ? 2 ** (type.name === 'ntext' ? 30 : 31) - 1
    : type.kind === 'xml'
      ? MAX
      : type.length,
  NUMERIC_PRECISION: isNumber(type) && type.name !== 'bit' ? type.precision : null,
  NUMERIC_SCALE: isNumber(type) && type.kind !== 'float' && type.name !== 'bit' ? type.scale : null,
  DATETIME_PRECISION: type.kind === 'time' ? type.scale : null,
  COLLATION_NAME: type.collation,
});

export const OBJECT_VIEWS = {
  'sys.schemas': [
    'name sysname, schema_id int, principal_id int',
    ({ database }) =>
      database.schemas.map(({ name, id }) => ({ name, schema_id: id, principal_id: id <= SYS ? id : 1 })),
  ],
  'sys.objects': [OBJECT, objectRecords],
  'sys.tables': [
    `${OBJECT}, max_column_id_used int, is_replicated bit, is_tracked_by_cdc bit, is_filetable bit, is_memory_optimized bit,
     temporal_type tinyint, history_table_id int, is_external bit`,
    perTable((table) => ({
      ...objectRecord(table),
      max_column_id_used: table.width - 1,
      is_tracked_by_cdc: table.database.cdc?.instances.some(({ source }) => source === table),
      temporal_type: 0,
    })),
  ],
  'sys.views': [OBJECT, (context) => objectRecords(context).filter(({ type }) => type === 'V')],
  'sys.synonyms': [
    `${OBJECT}, base_object_name nvarchar(1035)`,
    (context) =>
      visible(context)
        .filter(({ base }) => base)
        .map((synonym) => ({
          ...objectRecord(synonym),
          base_object_name: synonym.base.map((part) => part && `[${part.replaceAll(']', ']]')}]`).join('.'),
        })),
  ],
  'sys.internal_tables': [
    `${OBJECT}, internal_type tinyint, parent_id int`,
    (context) =>
      visible(context)
        .filter(({ parent }) => parent)
        .map((table) => ({ ...objectRecord(table), internal_type: 209, parent_id: table.parent.id })),
  ],
  'sys.sql_modules': [
    'object_id int, definition nvarchar(max)',
    (context) =>
      visible(context)
        .filter(({ body }) => body)
        .map((view) => ({
          object_id: view.id,
          definition: `CREATE VIEW ${view.name} AS ${view.body.source}`,
        })),
  ],
  'sys.columns': [COLUMN, columnRecords],
  'sys.computed_columns': [
    `${COLUMN}, definition nvarchar(max), is_persisted bit`,
    (context) => columnRecords(context).filter((column) => column.is_computed),
  ],
  'sys.identity_columns': [
    COLUMN,
    (context) => columnRecords(context).filter((column) => column.is_identity),
  ],
  'sys.types': [
    `name sysname, schema_id int, ${TYPE}, is_user_defined bit, is_assembly_type bit, is_table_type bit`,
    typeRecords,
  ],
  'sys.indexes': [
    `object_id int, name sysname, index_id int, type tinyint, type_desc nvarchar(60), is_unique bit, ignore_dup_key bit,
     is_primary_key bit, is_unique_constraint bit, is_disabled bit, is_hypothetical bit, has_filter bit, filter_definition nvarchar(max)`,
    perTable((table) => withHeap(table).map((index) => indexRecord(table, index))),
  ],
  'sys.index_columns': [
    'object_id int, index_id int, index_column_id int, column_id int, key_ordinal tinyint, is_descending_key bit, is_included_column bit',
    perTable((table) => listed(table).flatMap((index) => indexColumnRecords(table, index))),
  ],
  'sys.partitions': [
    'object_id int, index_id int, partition_number int, rows bigint',
    perTable((table) =>
      withHeap(table).map(({ id }) => ({
        object_id: table.id,
        index_id: id,
        partition_number: 1,
        rows: table.counters.rows,
      })),
    ),
  ],
  'sys.key_constraints': [
    `${OBJECT}, unique_index_id int`,
    perTable((table) =>
      listed(table)
        .filter(({ objectId }) => objectId)
        .map(({ id, objectId, name, primary }) => ({
          ...objectRecord(table, { id: objectId, name, type: primary ? 'PK' : 'UQ' }),
          unique_index_id: id,
        })),
    ),
  ],
  'sys.foreign_keys': [
    `${OBJECT}, referenced_object_id int, key_index_id int, is_disabled bit, is_not_for_replication bit, is_not_trusted bit,
     delete_referential_action tinyint, delete_referential_action_desc nvarchar(60), update_referential_action tinyint,
     update_referential_action_desc nvarchar(60)`,
    perTable((table) => table.foreignKeys.map((key) => foreignKeyRecord(table, key))),
  ],
  'sys.foreign_key_columns': [
    'constraint_object_id int, constraint_column_id int, parent_object_id int, parent_column_id int, referenced_object_id int, referenced_column_id int',
    perTable((table) =>
      table.foreignKeys.flatMap((key) =>
        key.slots.map((slot, at) => ({
          ...{
            constraint_object_id: key.id,
            constraint_column_id: at + 1,
            parent_object_id: table.id,
            parent_column_id: slot,
          },
          ...{ referenced_object_id: key.parentId, referenced_column_id: key.parentSlots[at] },
        })),
      ),
    ),
  ],
  'sys.check_constraints': [
    `${OBJECT}, is_disabled bit, is_not_trusted bit, definition nvarchar(max)`,
    perTable((table) =>
      table.checks.map((check) => ({
        ...switchedRecord(table, check, 'C'),
        definition: `(${check.condition.source})`,
      })),
    ),
  ],
  'sys.default_constraints': [
    `${OBJECT}, parent_column_id int, definition nvarchar(max)`,
    perTable((table) =>
      table.columns
        .filter((column) => column.default)
        .map(({ slot, default: part }) => ({
          ...objectRecord(table, { ...part, type: 'D' }),
          parent_column_id: slot,
          definition: `(${part.value.source})`,
        })),
    ),
  ],
  // The stand-in has no extended properties, row-level security or triggers, so these are always empty.
  'sys.extended_properties': [
    'class tinyint, class_desc nvarchar(60), major_id int, minor_id int, name sysname, value sql_variant',
    () => [],
  ],
  'sys.security_predicates': [
    'object_id int, security_predicate_id int, target_object_id int, predicate_type int',
    () => [],
  ],
  'sys.triggers': ['name sysname, object_id int, parent_id int, is_disabled bit', () => []],
  'INFORMATION_SCHEMA.TABLES': [
    `${STANDARD_NAME}, TABLE_TYPE varchar(10)`,
    (context) =>
      visible(context)
        .filter(({ internal, base }) => !internal && !base)
        .map((object) => ({
          ...standardName(object),
          TABLE_TYPE: object.kind === 'view' ? 'VIEW' : 'BASE TABLE',
        })),
  ],
  'INFORMATION_SCHEMA.COLUMNS': [
    `${STANDARD_NAME}, COLUMN_NAME sysname, ORDINAL_POSITION int, IS_NULLABLE varchar(3), DATA_TYPE sysname, CHARACTER_MAXIMUM_LENGTH int,
     NUMERIC_PRECISION tinyint, NUMERIC_SCALE int, DATETIME_PRECISION smallint, COLLATION_NAME sysname`,
    (context) =>
      columnRecords(context)
        .filter(({ object }) => !object.internal)
        .map(standardColumn),
  ],
};
