import { type Column, columnNamed, findObject, fold, type Table } from '../catalog/database.js';
import { demand } from '../catalog/permissions.js';
import { fail, unknown } from '../errors.js';
import { compile, unify } from '../query/expression.js';
import { compileFrom } from '../query/from.js';
import { withMasks } from '../query/masks.js';
import { collect, type Context, mapRows, type Row, Scope } from '../query/scope.js';
import { compileItems, compileQuery, inBatches, limiter } from '../query/select.js';
import { findOrFail, withCommonTables } from '../query/sources.js';
import { assertUnchanged, lockRows, lockTable } from '../storage/rows.js';
import { exactFitter } from '../values/convert.js';
import { sendRelation } from './query.js';
import { type Changes, defaultOf, forColumn, writeRows } from './write.js';

const isGenerated = (column: Column) => column.computed || column.type.name === 'timestamp';
const isDefault = (node) => node.is === 'default';

function targetTable(context: Context, path: string[], ...permissions: string[]): Table {
  if (path.length === 1 && context.tables?.has(fold(context.database, path[0])))
    unknown('how to write through a common table expression');
  const table = findOrFail(context, path);
  if (table.kind !== 'table') unknown(`how to write through a ${table.kind}`);
  for (const permission of permissions) demand(context.session, permission, table);
  assertUnchanged(context.session, table);
  return table;
}

function distinctColumns(table: Table, names: string[]) {
  const columns = names.map((name) => columnNamed(table, name));
  const repeated = columns.find((column, at) => columns.indexOf(column) !== at);
  if (repeated)
    fail(
      264,
      `The column name '${repeated.name}' is specified more than once in the SET clause or column list of an INSERT.`,
    );
  const computed = columns.find((column) => column.computed);
  if (computed)
    fail(271, `The column "${computed.name}" cannot be modified because it is a computed column.`);
  return columns;
}

/** Says which columns an INSERT fills, and makes whole rows of their values. */
function rowMaker(context: Context, table: Table, names: string[], count: number) {
  const { session, frame } = context;
  const identity = table.columns.find((column) => column.identity);
  const columns = names
    ? distinctColumns(table, names)
    : table.columns.filter((column) => !column.identity && !column.computed);
  if (!names && identity && count === columns.length + 1) {
    fail(
      8101,
      `An explicit value for the identity column in table '${table.name}' can only be specified when a column list is used and IDENTITY_INSERT is ON.`,
    );
  }
  if (count !== columns.length) {
    if (!names) fail(213, 'Column name or number of supplied values does not match table definition.');
    fail(
      count < columns.length ? 109 : 110,
      `There are ${count < columns.length ? 'more' : 'fewer'} columns in the INSERT statement than values specified.`,
    );
  }
  const explicit = columns.includes(identity);
  if (explicit !== (session.identityInsert === table)) {
    if (explicit)
      fail(
        544,
        `Cannot insert explicit value for identity column in table '${table.name}' when IDENTITY_INSERT is set to OFF.`,
      );
    fail(
      545,
      `Explicit value must be specified for identity column in table '${table.name}' when IDENTITY_INSERT is set to ON.`,
    );
  }
  const defaults = table.columns
    .filter((column) => column.default && !columns.includes(column))
    .map((column) => [column.slot, defaultOf(session, table, column)]);
  const fit = identity && exactFitter(identity.type);
  function make(values: Row) {
    const row = Array(table.width).fill(null);
    columns.forEach(({ slot }, at) => (row[slot] = values[at]));
    for (const [slot, value] of defaults) row[slot] = value.run(row);
    if (!identity || (explicit && row[identity.slot] === null)) return row;
    const [{ counters }, { seed, step }] = [table, identity.identity];
    const value = explicit
      ? BigInt(row[identity.slot])
      : counters.identity === null
        ? seed
        : counters.identity + step;
    row[identity.slot] = fit(value);
    if (counters.identity === null || (value - counters.identity) * step > 0n) counters.identity = value;
    session.lastIdentity = frame.lastIdentity = value;
    return row;
  }
  const convert = (value, at: number) => {
    if (isGenerated(columns[at]) && !value.type.untyped)
      fail(273, 'Cannot insert an explicit value into a timestamp column.');
    return forColumn(session, table, columns[at], value);
  };
  const cell = (node, at: number, scope: Scope) =>
    isDefault(node) ? defaultOf(session, table, columns[at]) : convert(compile(node, scope), at);
  return { make, convert, cell };
}

