import { type Database, findObject, named, primaryKey, type Table } from '../catalog/database.js';
import { demandInDatabase, demandSysadmin } from '../catalog/permissions.js';
import { columnsFrom } from '../catalog/system-views.js';
import { fail } from '../errors.js';
import type { Context } from '../query/scope.js';
import type { Session } from '../session.js';
import { retypeColumn } from '../statements/columns.js';
import {
  beginAltering,
  change,
  createSchema,
  dropSchema,
  dropTable,
  newTable,
  placeIn,
} from '../statements/objects.js';
import { createPrincipal } from '../statements/security.js';
import { parseName } from '../syntax/names.js';
import { convert } from '../values/convert.js';
import { now } from '../values/time.js';
import { binary, type Type } from '../values/types.js';
import { nextLsn } from './capture-job.js';

const TIME_MAPPING =
  'start_lsn binary(10), tran_begin_time datetime, tran_end_time datetime, tran_id varbinary(10), tran_begin_lsn binary(10)';
const LEADING =
  '__$start_lsn binary(10), __$end_lsn binary(10), __$seqval binary(10), __$operation int, __$update_mask varbinary(128)';
const FIRST_CAPTURED = 6;
export const UNNAMED_ORDER = '__$stand_in_order';

const placeInCdc = (database: Database, name: string) =>
  placeIn(database, named(database, database.schemas, 'cdc').id, name);

/** The database's CDC state, for a session that may administer it. */
export function administered({ session, database }: Context) {
  demandInDatabase(session, database, 'CONTROL');
  return (
    database.cdc ?? fail(22901, `The database '${database.name}' is not enabled for Change Data Capture.`)
  );
}

export function enableDatabaseCapture(_, context: Context) {
  const { session, database } = context;
  demandSysadmin(session);
  if (database.id <= 4)
    fail(
      22989,
      `Could not enable Change Data Capture for database '${database.name}'. Change data capture is not supported on system databases.`,
    );
  const { edition, version } = session.server;
  if (edition === 'Express' || (edition === 'Standard' && version.major < 13))
    fail(22988, `This instance of SQL Server is the ${edition} Edition, which lacks Change Data Capture.`);
  if (database.cdc) return;
  createSchema({ name: 'cdc' }, context);
  const timeMapping = newTable(
    session,
    placeInCdc(database, 'lsn_time_mapping'),
    columnsFrom(TIME_MAPPING, database.collation),
    { key: [1], shipped: true },
  );
  change(session, database, {
    cdc: {
      timeMapping,
      instances: [],
      log: [],
      scans: [],
      lsn: database.lastLsn ?? 0x2a000001000000n,
      lastEntryAt: 0n,
    },
  });
}

export async function disableDatabaseCapture(session: Session, database: Database) {
  if (!database.cdc) return;
  for (const instance of database.cdc.instances) await disableCapture(session, instance);
  await dropTable(session, database.cdc.timeMapping);
  dropSchema({ paths: [['cdc']] }, { session, database });
  change(session, database, { cdc: undefined, lastLsn: database.cdc.lsn });
}

export function sourceTable(context: Context, { source_schema: schema, source_name: name }): Table {
  const table = findObject(context, [schema, name]);
  return table?.kind === 'table'
    ? table
    : fail(22931, `Source table '${schema}.${name}' does not exist in the current database.`);
}

export async function enableCapture(options, context: Context) {
  const { session, database } = context;
  const [cdc, source] = [administered(context), sourceTable(context, options)];
  const name = options.capture_instance ?? `${options.source_schema}_${options.source_name}`;
  if (name.length > 100)
    fail(22927, `Capture instance name '${name}' exceeds the length limit of 100 characters.`);
  if (named(database, cdc.instances, name))
    fail(
      22926,
      `Could not create a capture instance because the capture instance name '${name}' already exists in the current database.`,
    );
  if (cdc.instances.filter((instance) => instance.source === source).length === 2)
    fail(22962, `Two capture instances already exist for source table '${source.name}'.`);
  if (options.supports_net_changes && !primaryKey(source) && !options.index_name)
    fail(
      22939,
      'The parameter @supports_net_changes is set to 1, but the source table does not have a primary key defined and no alternate unique index has been specified.',
    );
  const listed = options.captured_column_list
    ?.split(',')
    .map(
      (each) =>
        named(database, source.columns, parseName(each.trim())[0]) ??
        fail(22933, `The column '${each.trim()}' is not a column of the source table.`),
    );
  const columns = source.columns
    .filter((column) => listed?.includes(column) ?? true)
    .map(({ name: column, slot, type, computed }) => ({
      ...{
        name: column,
        slot,
        type: type.name === 'timestamp' ? binary(8) : type,
        computed: !!computed,
        absent: !!computed,
      },
    }));
  await beginAltering(session, source);
  const layout = [
    ...columnsFrom(LEADING, database.collation),
    ...columns.map((column) => ({ name: column.name, type: column.type, nullable: true })),
    // Updates to 2012 and later brought this column. Before them the server's own order has no name.
    ...columnsFrom(
      `${session.server.version.major < 11 ? UNNAMED_ORDER : '__$command_id'} int`,
      database.collation,
    ),
  ];
  const changeTable = newTable(session, placeInCdc(database, `${name}_CT`), layout, {
    key: [1, layout.length, 3, 4],
    shipped: true,
  });
  const role = options.role_name;
  if (role && !named(database, database.principals, role))
    createPrincipal({ name: role, role: true }, context);
  const indexName = options.index_name ?? primaryKey(source)?.name;
  const instance = {
    name,
    source,
    columns,
    changeTable,
    role,
    indexName,
    netChanges: options.supports_net_changes ?? !!indexName,
    startLsn: nextLsn(cdc),
    createdAt: now(),
  };
  change(session, cdc, {
    instances: [...cdc.instances, instance],
    jobs: cdc.jobs ?? { running: true, retention: 4320, pollingInterval: 5 },
    lastEntryAt: 0n,
  });
}

export async function disableCapture(session: Session, instance) {
  const { cdc } = instance.source.database;
  await dropTable(session, instance.changeTable);
  change(session, cdc, { instances: cdc.instances.filter((other) => other !== instance) });
}

/** An instance keeps its columns: a dropped one becomes NULL, and a new type carries over. */
export async function followColumnChange(session: Session, table: Table, slot: number, type?: Type) {
  const { cdc } = table.database;
  for (const instance of cdc?.instances.filter(({ source }) => source === table) ?? []) {
    const at = instance.columns.findIndex((column) => column.slot === slot);
    if (at < 0) continue;
    const [column, { changeTable }] = [instance.columns[at], instance];
    if (!type) {
      change(session, column, { absent: true });
      continue;
    }
    await session.server.inTurn(cdc, async () => {
      await beginAltering(session, changeTable);
      await retypeColumn(session, changeTable, changeTable.columns[FIRST_CAPTURED - 1 + at], {
        type,
        nullable: true,
      });
      for (const row of cdc.log.flatMap(({ rows }) => rows.get(instance) ?? [])) {
        change(session, row, { [FIRST_CAPTURED + at]: convert(row[FIRST_CAPTURED + at], column.type, type) });
      }
      change(session, column, { type });
    });
  }
}
