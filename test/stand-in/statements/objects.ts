import {
  constraintsOf,
  DBO,
  declaredType,
  findAliasType,
  findObject,
  isTemporary,
  locate,
} from '../catalog/database.js';
import { named, objectKey, referencesTo, SYS, type Table, tablesOf } from '../catalog/database.js';
import { demandInDatabase, demandWritable, isAllowed } from '../catalog/permissions.js';
import { fail, SqlError } from '../errors.js';
import type { Context } from '../query/scope.js';
import { compileView } from '../query/sources.js';
import type { Session } from '../session.js';
import { createStorage, dropStorage, lockTable } from '../storage/rows.js';
import { disableCapture } from '../tracking/capture-instances.js';
import { now } from '../values/time.js';
import { addColumns } from './columns.js';
import { addConstraints, addIndex } from './constraints.js';

/** Changes the catalog in a way that a rollback takes back. */
export function change(session: Session, object, properties) {
  const before = Object.fromEntries(Object.keys(properties).map((key) => [key, object[key]]));
  session.transaction.undo.push(() => Object.assign(object, before));
  Object.assign(object, properties);
}

function register(session: Session, { objects, key }, object) {
  const put = (value) => (value ? objects.set(key, value) : objects.delete(key));
  session.transaction.undo.push(put.bind(null, objects.get(key)));
  put(object);
}

function markAltered(session: Session, table: Table) {
  change(session, table, { revision: session.server.next('clock'), modifiedAt: now() });
  session.revisions.set(table, table.revision);
  session.transaction.altered.add(table);
}

/** Takes the lock that DDL needs, after which the table may be changed. */
export async function beginAltering(session: Session, table: Table) {
  demandWritable(table.database);
  await lockTable(session, table, 'ACCESS EXCLUSIVE');
  markAltered(session, table);
}

export const placeIn = (database, schemaId: number, name: string) => ({
  database,
  schemaId,
  name,
  objects: database.objects,
  key: objectKey(database, schemaId, name),
});

export function assertNameIsFree({ database, schemaId, name, objects, key }) {
  const constraints =
    objects === database.objects
      ? tablesOf(database)
          .filter((table) => table.schemaId === schemaId)
          .flatMap(constraintsOf)
      : [];
  if (objects.has(key) || named(database, constraints, name))
    fail(2714, `There is already an object named '${name}' in the database.`);
}

/** Where a new object goes: its database, schema and name, and the map that will hold it. */
export function placeFor(context: Context, path: string[], permission: string) {
  const { session, frame } = context;
  if (isTemporary(path)) {
    const name = path.at(-1);
    // A table variable has the collation of its database, a temporary table that of tempdb.
    const tempdb = session.server.findDatabase('tempdb');
    const collation = name.startsWith('@') ? context.database.collation : tempdb.collation;
    return {
      database: tempdb,
      schemaId: DBO,
      name,
      collation,
      objects: frame.temporaryTables(name),
      key: name.toLowerCase(),
    };
  }
  const { database, schema, name } = locate(context, path);
  if (!database) fail(2702, `Database '${path[0]}' does not exist.`);
  demandInDatabase(session, database, permission);
  demandWritable(database);
  if (!schema || schema.id === SYS)
    fail(
      2760,
      `The specified schema name "${path.at(-2)}" either does not exist or you do not have permission to use it.`,
    );
  return placeIn(database, schema.id, name);
}

/** A table with finished columns, and with a unique clustered index on the slots of `key` if it has any. */
export function newTable(session: Session, place, columns = [], { key = [], ...flags } = {}): Table {
  const { server } = session;
  assertNameIsFree(place);
  const { database, schemaId, name, collation } = place;
  const table = {
    ...{
      kind: 'table',
      id: server.next('object'),
      database,
      schemaId,
      name,
      collation,
      createdAt: now(),
      ...flags,
    },
    ...{
      storage: `t${server.next('storage')}`,
      width: columns.length + 1,
      counters: { rows: 0, lastRow: 0, identity: null },
    },
    ...{
      columns: columns.map((column, at) => ({ ...column, slot: at + 1 })),
      indexes: [],
      checks: [],
      foreignKeys: [],
    },
  };
  register(session, place, table);
  markAltered(session, table);
  createStorage(session, table);
  if (key.length > 0)
    addIndex(session, table, {
      id: 1,
      name: `${name}_clustered_idx`,
      slots: key,
      unique: true,
      clustered: true,
    });
  return table;
}

export async function createTable({ path, columns, constraints, inMemory }, context: Context) {
  const table = newTable(context.session, placeFor(context, path, 'CREATE TABLE'), [], { inMemory });
  addColumns(context, table, columns, constraints);
  await addConstraints(context, table, constraints);
}

