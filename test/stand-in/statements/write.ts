import {
  type Column,
  columnsAt,
  objectById,
  qualifiedName,
  referencesTo,
  type Table,
} from '../catalog/database.js';
import { demandWritable } from '../catalog/permissions.js';
import { fail } from '../errors.js';
import { compileForTable } from '../query/expression.js';
import { coerce, collect, constant, type Expression, type Row, Scope } from '../query/scope.js';
import { union } from '../query/seek.js';
import type { Session } from '../session.js';
import { waitForReaders } from '../storage/read-locks.js';
import { deleteRows, insertRows, lockRows, rangeOf, scan, updateRows } from '../storage/rows.js';
import { toBigEndian } from '../values/bytes.js';
import { rowKey } from '../values/order.js';

/** What one statement does to one table. `assigned` holds the slots that its SET clause names. */
export interface Changes {
  inserted?: Row[];
  updated?: { before: Row; after: Row }[];
  deleted?: Row[];
  assigned?: number[];
}

const fullName = (table: Table) => `${table.database.name}.${qualifiedName(table)}`;

/** An expression as a value for a column. Text that does not fit is an error, not cut. */
export function forColumn(session: Session, table: Table, column: Column, value: Expression) {
  const onTruncation = (kept) => {
    if (table.database.compatibility < 150) fail(8152, 'String or binary data would be truncated.');
    fail(
      2628,
      `String or binary data would be truncated in table '${fullName(table)}', column '${column.name}'. Truncated value: '${kept.slice(0, 100)}'.`,
    );
  };
  return coerce(value, column.type, new Scope({ session, database: table.database }), { onTruncation });
}

export const defaultOf = (session: Session, table: Table, column: Column) =>
  column.default
    ? forColumn(session, table, column, compileForTable(session, table, column.default.value))
    : constant(column.type, null);

function conflict(verb: string, kind: string, name: string, table: Table): never {
  fail(
    547,
    `The ${verb} statement conflicted with the ${kind} constraint "${name}". The conflict occurred in database "${table.database.name}", table "${qualifiedName(table)}".`,
  );
}

export function nextRowversion({ server, transaction }: Session, database) {
  const value = ++database.rowversion;
  if (!transaction.stamped.has(database)) {
    const active = { database, value };
    transaction.stamped.add(database);
    server.activeRowversions.add(active);
    transaction.afterEnd.push(() => server.activeRowversions.delete(active));
  }
  return toBigEndian(value, 8);
}

export function assertChecks(session: Session, table: Table, rows: Row[], checks, verb: string) {
  for (const { name, condition } of checks) {
    const test = compileForTable(session, table, condition);
    if (rows.some((row) => test.run(row) === false)) conflict(verb, 'CHECK', name, table);
  }
}

export function assertNotNull(table: Table, { slot, name, nullable }: Column, rows: Row[], verb: string) {
  if (nullable || rows.every((row) => row[slot] !== null)) return;
  fail(
    515,
    `Cannot insert the value NULL into column '${name}', table '${fullName(table)}'; column does not allow nulls. ${verb} fails.`,
  );
}

/** Fills in what the server generates, and checks each row by itself. */
function complete(session: Session, table: Table, rows: Row[], verb: string) {
  if (rows.length === 0) return;
  for (const column of table.columns) {
    const computed =
      column.computed && forColumn(session, table, column, compileForTable(session, table, column.computed));
    if (computed) for (const row of rows) row[column.slot] = computed.run(row);
    else if (column.type.name === 'timestamp')
      for (const row of rows) row[column.slot] = nextRowversion(session, table.database);
    assertNotNull(table, column, rows, verb);
  }
  assertChecks(
    session,
    table,
    rows,
    table.checks.filter(({ disabled }) => !disabled),
    verb,
  );
}

const indexIn = (table: Table, field: string) => table.indexes.find((index) => index.field === field);
const keyOf = (table: Table, index) => rowKey(columnsAt(table, index.slots));

function rowsWithKeys(session: Session, table: Table, index, keys: Iterable<string>, lock) {
  return collect(scan(session, table, { index, ranges: union([...keys].map(rangeOf)), lock }));
}

