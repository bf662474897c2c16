import { findObject, fold, locate, schemaOf, type Table } from '../catalog/database.js';
import { demand, demandColumn, userIn } from '../catalog/permissions.js';
import { findSystemView, refuseUnknownView } from '../catalog/system-views.js';
import { fail, SqlError, unknown } from '../errors.js';
import { takesReadLocks } from '../storage/read-locks.js';
import { assertUnchanged, lockTable, scan } from '../storage/rows.js';
import { changeTable } from '../tracking/change-table.js';
import { compile, unify } from './expression.js';
import { callTableFunction } from './functions/tables.js';
import { collect, type Context, type Link, mapRows, type Relation, Scope } from './scope.js';
import { align, compileQuery, inBatches } from './select.js';

/** Gives a relation the column names of an alias, and insists that all have one of their own. */
export function renamed(relation: Relation, names: string[], owner: string, { database }: Context): Relation {
  if (names && names.length !== relation.columns.length) {
    const more = relation.columns.length > names.length;
    fail(
      more ? 8158 : 8159,
      `'${owner}' has ${more ? 'more' : 'fewer'} columns than were specified in the column list.`,
    );
  }
  const seen = new Set();
  const columns = relation.columns.map((column, at) => {
    const name =
      (names ? names[at] : column.name) ??
      fail(8155, `No column name was specified for column ${at + 1} of '${owner}'.`);
    if (seen.size === seen.add(fold(database, name)).size)
      fail(8156, `The column '${name}' was specified multiple times for '${owner}'.`);
    return { ...column, name, type: { ...column.type, untyped: false } };
  });
  return { ...relation, columns };
}

const withTable = (context: Context, name: string, table) => ({
  ...context,
  tables: new Map(context.tables).set(fold(context.database, name), table),
});

function commonTable(
  { name, columns: names, query },
  context: Context,
  link: Link,
  deepest: number,
): Relation {
  const plain = (body) => renamed(compileQuery(body, context, link), names, name, context);
  const mentions = (node) =>
    !!node &&
    typeof node === 'object' &&
    ((node.is === 'table' &&
      node.path.length === 1 &&
      fold(context.database, node.path[0]) === fold(context.database, name)) ||
      Object.values(node).some(mentions));
  if (query.operator !== 'UNION ALL' || !mentions(query.right)) return plain(query);
  const anchor = plain(query.left);
  let latest = [];
  const step = compileQuery(
    query.right,
    withTable(context, name, () => ({ columns: anchor.columns, rows: () => [latest] })),
    link,
  );
  const { columns, readers } = align([anchor, step], context);
  async function* rows() {
    for (let depth = 0; (latest = await collect(readers[Math.min(depth, 1)]())).length > 0; depth++) {
      if (deepest > 0 && depth > deepest)
        fail(
          530,
          `The statement terminated. The maximum recursion ${deepest} has been exhausted before statement completion.`,
        );
      yield latest;
    }
  }
  return { columns, rows };
}

/** A context in which the common table expressions of a WITH clause can be named. */
export const withCommonTables = (context: Context, { tables = [], hints = {} }): Context =>
  tables.reduce(
    (before, table) =>
      withTable(before, table.name, (link) => commonTable(table, before, link, hints.MAXRECURSION ?? 100)),
    context,
  );

export function compileView(view, session): Relation {
  const context = withCommonTables({ session, database: view.database, trusted: true }, view.body);
  return renamed(compileQuery(view.body.query, context), view.columnNames, view.name, context);
}

/** Readers never wait for row locks. Where SQL Server would keep its read locks, the whole table is locked. */
function tableLock(hints: string[], level: string) {
  if (hints.includes('TABLOCKX')) return 'ACCESS EXCLUSIVE';
  const holds = hints.some((hint) => ['HOLDLOCK', 'SERIALIZABLE', 'REPEATABLEREAD'].includes(hint));
  const relaxed = hints.some((hint) => /^(NOLOCK|READ)/.test(hint));
  if (!holds && (relaxed || !['SERIALIZABLE', 'REPEATABLE READ'].includes(level))) return undefined;
  return hints.includes('UPDLOCK') || hints.includes('XLOCK') ? 'SHARE ROW EXCLUSIVE' : 'SHARE';
}

