import { newDatabase, newGuid, tablesOf } from '../catalog/database.js';
import { demandInDatabase, isAllowed, isAllowedOnServer } from '../catalog/permissions.js';
import { fail, unknown } from '../errors.js';
import type { Session } from '../session.js';
import { copyStorage, dropStorage } from '../storage/rows.js';
import { disableDatabaseCapture } from '../tracking/capture-instances.js';
import { configureTracking } from '../tracking/change-tracking.js';
import { collation, SERVER_COLLATION } from '../values/collations.js';
import type { Frame } from './batch.js';
import { textOf } from './session.js';

const set = (property: string, value?) => (database, setting) => {
  database[property] = value ?? { ON: true, OFF: false }[setting.value] ?? setting.value;
};
const SETTINGS = {
  ALLOW_SNAPSHOT_ISOLATION: set('allowsSnapshot'),
  READ_COMMITTED_SNAPSHOT: set('readsCommittedSnapshot'),
  RECOVERY: set('recovery'),
  COMPATIBILITY_LEVEL: set('compatibility'),
  READ_ONLY: set('readOnly', true),
  READ_WRITE: set('readOnly', false),
  SINGLE_USER: set('access', 'SINGLE_USER'),
  MULTI_USER: set('access', 'MULTI_USER'),
  ONLINE: set('state', 'ONLINE'),
  OFFLINE: set('state', 'OFFLINE'),
  CHANGE_TRACKING: (database, setting, session) =>
    session.server.inBackground(database, (own) => configureTracking(own, database, setting)),
};

function refuseInTransaction(session: Session, statement: string) {
  if (session.transaction.depth > 0)
    fail(226, `${statement} statement not allowed within multi-statement transaction.`);
}

function demandCreator(session: Session) {
  if (!isAllowedOnServer(session, 'CREATE ANY DATABASE'))
    fail(262, "CREATE DATABASE permission denied in database 'master'.");
}

/** A few tables at a time, since Postgres has room for only so many locks. */
async function dropStorages({ server }: Session, database) {
  // A last scan of the capture job could deadlock with this.
  if (database.cdc) await server.inTurn(database.cdc, () => {});
  const tables = tablesOf(database);
  for (let at = 0; at < tables.length; at += 50) {
    await server.inBackground(database, async (own) =>
      tables.slice(at, at + 50).forEach((table) => dropStorage(own, table)),
    );
  }
}

/** A database with the same catalog and rows, which no session can see yet. */
function cloneOf({ server }: Session, database) {
  return server.inTurn(database, () =>
    server.inBackground(database, async (own) => {
      const clone = structuredClone(database);
      own.transaction.readsOneMoment = true;
      for (const table of tablesOf(clone)) copyStorage(own, table);
      return clone;
    }),
  );
}

function createDatabase({ name, collation: given = SERVER_COLLATION }, { session }: Frame) {
  const { server } = session;
  refuseInTransaction(session, 'CREATE DATABASE');
  demandCreator(session);
  if (server.findDatabase(name))
    fail(1801, `Database '${name}' already exists. Choose a different database name.`);
  const database = newDatabase(server, name, collation(given).name);
  if (!session.login.sysadmin)
    database.principals = [{ name: 'dbo', login: session.login.name, roles: ['db_owner'] }];
  server.databases.set(name.toLowerCase(), database);
}

async function alterDatabase({ name, settings, evict }, { session }: Frame) {
  const { server } = session;
  refuseInTransaction(session, 'ALTER DATABASE');
  const database = name === undefined ? session.database : server.findDatabase(name);
  if (!database || !isAllowed(session, database, 'ALTER')) {
    fail(
      5011,
      `User does not have permission to alter database '${name}', the database does not exist, or the database is not in a state that allows access checks.`,
    );
  }
  for (const setting of settings)
    await (SETTINGS[setting.name] ?? unknown(`the database option ${setting.name}`))(
      database,
      setting,
      session,
    );
  if (evict)
    await Promise.all(
      server
        .sessionsIn(database)
        .filter((other) => other !== session)
        .map((other) => other.kill()),
    );
}

async function dropDatabase({ ifExists, paths }, { session }: Frame) {
  const { server } = session;
  refuseInTransaction(session, 'DROP DATABASE');
  for (const [name] of paths) {
    const database = server.findDatabase(name);
    if (!database && ifExists) continue;
    if (!database || !isAllowed(session, database, 'CONTROL'))
      fail(
        3701,
        `Cannot drop the database '${name}', because it does not exist or you do not have permission.`,
      );
    if (database.id <= 4) fail(3708, `Cannot drop the database '${name}' because it is a system database.`);
    if (server.sessionsIn(database).length > 0)
      fail(3702, `Cannot drop database "${name}" because it is currently in use.`);
    server.databases.delete(name.toLowerCase());
    await dropStorages(session, database);
  }
}

/** The file is only a name: backups live in the stand-in until it stops. */
async function backup({ name, file, options }, frame: Frame) {
  const { session } = frame;
  const { server } = session;
  refuseInTransaction(session, 'BACKUP');
  const database =
    server.findDatabase(name) ??
    fail(911, `Database '${name}' does not exist. Make sure that the name is entered correctly.`);
  demandInDatabase(session, database, 'BACKUP DATABASE');
  if (options.DIFFERENTIAL) unknown('differential backups');
  const path = await textOf(file, frame);
  const earlier = options.INIT || options.FORMAT ? [] : (server.backups.get(path) ?? []);
  server.backups.set(path, [...earlier, await cloneOf(session, database)]);
}

async function restore({ name, file, options }, frame: Frame) {
  const { session } = frame;
  const { server } = session;
  refuseInTransaction(session, 'RESTORE');
  demandCreator(session);
  if (options.NORECOVERY || options.STANDBY) unknown('restores without recovery');
  const path = await textOf(file, frame);
  const saved =
    server.backups.get(path)?.[(options.FILE ?? 1) - 1] ?? fail(3201, `Cannot open backup device '${path}'.`);
  const old = server.findDatabase(name);
  if (old === session.database)
    fail(3102, `RESTORE cannot process database '${name}' because it is in use by this session.`);
  if (old && server.sessionsIn(old).length > 0)
    fail(3101, 'Exclusive access could not be obtained because the database is in use.');
  if (old && !options.REPLACE && old.familyGuid !== saved.familyGuid)
    fail(3154, `The backup set holds a backup of a database other than the existing '${name}' database.`);
  const database = await cloneOf(session, saved);
  const same = old?.familyGuid === saved.familyGuid;
  Object.assign(database, {
    name,
    id: old?.id ?? server.next('database'),
    guid: same ? old.guid : newGuid(),
    forkGuid: newGuid(),
  });
  if (database.cdc && name !== saved.name && !options.KEEP_CDC)
    await server.inBackground(database, (own) => disableDatabaseCapture(own, database));
  server.databases.set(name.toLowerCase(), database);
  if (old) await dropStorages(session, old);
}

export const DATABASE_STATEMENTS = { createDatabase, alterDatabase, dropDatabase, backup, restore };
