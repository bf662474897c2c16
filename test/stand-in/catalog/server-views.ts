import { identitiesOf, isAllowedOnServer } from './permissions.js';

const LEVELS = ['READ UNCOMMITTED', 'READ COMMITTED', 'REPEATABLE READ', 'SERIALIZABLE', 'SNAPSHOT'];
const databases = ({ session }) => [...session.server.databases.values()];

const databaseRecord = (database) => ({
  name: database.name,
  database_id: database.id,
  create_date: database.createdAt,
  compatibility_level: database.compatibility,
  collation_name: database.collation,
  user_access_desc: database.access,
  is_read_only: database.readOnly,
  state: database.state === 'ONLINE' ? 0 : 6,
  state_desc: database.state,
  snapshot_isolation_state: +database.allowsSnapshot,
  snapshot_isolation_state_desc: database.allowsSnapshot ? 'ON' : 'OFF',
  is_read_committed_snapshot_on: database.readsCommittedSnapshot,
  recovery_model_desc: database.recovery,
  is_cdc_enabled: !!database.cdc,
  database_guid: database.guid,
  family_guid: database.familyGuid,
  recovery_fork_guid: database.forkGuid,
});

const sessionRecord = ({ id, client, login, database, options, transaction }) => ({
  session_id: id,
  host_name: client.host,
  program_name: client.program,
  login_name: login.name,
  is_user_process: true,
  database_id: database.id,
  transaction_isolation_level: LEVELS.indexOf(options.ISOLATION) + 1,
  lock_timeout: options.LOCK_TIMEOUT,
  open_transaction_count: transaction.depth,
});

export const SERVER_VIEWS = {
  'sys.databases': [
    `name sysname, database_id int, create_date datetime, compatibility_level tinyint, collation_name sysname,
     user_access_desc nvarchar(60), is_read_only bit, state tinyint, state_desc nvarchar(60), snapshot_isolation_state tinyint,
     snapshot_isolation_state_desc nvarchar(60), is_read_committed_snapshot_on bit, recovery_model_desc nvarchar(60), is_cdc_enabled bit`,
    (context) => databases(context).map(databaseRecord),
  ],
  'sys.database_recovery_status': [
    'database_id int, database_guid uniqueidentifier, family_guid uniqueidentifier, recovery_fork_guid uniqueidentifier',
    (context) => databases(context).map(databaseRecord),
  ],
  'sys.dm_exec_sessions': [
    `session_id smallint, host_name sysname, program_name sysname, login_name sysname, is_user_process bit, database_id smallint,
     transaction_isolation_level smallint, lock_timeout int, open_transaction_count int`,
    ({ session }) =>
      (isAllowedOnServer(session, 'VIEW SERVER STATE') ? [...session.server.sessions] : [session])
        .filter(({ client }) => client)
        .map(sessionRecord),
  ],
  'sys.server_principals': [
    'name sysname, type char(1), is_disabled bit',
    ({ session: { login, server } }) =>
      (login.sysadmin ? [...server.logins.values()] : [login]).map(({ name, disabled }) => ({
        name,
        type: 'S',
        is_disabled: disabled,
      })),
  ],
  'sys.database_permissions': [
    'class tinyint, major_id int, minor_id int, permission_name nvarchar(128), state char(1)',
    ({ session, database }) =>
      database.grants
        .filter(({ grantee }) => session.login.sysadmin || identitiesOf(session, database).has(grantee))
        .map(({ on, id = 0, slot = 0, permission, verb }) => ({
          class: { DATABASE: 0, OBJECT: 1, SCHEMA: 3 }[on],
          major_id: id,
          minor_id: slot,
          permission_name: permission,
          state: verb[0],
        })),
  ],
  'sys.database_principals': [
    'name sysname, type char(1)',
    ({ database }) =>
      [{ name: 'dbo' }, ...database.principals].map(({ name, role }) => ({ name, type: role ? 'R' : 'S' })),
  ],
};