/** The rows of a VALUES clause get one type for each column before they get the table's. */
async function* literalRows(rows, maker, scope: Scope) {
  if (rows.some((row) => row.length !== rows[0].length))
    fail(10709, 'The number of columns for each row in a table value constructor must be the same.');
  const columns = rows[0].map((_, at) => {
    const given = rows
      .map((row) => row[at])
      .filter((node) => !isDefault(node))
      .map((node) => compile(node, scope));
    const values = (given.length > 1 ? unify(given, scope, 'VALUES') : given).reverse();
    return rows.map((row) =>
      isDefault(row[at]) ? maker.cell(row[at], at) : maker.convert(values.pop(), at),
    );
  });
  yield await mapRows([...rows.keys()], (at) => columns.map((cells) => cells[at].run([])));
}

async function* selectedRows(relation, maker, { whole = false } = {}) {
  const values = relation.columns.map(({ type }, at) => maker.convert({ type, run: (row) => row[at] }, at));
  for await (const rows of whole ? inBatches(await collect(relation.rows())) : relation.rows()) {
    yield rows.map((row) => values.map((value) => value.run(row)));
  }
}

/** Writes, and then does what an OUTPUT clause asks. */
async function write(context: Context, table: Table, changes: Changes, output) {
  const { inserted = [], updated = [], deleted = [] } = changes;
  await writeRows(context.session, table, changes);
  if (output) {
    const scope = new Scope(context);
    for (const name of ['inserted', 'deleted'])
      scope.add({ table, columns: table.columns.map((column) => ({ ...column, nullable: true })) }, [name]);
    const columns = compileItems(output.items, scope);
    const none = Array(table.width).fill(null);
    const pairs = [
      ...inserted.map((row) => [...row, ...none]),
      ...updated.map(({ before, after }) => [...after, ...before]),
      ...deleted.map((row) => [...none, ...row]),
    ];
    const relation = {
      columns,
      rows: () => inBatches(pairs.map((pair) => columns.map((column) => column.run(pair)))),
    };
    if (!output.into) await sendRelation(context.session, relation);
    else {
      const into = targetTable(context, output.into, 'INSERT');
      const maker = rowMaker(context, into, output.columns, columns.length);
      await writeRows(context.session, into, {
        inserted: (await collect(selectedRows(relation, maker))).map(maker.make),
      });
    }
  }
  return inserted.length + updated.length + deleted.length;
}

async function insert(node, outer: Context) {
  const context = withCommonTables(outer, node);
  const { session } = context;
  const relation = node.query && withMasks(compileQuery(node.query, context), session);
  const read = new Set(session.revisions.keys());
  const table = targetTable(context, node.target.path, 'INSERT');
  const maker = rowMaker(context, table, node.columns, (relation?.columns ?? node.rows[0]).length);
  if (node.target.hints.includes('TABLOCKX')) await lockTable(session, table, 'ACCESS EXCLUSIVE');
  // A query must not see the rows that are inserted from it.
  let batches = relation
    ? selectedRows(relation, maker, { whole: read.has(table) })
    : literalRows(node.rows, maker, new Scope(context));
  if (node.output || table.foreignKeys.some(({ parentId }) => parentId === table.id))
    batches = [await collect(batches)];
  let count = 0;
  for await (const rows of batches)
    count += await write(context, table, { inserted: rows.map(maker.make) }, node.output);
  return count;
}

/** Compiles a SET clause into a function from a joined row, and the table's part of it, to the new row. */
function updater(table: Table, assignments, scope: Scope) {
  const { session } = scope.context;
  const columns = distinctColumns(
    table,
    assignments.map(({ name }) => name),
  );
  const values = columns.map((column, at) => {
    if (column.identity) fail(8102, `Cannot update identity column '${column.name}'.`);
    if (isGenerated(column)) fail(272, 'Cannot update a timestamp column.');
    const { value } = assignments[at];
    return isDefault(value)
      ? defaultOf(session, table, column)
      : forColumn(session, table, column, compile(value, scope));
  });
  const update = (row: Row, before: Row) => {
    const after = [...before];
    columns.forEach(({ slot }, at) => (after[slot] = values[at].run(row)));
    return { before, after };
  };
  return { update, assigned: columns.map(({ slot }) => slot) };
}

