import { fail } from '../errors.js';
import type { Session } from '../session.js';
import { type Database, schemaOf } from './database.js';

const WRITES = ['INSERT', 'UPDATE', 'DELETE'];
export const FIXED_ROLES = {
  public: {},
  db_owner: { GRANT: ['CONTROL'] },
  db_ddladmin: { GRANT: ['ALTER'] },
  db_datareader: { GRANT: ['SELECT'] },
  db_datawriter: { GRANT: WRITES },
  db_denydatareader: { DENY: ['SELECT'] },
  db_denydatawriter: { DENY: WRITES },
};
const IMPLIED_BY = {
  'VIEW DATABASE PERFORMANCE STATE': 'VIEW DATABASE STATE',
  'CREATE TABLE': 'ALTER',
  'CREATE VIEW': 'ALTER',
};

/** Who a login is in a database; undefined where it may not enter. */
export function userIn(database: Database, login) {
  if (login.sysadmin) return { name: 'dbo', roles: ['db_owner'] };
  const user = database.principals.find((principal) => principal.login === login.name);
  return (
    user ?? (['master', 'tempdb', 'msdb'].includes(database.name) ? { name: 'guest', roles: [] } : undefined)
  );
}

/** The user's own name and those of all its roles, in lower case. */
export function identitiesOf(session: Session, database: Database) {
  const user = userIn(database, session.login);
  const names = new Set(user ? ['public', user.name.toLowerCase(), ...user.roles] : []);
  for (const name of names) {
    for (const role of database.principals.find((each) => each.name.toLowerCase() === name)?.roles ?? [])
      names.add(role);
  }
  return names;
}

/** What is granted or denied to the session on the object, on its schema and on the database. */
function entriesFor(session: Session, database: Database, object?) {
  const names = identitiesOf(session, database);
  const fixed = [...names].flatMap((name) =>
    Object.entries(FIXED_ROLES[name] ?? {}).flatMap(([verb, permissions]) =>
      permissions.map((permission) => ({ verb, permission })),
    ),
  );
  const covers = ({ on, id }) =>
    on === 'DATABASE' || id === (on === 'SCHEMA' ? object?.schemaId : object?.id);
  return [...fixed, ...database.grants.filter((grant) => names.has(grant.grantee) && covers(grant))];
}

export function isAllowed(session: Session, database: Database, permission: string, object?, slot?: number) {
  if (session.login.sysadmin || database.name === 'tempdb') return true;
  const implying = [permission, 'CONTROL', IMPLIED_BY[permission]];
  const entries = entriesFor(session, database, object).filter(
    (entry) => implying.includes(entry.permission) && (entry.slot === undefined || entry.slot === slot),
  );
  return entries.length > 0 && entries.every(({ verb }) => verb === 'GRANT');
}

export const isAllowedOnServer = ({ login }: Session, permission: string) =>
  login.sysadmin || login.grants.includes(permission);

/** The catalog shows only the objects on which the session has some permission. */
export function canSee(session: Session, object) {
  if (session.login.sysadmin || object.database.name === 'tempdb') return true;
  const entries = entriesFor(session, object.database, object).filter(
    ({ permission }) => !/^(CONNECT|UNMASK|VIEW DATABASE|CREATE)/.test(permission),
  );
  const denied = entries
    .filter(({ verb, slot }) => verb === 'DENY' && slot === undefined)
    .map(({ permission }) => permission);
  if (denied.includes('VIEW DEFINITION') || denied.includes('CONTROL')) return false;
  return entries.some(({ verb, permission }) => verb === 'GRANT' && !denied.includes(permission));
}

const where = (object) =>
  `the object '${object.name}', database '${object.database.name}', schema '${schemaOf(object).name}'`;

export function refuse(permission: string, object): never {
  fail(229, `The ${permission} permission was denied on ${where(object)}.`);
}

/** Passes if the permission is held on the object or on one of its columns. */
export function demand(session: Session, permission: string, object) {
  const slots = [undefined, ...(object.columns ?? []).map(({ slot }) => slot)];
  if (!slots.some((slot) => isAllowed(session, object.database, permission, object, slot)))
    refuse(permission, object);
}

export function demandColumn(session: Session, object, { slot, name }) {
  if (isAllowed(session, object.database, 'SELECT', object, slot)) return;
  fail(230, `The SELECT permission was denied on the column '${name}' of ${where(object)}.`);
}

export function demandInDatabase(session: Session, database: Database, permission: string) {
  if (!isAllowed(session, database, permission))
    fail(262, `${permission} permission denied in database '${database.name}'.`);
}

export function demandSysadmin(session: Session) {
  if (!session.login.sysadmin) fail(15247, 'User does not have permission to perform this action.');
}

export function demandWritable(database: Database) {
  if (database.readOnly)
    fail(3906, `Failed to update database "${database.name}" because the database is read-only.`);
}