export async function assertParentsExist(session: Session, table: Table, key, rows: Row[], verb: string) {
  const wanted = new Set(
    rows
      .filter((row) => key.slots.every((slot) => row[slot] !== null))
      .map(keyOf(table, indexIn(table, key.field))),
  );
  if (wanted.size === 0) return;
  const parent = objectById(table.database, key.parentId);
  const found = await rowsWithKeys(session, parent, indexIn(parent, key.parentField), wanted, 'KEY SHARE');
  if (found.length < wanted.size)
    conflict(verb, parent === table ? 'FOREIGN KEY SAME TABLE' : 'FOREIGN KEY', key.name, parent);
}

/** Refuses, or passes on to the children, the removal or change of the keys that they refer to. */
async function followReference(
  session: Session,
  table: Table,
  { child, key },
  moves,
  verb: 'DELETE' | 'UPDATE',
) {
  const [parentKey, childIndex] = [keyOf(table, indexIn(table, key.parentField)), indexIn(child, key.field)];
  const moved = moves.filter(
    ({ before, after }) =>
      key.parentSlots.every((slot) => before[slot] !== null) &&
      (!after || parentKey(before) !== parentKey(after)),
  );
  const destinations = new Map(moved.map(({ before, after }) => [parentKey(before), after]));
  const action = key[verb];
  if (action === 'NO ACTION') for (const { after } of moved) if (after) destinations.delete(parentKey(after));
  const children = await rowsWithKeys(session, child, childIndex, destinations.keys());
  if (children.length === 0) return undefined;
  if (action === 'NO ACTION')
    conflict(verb, child === table ? 'SAME TABLE REFERENCE' : 'REFERENCE', key.name, child);
  if (!(await lockRows(session, child, children)))
    return followReference(session, table, { child, key }, moves, verb);
  if (action === 'CASCADE' && verb === 'DELETE') return writeRows(session, child, { deleted: children });
  const childKey = keyOf(child, childIndex);
  const defaults = columnsAt(child, key.slots).map((column) =>
    action === 'SET DEFAULT' ? defaultOf(session, child, column).run() : null,
  );
  const updated = children.map((before) => {
    const [after, parent] = [[...before], destinations.get(childKey(before))];
    key.slots.forEach(
      (slot, at) => (after[slot] = action === 'CASCADE' ? parent[key.parentSlots[at]] : defaults[at]),
    );
    return { before, after };
  });
  return writeRows(session, child, { updated, assigned: key.slots });
}

/** The one way in which statements change rows. Rows to update or delete must already be locked. */
export async function writeRows(
  session: Session,
  table: Table,
  { inserted = [], updated = [], deleted = [], assigned = [] }: Changes,
) {
  const { database } = table;
  const afters = updated.map(({ after }) => after);
  demandWritable(database);
  complete(session, table, inserted, 'INSERT');
  complete(session, table, afters, 'UPDATE');
  await waitForReaders(session, table, [...deleted, ...afters]);
  await deleteRows(session, table, deleted);
  await updateRows(session, table, afters);
  await insertRows(session, table, inserted);
  if (inserted.length + updated.length + deleted.length === 0) return;

  const { tracking } = table;
  const instances = database.cdc?.instances.filter(({ source }) => source === table) ?? [];
  if (tracking || instances.length > 0)
    session.transaction.changes.push({
      database,
      table,
      tracking,
      instances,
      inserted,
      updated,
      deleted,
      assigned,
    });

  for (const key of table.foreignKeys.filter(({ disabled }) => !disabled)) {
    await assertParentsExist(session, table, key, inserted, 'INSERT');
    if (key.slots.some((slot) => assigned.includes(slot)))
      await assertParentsExist(session, table, key, afters, 'UPDATE');
  }
  if (updated.length + deleted.length === 0) return;
  for (const reference of referencesTo(table).filter(({ key }) => !key.disabled)) {
    await followReference(
      session,
      table,
      reference,
      deleted.map((before) => ({ before })),
      'DELETE',
    );
    await followReference(session, table, reference, updated, 'UPDATE');
  }
}