/** The FROM clause with the statement's target in it, and which of its sources that is. */
function targetedFrom({ target, from }, context: Context) {
  const isAlias = ({ alias }) =>
    target.path.length === 1 &&
    alias !== undefined &&
    fold(context.database, alias) === fold(context.database, target.path[0]);
  const same = from.filter(
    ({ is, path }) =>
      is === 'table' &&
      findObject(context, path) &&
      findObject(context, path) === findObject(context, target.path),
  );
  const found =
    from.find(isAlias) ?? (same.length === 1 ? same[0] : same.find(({ alias }) => alias === undefined));
  if (found && found.is !== 'table') unknown('how to write through a derived table');
  const sources = found ? from : [...from, target];
  return {
    at: sources.indexOf(found ?? target),
    sources: sources.map((source) => (source === (found ?? target) ? { ...source, written: true } : source)),
  };
}

async function updateOrDelete(node, outer: Context) {
  const context = withCommonTables(outer, node);
  const { sources, at } = targetedFrom(node, context);
  const table = targetTable(context, sources[at].path, node.is.toUpperCase());
  const scope = new Scope(context);
  const plan = compileFrom(sources, node.where, scope);
  const { offset, width } = scope.sources[at];
  const { update, assigned } = updater(table, node.assignments ?? [], scope);
  const own = (row: Row) => (row.length === width ? row : row.slice(offset, offset + width));
  async function* eachOnce() {
    const seen = new Set([null]);
    for await (const rows of plan().rows())
      yield rows.filter((row) => seen.size < seen.add(row[offset]).size);
  }
  const rows = await collect(limiter(node, context)(eachOnce()));
  // If another writer got there first, start again: the locks stay, so this comes to an end.
  if (!(await lockRows(context.session, table, rows.map(own)))) return updateOrDelete(node, outer);
  const changes =
    node.is === 'delete'
      ? { deleted: rows.map(own) }
      : { updated: await mapRows(rows, (row) => update(row, own(row))), assigned };
  return write(context, table, changes, node.output);
}

async function merge(node, outer: Context) {
  const context = withCommonTables(outer, node);
  const table = targetTable(context, node.target.path, ...node.clauses.map(({ action }) => action));
  const scope = new Scope(context);
  const plan = compileFrom([node.target, node.using], undefined, scope);
  const [, { offset, relation }] = scope.sources;
  const clauses = node.clauses.map((clause) => {
    const maker =
      clause.action === 'INSERT' && rowMaker(context, table, clause.columns, clause.values.length);
    const values = maker && clause.values.map((value, at) => maker.cell(value, at, scope));
    return {
      ...clause,
      ...updater(table, clause.assignments || [], scope),
      maker,
      values,
      test: clause.condition && compile(clause.condition, scope),
    };
  });
  const on = compile(node.using.on, scope);
  const situation = (row) =>
    row[0] === null
      ? 'NOT MATCHED'
      : (relation.table ? row[offset] !== null : on.run(row))
        ? 'MATCHED'
        : 'NOT MATCHED BY SOURCE';
  const steps = await mapRows(await collect(plan().rows()), (row) => {
    const clause = clauses.find(({ when, test }) => when === situation(row) && (!test || test.run(row)));
    return (
      clause && {
        clause,
        ...clause.update(row, row.slice(0, table.width)),
        values: clause.values && clause.values.map((value) => value.run(row)),
      }
    );
  });
  const [inserts, updated, deletes] = ['INSERT', 'UPDATE', 'DELETE'].map((action) =>
    steps.filter((step) => step?.clause.action === action),
  );
  const touched = [...updated, ...deletes].map(({ before }) => before);
  if (new Set(touched.map(([id]) => id)).size < touched.length)
    fail(8672, 'The MERGE statement attempted to UPDATE or DELETE the same row more than once.');
  if (!(await lockRows(context.session, table, touched))) return merge(node, outer);
  const inserted = inserts.map(({ clause, values }) => clause.maker.make(values));
  return write(
    context,
    table,
    {
      inserted,
      updated,
      deleted: deletes.map(({ before }) => before),
      assigned: clauses.flatMap(({ assigned }) => assigned),
    },
    node.output,
  );
}

export const DATA_STATEMENTS = { insert, update: updateOrDelete, delete: updateOrDelete, merge };
