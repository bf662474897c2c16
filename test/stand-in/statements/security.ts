import { columnNamed, findObject, named } from '../catalog/database.js';
import { demandInDatabase, demandSysadmin, FIXED_ROLES } from '../catalog/permissions.js';
import { findSystemView } from '../catalog/system-views.js';
import { fail, unknown } from '../errors.js';
import type { Context } from '../query/scope.js';
import { languageOptions } from '../values/languages.js';
import { change } from './objects.js';

const ON_SERVER = [
  'VIEW SERVER STATE',
  'VIEW SERVER PERFORMANCE STATE',
  'CREATE ANY DATABASE',
  'CONNECT SQL',
];
const IN_DATABASE =
  /^(SELECT|INSERT|UPDATE|DELETE|REFERENCES|EXECUTE|ALTER|CONTROL|CONNECT|UNMASK|BACKUP DATABASE|CREATE (TABLE|VIEW|SCHEMA|TYPE)|VIEW (DEFINITION|CHANGE TRACKING|DATABASE (PERFORMANCE )?STATE))$/;

const missing = (what: string, name: string) =>
  fail(15151, `Cannot find the ${what} '${name}', because it does not exist or you do not have permission.`);

function loginNamed({ session }: Context, name: string) {
  demandSysadmin(session);
  return session.server.logins.get(name.toLowerCase()) ?? missing('login', name);
}

function principalNamed({ session, database }: Context, name: string) {
  demandInDatabase(session, database, 'CONTROL');
  return named(database, database.principals, name) ?? missing('user', name);
}

function alterLogin({ name, state, options }, context: Context) {
  const login = loginNamed(context, name);
  const { PASSWORD: password = login.password, DEFAULT_DATABASE: database = login.database } = options;
  change(context.session, login, {
    password,
    database,
    language: options.DEFAULT_LANGUAGE ? languageOptions(options.DEFAULT_LANGUAGE).LANGUAGE : login.language,
    disabled: state ? state === 'DISABLE' : login.disabled,
  });
}

function createLogin(node, context: Context) {
  const { logins } = context.session.server;
  demandSysadmin(context.session);
  if (logins.has(node.name.toLowerCase())) fail(15025, `The server principal '${node.name}' already exists.`);
  if (node.options.PASSWORD === undefined) unknown('logins without a password');
  logins.set(node.name.toLowerCase(), { name: node.name, grants: [] });
  alterLogin(node, context);
}

function dropLogin({ paths: [[name]] }, context: Context) {
  const { server } = context.session;
  const login = loginNamed(context, name);
  if ([...server.sessions].some((session) => session.login === login && session.connected))
    fail(15434, `Could not drop login '${name}' as the user is currently logged in.`);
  server.logins.delete(name.toLowerCase());
}

export function createPrincipal({ name, login, role = false }, { session, database }: Context) {
  demandInDatabase(session, database, 'CONTROL');
  if (named(database, database.principals, name))
    fail(15023, `User, group, or role '${name}' already exists in the current database.`);
  const found =
    login &&
    (session.server.logins.get(login.toLowerCase()) ??
      fail(15007, `'${login}' is not a valid login or you do not have permission.`));
  change(session, database, {
    principals: [...database.principals, { name, login: found?.name, role, roles: [] }],
  });
}

function dropPrincipal({ ifExists, paths: [[name]] }, context: Context) {
  const { session, database } = context;
  if (ifExists && !named(database, database.principals, name)) return;
  const principal = principalNamed(context, name);
  change(session, database, {
    principals: database.principals.filter((other) => other !== principal),
    grants: database.grants.filter(({ grantee }) => grantee !== name.toLowerCase()),
  });
}

export function alterRole({ server, role, add, member }, context: Context) {
  const key = role.toLowerCase();
  const switched = (list, item) => [...list.filter((other) => other !== item), ...(add ? [item] : [])];
  if (server) {
    const login = loginNamed(context, member);
    const roles = {
      sysadmin: { sysadmin: add },
      dbcreator: { grants: switched(login.grants, 'CREATE ANY DATABASE') },
    };
    return change(context.session, login, roles[key] ?? unknown(`the server role ${role}`));
  }
  if (!FIXED_ROLES[key]) principalNamed(context, role);
  const principal = principalNamed(context, member);
  return change(context.session, principal, { roles: switched(principal.roles, key) });
}

function securable({ on, path, columns }, context: Context) {
  const { database } = context;
  if (on === 'DATABASE') return [{ on }];
  if (on === 'SCHEMA')
    return [{ on, id: (named(database, database.schemas, path[0]) ?? missing('schema', path[0])).id }];
  const object = findObject(context, path) ?? findSystemView(context, path) ?? missing('object', path.at(-1));
  return (columns ?? [undefined]).map((name) => ({
    on,
    id: object.id,
    slot: name && columnNamed(object, name).slot,
  }));
}

function changePermission(node, context: Context) {
  const { session, database } = context;
  const { verb } = node;
  for (const [permission, name] of node.permissions.flatMap((each) =>
    node.grantees.map((grantee) => [each, grantee]),
  )) {
    if (ON_SERVER.includes(permission)) {
      if (database.name !== 'master')
        fail(
          4621,
          'Permissions at the server scope can only be granted when the current database is master.',
        );
      const login = loginNamed(context, name);
      change(session, login, {
        grants: [
          ...login.grants.filter((other) => other !== permission),
          ...(verb === 'GRANT' ? [permission] : []),
        ],
      });
      continue;
    }
    if (!IN_DATABASE.test(permission)) unknown(`the permission ${permission}`);
    if (name.toLowerCase() === 'public') demandInDatabase(session, database, 'CONTROL');
    else principalNamed(context, name);
    for (const target of securable(node, context)) {
      const entry = { ...target, permission, grantee: name.toLowerCase() };
      const others = database.grants.filter((grant) =>
        ['on', 'id', 'slot', 'permission', 'grantee'].some((part) => grant[part] !== entry[part]),
      );
      change(session, database, { grants: verb === 'REVOKE' ? others : [...others, { ...entry, verb }] });
    }
  }
}

export const SECURITY_STATEMENTS = {
  createLogin,
  alterLogin,
  dropLogin,
  createPrincipal,
  dropPrincipal,
  alterRole,
  changePermission,
};
