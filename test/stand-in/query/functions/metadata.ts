import {
  constraintsOf,
  findAliasType,
  findObject,
  isTemporary,
  locate,
  named,
  schemaOf,
  tablesOf,
} from '../../catalog/database.js';
import { typeCode } from '../../catalog/object-views.js';
import { canSee, identitiesOf, isAllowed, isAllowedOnServer, userIn } from '../../catalog/permissions.js';
import { findSystemView } from '../../catalog/system-views.js';
import { unknown } from '../../errors.js';
import { parseName } from '../../syntax/names.js';
import { toBigEndian } from '../../values/bytes.js';
import { collation, SERVER_COLLATION } from '../../values/collations.js';
import { binary, decimal, INT, makeType, MAX, maxLength, SYSTEM_TYPES, VARIANT } from '../../values/types.js';
import { combine, constant, derive } from '../scope.js';
import { asString, simple, SYSNAME, takes, textOf } from './arguments.js';
import { storedBytes } from './text.js';

const ENGINE_EDITIONS = { Standard: 2, Enterprise: 3, Express: 4 };
const serverProperties = ({ version, edition }) => ({
  collation: SERVER_COLLATION,
  edition: `${edition} Edition (stand-in)`,
  engineedition: ENGINE_EDITIONS[edition],
  instancename: null,
  isclustered: 0,
  ishadrenabled: version.major < 11 ? null : 0,
  machinename: 'stand-in',
  productlevel: 'RTM',
  productmajorversion: version.major < 11 ? null : String(version.major),
  productversion: version.product,
  servername: 'stand-in',
});
const NAME = makeType('nvarchar', [128], SERVER_COLLATION);
const [SMALLINT, IDENTITY] = [makeType('smallint'), decimal(38, 0)];

function property(properties, name: string) {
  const value = properties[name.toLowerCase()];
  return value === undefined ? unknown(`the property '${name}'`) : value;
}
const variant = (value) => (value === null ? null : { type: typeof value === 'string' ? NAME : INT, value });

/** A value of the session, read when the statement starts. */
const ofSession = (type, read) =>
  takes(0, 0, (_, scope) =>
    constant(
      typeof type === 'function' ? type([], scope) : type,
      read(scope.context.session, scope.context) ?? null,
    ),
  );

/** Where a name stands in an expression, a function of it needs the statement's context. */
const lookUp = (signature: string, type, find) =>
  simple(signature, type, (...values) => find(values.pop().scope.context, ...values));

const withConstraints = (database) => [
  ...database.objects.values(),
  ...tablesOf(database).flatMap((table) =>
    constraintsOf(table).map((each) => ({ ...each, database, schemaId: table.schemaId, table })),
  ),
];

function objectNamed(context, text: string) {
  const path = parseName(text);
  if (!path || path.length > 3) return undefined;
  const view = findSystemView(context, path);
  if (view) return { ...view, kind: 'view', system: true };
  const { database, schema, name } = locate(context, path);
  const object =
    findObject(context, path) ??
    (schema && !isTemporary(path)
      ? named(
          database,
          withConstraints(database).filter(({ table, schemaId }) => table && schemaId === schema.id),
          name,
        )
      : undefined);
  return object && canSee(context.session, object.table ?? object) ? object : undefined;
}

export function visibleObject({ session, database }, id: number, databaseId = database.id) {
  const where = session.server.databaseById(databaseId);
  const hasId = (each) => each.id === id;
  const object = where && ([...where.objects.values()].find(hasId) ?? withConstraints(where).find(hasId));
  return object && canSee(session, object.table ?? object) ? object : undefined;
}

function hasPermission(context, [name, kind, written, columnName]) {
  const { session, database } = context;
  const permission = written.toUpperCase();
  if (kind === null || /^server$/i.test(kind)) return isAllowedOnServer(session, permission);
  const plain = name === null ? database.name : parseName(name)?.[0];
  if (/^database$/i.test(kind))
    return (
      !!session.server.findDatabase(plain) &&
      isAllowed(session, session.server.findDatabase(plain), permission)
    );
  if (/^schema$/i.test(kind))
    return isAllowed(session, database, permission, {
      schemaId: named(database, database.schemas, plain)?.id,
    });
  if (!/^object$/i.test(kind)) unknown(`permissions on ${kind}`);
  const object = objectNamed(context, name ?? '');
  if (!object || object.system) return !!object?.readable;
  return isAllowed(
    session,
    object.database,
    permission,
    object,
    columnName && named(database, object.columns, columnName)?.slot,
  );
}

