import { randomUUID } from 'node:crypto';
import { fail } from '../errors.js';
import { folder, trimSpaces } from '../values/collations.js';
import { now } from '../values/time.js';
import { makeType, type Type } from '../values/types.js';

// The catalog is plain data, so that a backup is a clone of it. DDL replaces a table's lists and never
// changes them in place, so that a rollback only has to put the old ones back.

export interface Column {
  slot: number;
  name: string;
  type: Type;
  nullable: boolean;
  identity?: { seed: bigint; step: bigint };
  computed?: object;
  persisted?: boolean;
  masked?: boolean;
  default?: { id: number; name: string; value: object };
}

export interface Index {
  /** Undefined for the index that the stand-in keeps for a foreign key, which the catalog views leave out. */
  id?: number;
  name?: string;
  /** The Postgres column that holds its keys. */
  field: string;
  slots: number[];
  unique?: boolean;
  primary?: boolean;
  clustered?: boolean;
  disabled?: boolean;
  /** Set where it backs a constraint. */
  objectId?: number;
  descending?: boolean[];
  included?: number[];
  filter?: object;
}

export interface Table {
  kind: 'table';
  id: number;
  database: Database;
  schemaId: number;
  name: string;
  storage: string;
  /** The server's clock at the last DDL. */
  revision: number;
  width: number;
  columns: Column[];
  indexes: Index[];
  checks: object[];
  foreignKeys: object[];
  counters: { rows: number; lastRow: number; identity: bigint | null };
  tracking?: { sideTable: Table; beginVersion: bigint; trackColumns: boolean };
  /** Made by the server: `internal` tables cannot be named in a query, `shipped` ones can. */
  internal?: boolean;
  shipped?: boolean;
  /** MEMORY_OPTIMIZED, of which only the refusal of snapshot isolation is imitated. */
  inMemory?: boolean;
}

export const [DBO, SYS] = [1, 4];
export const newGuid = () => randomUUID().toUpperCase();

export function newDatabase(server, name: string, collation: string) {
  return {
    id: server.next('database'),
    name,
    collation,
    createdAt: now(),
    guid: newGuid(),
    familyGuid: newGuid(),
    forkGuid: newGuid(),
    state: 'ONLINE',
    access: 'MULTI_USER',
    recovery: 'FULL',
    compatibility: server.version.major * 10,
    readOnly: false,
    allowsSnapshot: name === 'master' || name === 'msdb',
    readsCommittedSnapshot: false,
    rowversion: 2000n,
    schemas: ['dbo', 'guest', 'INFORMATION_SCHEMA', 'sys'].map((schema, at) => ({
      id: at + 1,
      name: schema,
    })),
    /** Tables, views and synonyms, by `objectKey`. */
    objects: new Map(),
    types: [],
    principals: [],
    grants: [],
    tracking: undefined,
    /** The last Change Tracking version, which outlives switching it off. */
    version: 0n,
    cdc: undefined,
  };
}

export type Database = ReturnType<typeof newDatabase>;

const folders = new Map();

/** Names match as the database's collation has them match. */
export function fold({ collation }: Database, name: string): string {
  if (!folders.has(collation)) folders.set(collation, folder(collation));
  return folders.get(collation)(trimSpaces(name));
}

export function named(database: Database, things, name: string) {
  const folded = fold(database, name);
  return things.find((thing) => thing.name !== undefined && fold(database, thing.name) === folded);
}

export const objectKey = (database: Database, schemaId: number, name: string) =>
  `${schemaId}.${fold(database, name)}`;
export const schemaOf = (object) => object.database.schemas.find(({ id }) => id === object.schemaId);
export const qualifiedName = (object) => `${schemaOf(object).name}.${object.name}`;
export const tablesOf = (database: Database): Table[] =>
  [...database.objects.values()].filter(({ kind }) => kind === 'table');
export const objectById = (database: Database, id: number) =>
  [...database.objects.values()].find((object) => object.id === id);
export const columnsAt = (table: Table, slots: number[]) =>
  slots.map((slot) => table.columns.find((column) => column.slot === slot));
export const primaryKey = (table: Table) => table.indexes.find((index) => index.primary);
export const isTemporary = (path: string[]) => /^[#@]/.test(path.at(-1));

export const columnNamed = (table: Table, name: string): Column =>
  named(table.database, table.columns, name) ?? fail(207, `Invalid column name '${name}'.`);

/** A table's constraints, as the objects that they are in sys.objects. */
export function constraintsOf(table: Table) {
  return [
    ...table.indexes
      .filter((index) => index.objectId)
      .map((index) => ({ id: index.objectId, name: index.name, type: index.primary ? 'PK' : 'UQ' })),
    ...table.foreignKeys.map(({ id, name }) => ({ id, name, type: 'F' })),
    ...table.checks.map(({ id, name }) => ({ id, name, type: 'C' })),
    ...table.columns
      .filter((column) => column.default)
      .map(({ default: { id, name } }) => ({ id, name, type: 'D' })),
  ];
}

/** The foreign keys that point at a table, each with the table that has it. */
export const referencesTo = (table: Table) =>
  tablesOf(table.database).flatMap((child) =>
    child.foreignKeys.filter((key) => key.parentId === table.id).map((key) => ({ child, key })),
  );

/** The database, schema and name that a path means. The first two are undefined where they do not exist. */
export function locate({ session, database: current }, path: string[]) {
  if (path.length > 3) fail(7202, `Could not find server '${path[0]}' in sys.servers.`);
  const database = path.at(-3) ? session.server.findDatabase(path.at(-3)) : current;
  return {
    database,
    schema: database && named(database, database.schemas, path.at(-2) || 'dbo'),
    name: path.at(-1),
  };
}

export function findObject(context, path: string[]) {
  if (isTemporary(path)) return context.frame?.temporaryTables(path.at(-1)).get(path.at(-1).toLowerCase());
  const { database, schema, name } = locate(context, path);
  const object = schema && database.objects.get(objectKey(database, schema.id, name));
  return object?.internal ? undefined : object;
}

export function findAliasType(context, path: string[]) {
  const { database, schema, name } = locate(context, path);
  return (
    schema &&
    named(
      database,
      database.types.filter(({ schemaId }) => schemaId === schema.id),
      name,
    )
  );
}

/** The type of a column, variable or parameter. */
export function declaredType(context, { path, args }): Type {
  const { collation } = context.database;
  const system =
    (path.length === 1 || path[0].toLowerCase() === 'sys') && makeType(path.at(-1), args, collation);
  return (
    system || (findAliasType(context, path)?.type ?? fail(2715, `Cannot find data type ${path.join('.')}.`))
  );
}
