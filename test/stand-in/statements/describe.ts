import { columnsAt, declaredType, primaryKey, schemaOf } from '../catalog/database.js';
import { typeRecord } from '../catalog/object-views.js';
import { recordRelation } from '../catalog/system-views.js';
import { unknown } from '../errors.js';
import { valuesOf } from '../query/functions/tables.js';
import type { Context, Expression, Scope } from '../query/scope.js';
import { compileQuery } from '../query/select.js';
import { withCommonTables } from '../query/sources.js';
import { parseBatch, parseParameters } from '../syntax/statements.js';
import { describeType } from '../values/types.js';
import { refuseNewer } from '../versions.js';
import { Frame } from './batch.js';
import { firstSelect } from './query.js';

const LAYOUT = `is_hidden bit, column_ordinal int, name sysname, is_nullable bit, system_type_id int,
  system_type_name nvarchar(256), max_length smallint, precision tinyint, scale tinyint, collation_name sysname,
  user_type_id int, user_type_name sysname, source_server sysname, source_database sysname,
  source_schema sysname, source_table sysname, source_column sysname, is_identity_column bit,
  is_computed_column bit`;

/** Compiles a batch up to its first query without running anything. */
function firstColumns({ session, database }: Context, sql: string, parameters: string) {
  const frame = new Frame(session);
  refuseNewer(session, parseBatch(sql ?? ''));
  for (const node of [{ declarations: parseParameters(parameters ?? '') }, ...parseBatch(sql ?? '')]) {
    for (const { name, type } of node.declarations ?? [])
      frame.variables.set(name.toLowerCase(), { type: declaredType(frame.context, type), value: null });
    const select = node.is === 'query' && firstSelect(node.query);
    if (select && !select.into && !select.items[0].variable)
      return compileQuery(node.query, withCommonTables({ session, database, frame }, node)).columns;
  }
  return [];
}

/** Browse mode names each column's table, and adds the keys of those tables as hidden columns. */
function browsed(columns) {
  const tables = new Set(columns.flatMap(({ origin }) => origin?.table ?? []));
  const keys = [...tables].flatMap((table) =>
    columnsAt(table, primaryKey(table)?.slots ?? [])
      .filter(({ name }) => !columns.some(({ origin }) => origin?.table === table && origin.name === name))
      .map((column) => ({ ...column, is_hidden: true, origin: { table, name: column.name } })),
  );
  return [...columns, ...keys].map(({ origin, is_hidden, ...column }) => ({
    ...column,
    browsing: origin && {
      is_hidden,
      source_database: origin.table.database.name,
      source_schema: schemaOf(origin.table).name,
      source_table: origin.table.name,
      source_column: origin.name,
      is_computed_column: origin.table.columns.some(({ name, computed }) => name === origin.name && computed),
    },
  }));
}

function records(context: Context, sql: string, parameters: string, mode?: number) {
  if (mode > 1) unknown('browse mode 2');
  const columns = firstColumns(context, sql, parameters);
  return (mode ? browsed(columns) : columns).map(({ name, type, nullable, identity, browsing }, at) => {
    const record = typeRecord(type);
    const alias =
      type.aliasId === 256 ? 'sysname' : context.database.types.find(({ id }) => id === type.aliasId)?.name;
    const userType = type.kind === 'clr' ? type.name : alias;
    return {
      ...record,
      ...browsing,
      ...{
        column_ordinal: at + 1,
        name,
        is_nullable: nullable !== false,
        system_type_name: describeType(type),
        is_identity_column: !!identity,
      },
      ...{ user_type_id: userType && record.user_type_id, user_type_name: userType },
    };
  });
}

export const describeResult = (context: Context, sql: string, parameters: string, mode?: number) =>
  recordRelation(LAYOUT, context.database.collation, () => records(context, sql, parameters, mode));

export const describeFunction = (args: Expression[], { context }: Scope) =>
  recordRelation(LAYOUT, context.database.collation, async () => records(context, ...(await valuesOf(args))));
