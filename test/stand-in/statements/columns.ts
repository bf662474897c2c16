import {
  type Column,
  columnNamed,
  declaredType,
  findAliasType,
  named,
  type Table,
} from '../catalog/database.js';
import { fail, unknown } from '../errors.js';
import { compileForTable, contains } from '../query/expression.js';
import type { Context, Row } from '../query/scope.js';
import type { Session } from '../session.js';
import { scan, updateRows } from '../storage/rows.js';
import { followColumnChange } from '../tracking/capture-instances.js';
import { collation } from '../values/collations.js';
import { exactFitter } from '../values/convert.js';
import { isDecimal, isInteger } from '../values/types.js';
import { change } from './objects.js';
import { assertNotNull, defaultOf, forColumn, nextRowversion } from './write.js';

export const replaceColumn = (session: Session, table: Table, column: Column) =>
  change(session, table, {
    columns: table.columns.map((other) => (other.slot === column.slot ? column : other)),
  });

/** Stores every row again, with its keys, after `transform` has had it. No change is tracked. */
export async function rewriteRows(
  session: Session,
  table: Table,
  transform: (rows: Row[]) => void = () => {},
  readAs = table,
) {
  if (table.counters.rows === 0) return;
  for await (const rows of scan(session, readAs)) {
    transform(rows);
    await updateRows(session, table, rows);
  }
}

function typeOf(context: Context, table: Table, definition) {
  const type = declaredType(context, definition.type);
  if (definition.collation && type.kind !== 'text')
    fail(447, `Expression type ${type.name} is invalid for COLLATE clause.`);
  if (type.kind !== 'text') return type;
  const own =
    definition.collation &&
    !/^database_default$/i.test(definition.collation) &&
    collation(definition.collation).name;
  return {
    ...type,
    collation:
      own ||
      (definition.collation ? context.database.collation : (table.collation ?? table.database.collation)),
  };
}

function storedColumn(context: Context, table: Table, definition, inKey: boolean) {
  const { name, sparse, rowGuid, mask } = definition;
  if (mask && mask !== 'default()') unknown(`the mask ${mask}`);
  const type = typeOf(context, table, definition);
  const typeAllowsNull =
    type.name !== 'timestamp' &&
    type.aliasId !== 256 &&
    findAliasType(context, definition.type.path)?.nullable !== false;
  const nullable = definition.nullable ?? (typeAllowsNull && !inKey && !definition.identity);
  if (type.name === 'timestamp' && table.columns.some((column) => column.type?.name === 'timestamp'))
    fail(2738, `A table can only have one timestamp column.`);
  if (!definition.identity) return { name, type, nullable, sparse, rowGuid, masked: !!mask };
  if (table.columns.some((column) => column.identity))
    fail(2744, `Multiple identity columns specified for table '${table.name}'.`);
  if (nullable || !(isInteger(type) || (isDecimal(type) && type.scale === 0)))
    fail(2749, `Identity column '${name}' must be of an integer type, and not nullable.`);
  const [seed = 1n, step = 1n] = definition.identity.map((node) =>
    BigInt(compileForTable(context.session, table, node).run()),
  );
  return { name, type, nullable, identity: { seed, step } };
}

export function addColumns(context: Context, table: Table, definitions, constraints): Column[] {
  const { session } = context;
  const keyColumns = constraints.find(({ primary }) => primary)?.columns ?? [];
  const first = table.width;
  for (const definition of definitions) {
    if (named(table.database, table.columns, definition.name)) {
      fail(
        2705,
        `Column names in each table must be unique. Column name '${definition.name}' in table '${table.name}' is specified more than once.`,
      );
    }
    const column = definition.computed
      ? definition
      : storedColumn(context, table, definition, !!named(table.database, keyColumns, definition.name));
    change(session, table, {
      columns: [...table.columns, { ...column, slot: table.width }],
      width: table.width + 1,
    });
  }
  // A computed column may use columns that are defined after it.
  const stored = { ...table, columns: table.columns.filter(({ computed }) => !computed) };
  for (const column of table.columns.filter(({ slot, computed }) => computed && slot >= first)) {
    const { type, nullable, masked } = compileForTable(session, stored, column.computed);
    const inKey = !!named(table.database, keyColumns, column.name);
    replaceColumn(session, table, {
      ...column,
      type: { ...type, untyped: false },
      masked,
      nullable: column.nullable ?? (nullable !== false && !inKey),
    });
  }
  return table.columns.filter(({ slot }) => slot >= first);
}

