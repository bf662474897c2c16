import { type Database, type Table, tablesOf } from '../catalog/database.js';
import { canSee, demand, demandColumn, isAllowed } from '../catalog/permissions.js';
import { columnsFrom } from '../catalog/system-views.js';
import { fail, unknown } from '../errors.js';
import { compile } from '../query/expression.js';
import { asInt, takes } from '../query/functions/arguments.js';
import { visibleObject } from '../query/functions/metadata.js';
import { cached, coerce, derive, evaluate, type Relation, type Scope } from '../query/scope.js';
import { inBatches } from '../query/select.js';
import { baseOf, findOrFail } from '../query/sources.js';
import { assertUnchanged, scan } from '../storage/rows.js';
import { AFTER, ascending, rowKey } from '../values/order.js';
import { BIGINT, INT } from '../values/types.js';
import {
  COLUMNS,
  FIRST_KEY,
  keyColumnsOf,
  OPERATION,
  readLedger,
  VERSION,
  versionKey,
} from './change-tracking.js';

const LAYOUT = `SYS_CHANGE_VERSION bigint, SYS_CHANGE_CREATION_VERSION bigint, SYS_CHANGE_OPERATION nchar(1),
  SYS_CHANGE_COLUMNS varbinary(4100), SYS_CHANGE_CONTEXT varbinary(128)`;
const UNITS = ['MINUTES', 'HOURS', 'DAYS'];

/** Folds one more change to a key into what is known of it. The operation is relative to the first change. */
function fold(known, row) {
  const operation = row[OPERATION];
  const first = known?.first ?? operation;
  const columns =
    operation === 'U' && row[COLUMNS] !== null && known?.columns !== null
      ? (known?.columns ?? '') + row[COLUMNS].slice(known ? 4 : 0)
      : null;
  const created = operation === 'I' ? row[VERSION] : (known?.created ?? null);
  return { first, columns, created, row, operation: operation === 'D' ? 'D' : first === 'I' ? 'I' : 'U' };
}

export function changeTable(node, scope: Scope): Relation {
  const { session } = scope.context;
  if (node.mode !== 'CHANGES') unknown('CHANGETABLE(VERSION ...)');
  const table = baseOf(findOrFail(scope.context, node.path), scope.context);
  if (table.kind !== 'table')
    fail(
      22107,
      `Object '${table.name}' is of a data type that is not supported by the CHANGETABLE function. The object must be a user-defined table.`,
    );
  if (!table.tracking) fail(22105, `Change tracking is not enabled on table '${node.path.join('.')}'.`);
  demand(session, 'SELECT', table);
  for (const column of keyColumnsOf(table)) demandColumn(session, table, column);
  demand(session, 'VIEW CHANGE TRACKING', table);
  assertUnchanged(session, table);
  const { sideTable } = table.tracking;
  const since = coerce(compile(node.since, scope), BIGINT, scope);
  const keys = keyColumnsOf(table).map(({ name, type }) => ({ name, type, nullable: false }));
  const keyOf = rowKey(sideTable.columns.slice(FIRST_KEY - 1));
  async function* rows() {
    session.transaction.checkIsolation(table.database, table);
    const version = await evaluate(since);
    const ranges = [[version === null ? '' : versionKey(version) + AFTER, AFTER]];
    const latest = new Map();
    for await (const batch of scan(session, sideTable, { index: sideTable.indexes[0], ranges })) {
      for (const row of batch) latest.set(keyOf(row), fold(latest.get(keyOf(row)), row));
    }
    // The order is not that of the changes, as on SQL Server.
    const sorted = [...latest].sort(([a], [b]) => ascending(a, b));
    yield* inBatches(
      sorted.map(([, { row, created, operation, columns }]) => [
        row[VERSION],
        created,
        operation,
        columns,
        null,
        ...row.slice(FIRST_KEY),
      ]),
    );
  }
  return { columns: [...columnsFrom(LAYOUT, table.database.collation), ...keys], rows };
}

const lowestValid = ({ tracking }: Table, { cleanedUpTo }) =>
  cleanedUpTo > tracking.beginVersion ? cleanedUpTo : tracking.beginVersion;

function ledgerReader({ context: { session, database } }: Scope) {
  const read = cached(() => readLedger(session, database));
  return () => read('ledger');
}

export const TRACKING_FUNCTIONS = {
  CHANGE_TRACKING_CURRENT_VERSION: takes(0, 0, (_, scope) => {
    const ledger = ledgerReader(scope);
    return { type: BIGINT, run: () => (scope.context.database.tracking ? ledger().version : null) };
  }),
  CHANGE_TRACKING_MIN_VALID_VERSION: takes(1, 1, ([id], scope) => {
    const { context } = scope;
    const ledger = ledgerReader(scope);
    return derive(BIGINT, [asInt(id, scope)], (value) => {
      const table = visibleObject(context, value);
      return table?.tracking && isAllowed(context.session, table.database, 'VIEW CHANGE TRACKING', table)
        ? lowestValid(table, ledger())
        : null;
    });
  }),
  CHANGE_TRACKING_IS_COLUMN_IN_MASK: takes(2, 2, ([id, mask]) => ({
    type: INT,
    run: (row) =>
      mask.run(row) === null
        ? 1
        : +new Int32Array(Uint8Array.from(Buffer.from(mask.run(row), 'latin1')).buffer).includes(id.run(row)),
  })),
};

function trackedTables({ session, database }) {
  const tables = tablesOf(database).filter((table) => table.tracking && canSee(session, table));
  // Catalog views are not versioned: even in a snapshot they show the latest cleanup.
  const ledger = database.tracking;
  return tables.map((table) => ({
    object_id: table.id,
    is_track_columns_updated_on: table.tracking.trackColumns,
    begin_version: table.tracking.beginVersion,
    cleanup_version: ledger.cleanedUpTo || null,
    min_valid_version: lowestValid(table, ledger),
  }));
}

const databaseRecord = ({ id, tracking: { autoCleanup, retention } }: Database) => ({
  database_id: id,
  is_auto_cleanup_on: autoCleanup,
  retention_period: retention.amount,
  retention_period_units: UNITS.indexOf(retention.unit) + 1,
  retention_period_units_desc: retention.unit,
});

export const TRACKING_VIEWS = {
  'sys.change_tracking_tables': [
    'object_id int, is_track_columns_updated_on bit, min_valid_version bigint, begin_version bigint, cleanup_version bigint',
    trackedTables,
  ],
  'sys.change_tracking_databases': [
    'database_id int, is_auto_cleanup_on tinyint, retention_period int, retention_period_units tinyint, retention_period_units_desc nvarchar(60)',
    ({ session }) =>
      [...session.server.databases.values()].filter(({ tracking }) => tracking).map(databaseRecord),
  ],
};