export async function dropTable(
  session: Session,
  table: Table,
  place = placeIn(table.database, table.schemaId, table.name),
) {
  await beginAltering(session, table);
  if (table.tracking) await dropTable(session, table.tracking.sideTable);
  for (const instance of table.database.cdc?.instances ?? [])
    if (instance.source === table) await disableCapture(session, instance);
  change(session, table, { dropped: true });
  register(session, place, undefined);
  dropStorage(session, table);
}

export async function dropTemporaryTables({ server, database }: Session, tables: Map<string, Table>) {
  const doomed = [...tables.values()];
  tables.clear();
  // Not awaited: the session's own open transaction may still hold their locks.
  if (doomed.length > 0)
    server
      .inBackground(database, async (session) => doomed.forEach((table) => dropStorage(session, table)))
      .catch(() => {});
}

async function dropObject({ what, ifExists, paths }, context: Context) {
  const { session } = context;
  for (const path of paths) {
    const object = findObject(context, path);
    if (!object && ifExists) continue;
    if (!object || !isAllowed(session, object.database, 'ALTER', object)) {
      fail(
        3701,
        `Cannot drop the ${what} '${path.join('.')}', because it does not exist or you do not have permission.`,
      );
    }
    if (object.kind !== what)
      fail(
        3705,
        `Cannot use DROP ${what.toUpperCase()} with '${object.name}' because it is a ${object.kind}.`,
      );
    const place = isTemporary(path)
      ? placeFor(context, path)
      : placeIn(object.database, object.schemaId, object.name);
    if (what !== 'table') register(session, place, undefined);
    else if (referencesTo(object).every(({ child }) => child === object))
      await dropTable(session, object, place);
    else
      fail(
        3726,
        `Could not drop object '${path.join('.')}' because it is referenced by a FOREIGN KEY constraint.`,
      );
  }
}

export function renameObject(session: Session, object, name: string) {
  const place = placeIn(object.database, object.schemaId, name);
  register(session, placeIn(object.database, object.schemaId, object.name), undefined);
  assertNameIsFree(place);
  change(session, object, { name });
  register(session, place, object);
}

function createView({ mode, path, columns: columnNames, body }, context: Context) {
  const { session } = context;
  const place = placeFor(context, path, 'CREATE VIEW');
  const old = place.objects.get(place.key);
  if (mode === 'alter' && !old) fail(208, `Invalid object name '${path.join('.')}'.`);
  if (mode === 'create' || old?.kind !== 'view') assertNameIsFree(place);
  const { database, schemaId, name } = place;
  const view = {
    kind: 'view',
    id: old?.id ?? session.server.next('object'),
    database,
    schemaId,
    name,
    body,
    columnNames,
  };
  const columns = compileView(view, session).columns.map((column, at) => ({ ...column, slot: at + 1 }));
  register(session, place, { ...view, columns, createdAt: old?.createdAt ?? now(), modifiedAt: now() });
}

/** Its base is looked for only when it is used. */
function createSynonym({ path, base }, context: Context) {
  const place = placeFor(context, path, 'CREATE SYNONYM');
  assertNameIsFree(place);
  const { database, schemaId, name } = place;
  const id = context.session.server.next('object');
  const times = { createdAt: now(), modifiedAt: now() };
  register(context.session, place, {
    kind: 'synonym',
    id,
    database,
    schemaId,
    name,
    base,
    columns: [],
    ...times,
  });
}

export function createSchema({ name }, { session, database }: Context) {
  demandInDatabase(session, database, 'CREATE SCHEMA');
  if (named(database, database.schemas, name))
    fail(2714, `There is already an object named '${name}' in the database.`);
  change(session, database, { schemas: [...database.schemas, { id: database.schemas.at(-1).id + 1, name }] });
}

export function dropSchema({ ifExists, paths: [[name]] }, { session, database }: Context) {
  const schema = named(database, database.schemas, name);
  if (!schema && ifExists) return;
  if (!schema || schema.id <= SYS || !isAllowed(session, database, 'ALTER')) {
    throw new SqlError(
      15151,
      `Cannot drop the schema '${name}', because it does not exist or you do not have permission.`,
    );
  }
  const member = [...database.objects.values(), ...database.types].find(
    ({ schemaId }) => schemaId === schema.id,
  );
  if (member)
    fail(3729, `Cannot drop schema '${name}' because it is being referenced by object '${member.name}'.`);
  change(session, database, { schemas: database.schemas.filter((other) => other !== schema) });
}

export function createType({ path, base, nullable }, context: Context) {
  const { database, schemaId, name } = placeFor(context, path, 'CREATE TYPE');
  if (findAliasType(context, path))
    fail(219, `The type '${path.join('.')}' already exists, or you do not have permission to create it.`);
  const id = 257 + database.types.length;
  change(context.session, database, {
    types: [
      ...database.types,
      { id, schemaId, name, nullable, type: { ...declaredType(context, base), aliasId: id } },
    ],
  });
}

export const OBJECT_STATEMENTS = {
  createTable,
  createView,
  createSynonym,
  createSchema,
  createType,
  dropObject,
  dropSchema,
};