function readTable(table: Table, { session }: Context, hints: string[] = []): Relation {
  assertUnchanged(session, table);
  const mode = tableLock(hints, session.options.ISOLATION);
  const lock = hints.includes('UPDLOCK') || hints.includes('XLOCK') ? 'NO KEY UPDATE' : undefined;
  async function* rows(seek = {}) {
    if (mode) await lockTable(session, table, mode);
    for await (const page of scan(session, table, { ...seek, lock })) {
      if (takesReadLocks(session, table, hints)) session.pagesRead.set(table, page);
      yield page;
    }
    session.pagesRead.delete(table);
  }
  return { table, columns: table.columns, rows };
}

export function findOrFail(context: Context, path: string[]) {
  const { database } = locate(context, path);
  if (database && !userIn(database, context.session.login)) {
    fail(
      916,
      `The server principal "${context.session.login.name}" is not able to access the database "${database.name}" under the current security context.`,
    );
  }
  if (path[0].startsWith('@'))
    return findObject(context, path) ?? fail(1087, `Must declare the table variable "${path[0]}".`);
  return findObject(context, path) ?? fail(208, `Invalid object name '${path.join('.')}'.`);
}

function boundView(view, { session }: Context) {
  try {
    const relation = compileView(view, session);
    return { ...relation, columns: relation.columns.slice(0, view.columns.length) };
  } catch (error) {
    if (!(error instanceof SqlError)) throw error;
    session.reply.error(error);
    fail(4413, `Could not use view or function '${view.name}' because of binding errors.`);
  }
}

/** The object that a synonym stands for. Any other object stands for itself. */
export function baseOf(object, context: Context) {
  if (object.kind !== 'synonym') return object;
  const base =
    findObject({ ...context, database: object.database }, object.base) ??
    fail(5313, `Synonym '${object.name}' refers to an invalid object.`);
  if (base.kind === 'synonym')
    fail(
      470,
      `The synonym "${object.name}" referenced synonym "${base.name}". Synonym chaining is not allowed.`,
    );
  return base;
}

/** Within one database its owner's permissions apply, as for a view. */
function synonymSource(synonym, { path, hints, written }, context: Context) {
  if (written) unknown('how to write through a synonym');
  if (!context.trusted) demand(context.session, 'SELECT', synonym);
  const home = { ...context, database: synonym.database, tables: undefined };
  const base = baseOf(synonym, context);
  const trusted = context.trusted || base.database === synonym.database;
  const relation = namedSource({ path: synonym.base, hints }, { ...home, trusted });
  return { ...relation, path: [synonym.database.name, schemaOf(synonym).name, path.at(-1)] };
}

function namedSource({ path, hints, written }, context: Context, link?: Link) {
  const { session } = context;
  const other =
    (path.length === 1 && context.tables?.get(fold(context.database, path[0]))?.(link)) ||
    findSystemView(context, path);
  if (other) return other;
  refuseUnknownView(context, path);
  const object = findOrFail(context, path);
  if (object.kind === 'synonym') return synonymSource(object, { path, hints, written }, context);
  const relation = object.kind === 'view' ? boundView(object, context) : readTable(object, context, hints);
  relation.path = [object.database.name, schemaOf(object).name, path.at(-1)];
  if (context.trusted || session.login.sysadmin) return relation;
  if (!written) demand(session, 'SELECT', object);
  return {
    ...relation,
    checkColumn: ({ slot, name }) =>
      demandColumn(session, object, { slot: object.kind === 'view' ? slot + 1 : slot, name }),
  };
}

function valuesSource({ rows }, context: Context, link?: Link): Relation {
  if (rows.some((row) => row.length !== rows[0].length))
    fail(10709, 'The number of columns for each row in a table value constructor must be the same.');
  const scope = new Scope(context, link);
  const columns = rows[0].map((_, at) =>
    unify(
      rows.map((row) => compile(row[at], scope)),
      scope,
      'VALUES',
    ),
  );
  return {
    columns: columns.map((cells) => ({ type: cells[0].type, nullable: cells.some((cell) => cell.nullable) })),
    async *rows() {
      yield* inBatches(await mapRows([...rows.keys()], (at) => columns.map((cells) => cells[at].run([]))));
    },
  };
}

const UNNAMED_SOURCES = {
  values: valuesSource,
  derived: ({ query }, context, link) => compileQuery(query, context, link),
  function: (node, context, link) => callTableFunction(node, new Scope(context, link)),
  changeTable: (node, context, link) => changeTable(node, new Scope(context, link)),
};

export function compileSource(node, context: Context, link?: Link): Relation {
  if (node.is === 'table') return namedSource(node, context, link);
  return renamed(UNNAMED_SOURCES[node.is](node, context, link), node.columns, node.alias, context);
}