/** Gives the rows that a table already has their values for new columns. */
export async function fillColumns(session: Session, table: Table, slots: number[], constraints) {
  const fillers = table.columns
    .filter(({ slot }) => slots.includes(slot))
    .sort((a, b) => +!!a.computed - +!!b.computed)
    .flatMap((column) => {
      const { slot, name, identity, computed, type, nullable } = column;
      if (computed) return [[slot, compileForTable(session, table, computed).run]];
      if (type.name === 'timestamp') return [[slot, () => nextRowversion(session, table.database)]];
      const { counters } = table;
      if (identity)
        return [
          [
            slot,
            () =>
              exactFitter(type)(
                (counters.identity = (counters.identity ?? identity.seed - identity.step) + identity.step),
              ),
          ],
        ];
      if (
        column.default &&
        (!nullable || constraints.some((each) => each.withValues && each.column === name))
      )
        return [[slot, defaultOf(session, table, column).run]];
      if (nullable || counters.rows === 0) return [];
      return fail(
        4901,
        `ALTER TABLE only allows columns to be added that can contain nulls, or have a DEFAULT definition specified. Column '${name}' cannot be added to non-empty table '${table.name}'.`,
      );
    });
  if (fillers.length === 0) return;
  await rewriteRows(session, table, (rows) => {
    for (const row of rows) for (const [slot, fill] of fillers) row[slot] = fill(row);
  });
}

/** The names of the constraints, indexes and computed columns that use a column. */
export function dependents(table: Table, column: Column) {
  const uses = (node) =>
    contains(node, (part) => part.is === 'column' && !!named(table.database, [column], part.path.at(-1)));
  const indexes = table.indexes.filter(
    ({ id, slots, included, filter }) =>
      id && ([...slots, ...included].includes(column.slot) || uses(filter)),
  );
  const strict = [
    ...table.foreignKeys.filter(({ slots }) => slots.includes(column.slot)),
    ...table.columns.filter(({ computed }) => uses(computed)),
  ];
  return { strict, loose: [...indexes, ...table.checks.filter(({ condition }) => uses(condition))] };
}

function refuseIfUsed([user], column: Column, verb: string) {
  if (user)
    fail(
      5074,
      `The object '${user.name}' is dependent on column '${column.name}'. ALTER TABLE ${verb} COLUMN ${column.name} failed because one or more objects access this column.`,
    );
}

export async function dropColumn(session: Session, table: Table, { name, ifExists }) {
  const column = named(table.database, table.columns, name);
  if (!column && ifExists) return;
  if (!column)
    fail(
      4924,
      `ALTER TABLE DROP COLUMN failed because column '${name}' does not exist in table '${table.name}'.`,
    );
  if (table.columns.length === 1)
    fail(
      4923,
      `ALTER TABLE DROP COLUMN failed because '${name}' is the only data column in table '${table.name}'.`,
    );
  const { strict, loose } = dependents(table, column);
  refuseIfUsed([...strict, ...loose, ...(column.default ? [column.default] : [])], column, 'DROP');
  change(session, table, { columns: table.columns.filter((other) => other !== column) });
  await followColumnChange(session, table, column.slot);
}

export async function retypeColumn(session: Session, table: Table, old: Column, { type, nullable }) {
  const [before, column] = [{ ...table }, { ...old, type, nullable }];
  const value = forColumn(session, table, column, { type: old.type, run: (row) => row[old.slot] });
  replaceColumn(session, table, column);
  await rewriteRows(
    session,
    table,
    (rows) => {
      for (const row of rows) row[old.slot] = value.run(row);
      assertNotNull(table, column, rows, 'UPDATE');
    },
    before,
  );
}

export async function alterColumn(context: Context, table: Table, definition) {
  const { session } = context;
  const old = columnNamed(table, definition.name);
  const type = typeOf(context, table, definition);
  if (old.computed || [old.type.name, type.name].includes('timestamp'))
    fail(
      4928,
      `Cannot alter column '${old.name}' because it is '${old.computed ? 'COMPUTED' : 'timestamp'}'.`,
    );
  const nullable = definition.nullable ?? !old.identity;
  const sameType = type.name === old.type.name && type.collation === old.type.collation;
  const widens =
    sameType &&
    type.precision === old.type.precision &&
    type.scale === old.type.scale &&
    (type.length === old.type.length ||
      (type.name.includes('var') && old.type.length > 0 && type.length > old.type.length));
  const { strict, loose } = dependents(table, old);
  const blocks = (user) => !widens || (user.primary && nullable) || (user.slots && old.nullable && !nullable);
  refuseIfUsed(
    [...strict, ...loose.filter(blocks), ...(old.default && !sameType ? [old.default] : [])],
    old,
    'ALTER',
  );
  await retypeColumn(session, table, old, { type, nullable });
  await followColumnChange(session, table, old.slot, type);
}