const user = ofSession(SYSNAME, ({ login }, { database }) => userIn(database, login)?.name);
const login = ofSession(SYSNAME, (session) => session.login.name);
const lastIdentity = (owner) =>
  ofSession(IDENTITY, (session, { frame }) => (owner === 'frame' ? frame : session).lastIdentity);
const caught = (type, part: string) => ofSession(type, (_, { frame }) => frame?.caught?.[part]);
const isMember = lookUp(
  's',
  INT,
  ({ session, database }, role) => +identitiesOf(session, database).has(role.toLowerCase()),
);
const identityOf = (read) =>
  lookUp('s', IDENTITY, (context, name) => {
    const table = objectNamed(context, name);
    const identity = table?.columns?.find((column) => column.identity)?.identity;
    return identity && read(identity, table);
  });

export const METADATA_FUNCTIONS = {
  '@@VERSION': ofSession(
    textOf('nvarchar', 300),
    ({ server }) =>
      `The twinsync stand-in: test equipment that imitates SQL Server ${server.version.name}. It is not SQL Server.`,
  ),
  '@@SERVERNAME': ofSession(SYSNAME, () => 'stand-in'),
  '@@LANGUAGE': ofSession(SYSNAME, ({ options }) => options.LANGUAGE),
  '@@SPID': ofSession(SMALLINT, ({ id }) => id),
  '@@ROWCOUNT': ofSession(INT, ({ rowCount }) => rowCount),
  '@@ERROR': ofSession(INT, ({ lastError }) => lastError),
  '@@TRANCOUNT': ofSession(INT, ({ transaction }) => transaction.depth),
  '@@LOCK_TIMEOUT': ofSession(INT, ({ options }) => options.LOCK_TIMEOUT),
  '@@TEXTSIZE': ofSession(INT, ({ options }) => options.TEXTSIZE),
  '@@DATEFIRST': ofSession(INT, ({ options }) => options.DATEFIRST),
  '@@IDENTITY': lastIdentity('session'),
  '@@DBTS': ofSession(makeType('varbinary', [8]), (_, { database }) => toBigEndian(database.rowversion, 8)),
  MIN_ACTIVE_ROWVERSION: ofSession(binary(8), ({ server }, { database }) => {
    const active = [...server.activeRowversions].filter((each) => each.database === database);
    return toBigEndian(
      active.reduce((lowest, { value }) => (value < lowest ? value : lowest), database.rowversion + 1n),
      8,
    );
  }),
  SCOPE_IDENTITY: lastIdentity('frame'),
  IDENT_CURRENT: identityOf(({ seed }, table) => table.counters.identity ?? seed),
  IDENT_SEED: identityOf(({ seed }) => seed),
  IDENT_INCR: identityOf(({ step }) => step),
  XACT_STATE: ofSession(SMALLINT, ({ transaction }) =>
    transaction.doomed ? -1 : Math.min(transaction.depth, 1),
  ),
  ERROR_NUMBER: caught(INT, 'number'),
  ERROR_SEVERITY: caught(INT, 'severity'),
  ERROR_STATE: caught(INT, 'state'),
  ERROR_MESSAGE: caught(textOf('nvarchar', 4000), 'message'),
  USER: user,
  USER_NAME: user,
  CURRENT_USER: user,
  SESSION_USER: user,
  SYSTEM_USER: login,
  SUSER_NAME: login,
  SUSER_SNAME: login,
  ORIGINAL_LOGIN: login,
  APP_NAME: ofSession(SYSNAME, ({ client }) => client?.program),
  HOST_NAME: ofSession(SYSNAME, ({ client }) => client?.host),
  IS_MEMBER: isMember,
  IS_ROLEMEMBER: isMember,
  IS_SRVROLEMEMBER: lookUp(
    's',
    INT,
    ({ session }, role) => +(/^sysadmin$/i.test(role) && !!session.login.sysadmin),
  ),
  DB_ID: lookUp(
    '?s',
    INT,
    ({ session, database }, name = database.name) => session.server.findDatabase(name)?.id,
  ),
  HAS_DBACCESS: lookUp('s', INT, ({ session }, name) => {
    const database = session.server.findDatabase(name);
    return database && +(database.state === 'ONLINE' && !!userIn(database, session.login));
  }),
  DB_NAME: lookUp(
    '?i',
    SYSNAME,
    ({ session, database }, id = database.id) => session.server.databaseById(id)?.name,
  ),
  SCHEMA_ID: lookUp('?s', INT, ({ database }, name = 'dbo') => named(database, database.schemas, name)?.id),
  SCHEMA_NAME: lookUp(
    '?i',
    SYSNAME,
    ({ database }, id = 1) => database.schemas.find((schema) => schema.id === id)?.name,
  ),
  OBJECT_ID: lookUp('s?s', INT, (context, name, type) => {
    const object = objectNamed(context, name);
    return object && (type === undefined || type.trim().toUpperCase() === (object.type ?? typeCode(object)))
      ? object.id
      : null;
  }),
  OBJECT_NAME: lookUp(
    'i?i',
    SYSNAME,
    (context, id, databaseId) => visibleObject(context, id, databaseId)?.name,
  ),
  OBJECT_SCHEMA_NAME: lookUp('i?i', SYSNAME, (context, id, databaseId) => {
    const object = visibleObject(context, id, databaseId);
    return object && schemaOf(object).name;
  }),
  COL_NAME: lookUp(
    'ii',
    SYSNAME,
    (context, id, slot) => visibleObject(context, id)?.columns?.find((column) => column.slot === slot)?.name,
  ),
  COL_LENGTH: lookUp('ss', SMALLINT, (context, table, name) => {
    const column = named(context.database, objectNamed(context, table)?.columns ?? [], name);
    return column && maxLength(column.type);
  }),
  TYPE_ID: lookUp(
    's',
    INT,
    (context, name) =>
      SYSTEM_TYPES.get(name.toLowerCase())?.userId ?? findAliasType(context, parseName(name) ?? [''])?.id,
  ),
  TYPE_NAME: lookUp('i', SYSNAME, ({ database }, id) =>
    id === 256
      ? 'sysname'
      : [...SYSTEM_TYPES.values(), ...database.types].find((type) => (type.userId ?? type.id) === id)?.name,
  ),
  SERVERPROPERTY: lookUp('s', VARIANT, ({ session }, name) =>
    variant(property(serverProperties(session.server), name)),
  ),
  COLLATIONPROPERTY: simple('ss', VARIANT, (name, part) =>
    variant(property({ codepage: collation(name).pageNumber }, part)),
  ),
  DATABASEPROPERTYEX: lookUp('ss', VARIANT, ({ session }, name, part) => {
    const found = session.server.findDatabase(name);
    if (!found) return null;
    const updateability = found.readOnly ? 'READ_ONLY' : 'READ_WRITE';
    return variant(
      property(
        {
          collation: found.collation,
          status: found.state,
          recovery: found.recovery,
          useraccess: found.access,
          updateability,
        },
        part,
      ),
    );
  }),
  SQL_VARIANT_PROPERTY: takes(2, 2, ([given, name], scope) => {
    if (given.type.length === MAX) unknown('SQL_VARIANT_PROPERTY of a large value');
    return derive(VARIANT, [given, asString(name, scope)], (found, part) => {
      const { type, value } = given.type.kind === 'variant' ? found : { type: given.type, value: found };
      const totalbytes =
        storedBytes(value, type) + (type.kind === 'text' ? 8 : type.kind === 'binary' ? 4 : 2);
      const properties = {
        basetype: type.name,
        precision: type.precision,
        scale: type.scale,
        maxlength: maxLength(type),
        totalbytes,
      };
      return variant(property({ ...properties, collation: type.collation ?? null }, part));
    });
  }),
  HAS_PERMS_BY_NAME: takes(3, 5, (args, scope) =>
    combine(
      INT,
      args,
      (row) =>
        +hasPermission(
          scope.context,
          args.map((argument) => argument.run(row)),
        ),
    ),
  ),
};
