import { named } from '../catalog/database.js';
import { identitiesOf, isAllowed, refuse } from '../catalog/permissions.js';
import { fail } from '../errors.js';
import { simple, takes } from '../query/functions/arguments.js';
import { valuesOf } from '../query/functions/tables.js';
import { cached, coerce, derive, type Expression, type Relation, type Scope } from '../query/scope.js';
import { rangeOf, scan } from '../storage/rows.js';
import { fromBigEndian, toBigEndian } from '../values/bytes.js';
import { AFTER, sortKey } from '../values/order.js';
import { binary, DATETIME } from '../values/types.js';
import { UNNAMED_ORDER } from './capture-instances.js';

const LSN = binary(10);
export const lsnKey = sortKey(LSN);

function mayRead(session, { source, columns, role }) {
  const { database } = source;
  const names = identitiesOf(session, database);
  const gated = role && !names.has(role.toLowerCase()) && !names.has('db_owner');
  return !gated && columns.every(({ slot }) => isAllowed(session, database, 'SELECT', source, slot));
}

/** The last entry of cdc.lsn_time_mapping in the ranges. */
async function lastEntry({ session, database }, ranges?) {
  const table = database.cdc?.timeMapping ?? fail(208, "Invalid object name 'cdc.lsn_time_mapping'.");
  for await (const [row] of scan(session, table, {
    index: table.indexes[0],
    ranges,
    descending: true,
    firstPage: 1,
  }))
    return { lsn: row[1], time: row[3] };
  return { lsn: null, time: null };
}

const shifted = (by: bigint) =>
  takes(1, 1, ([lsn], scope) =>
    derive(LSN, [coerce(lsn, LSN, scope)], (bytes) => toBigEndian(fromBigEndian(bytes) + by, 10)),
  );

export const CAPTURE_FUNCTIONS = {
  'SYS.FN_CDC_GET_MAX_LSN': takes(0, 0, (_, { context }) => {
    const read = cached(() => lastEntry(context));
    return { type: LSN, run: () => read('last').lsn };
  }),
  'SYS.FN_CDC_GET_MIN_LSN': simple('s', LSN, (name, { scope: { context } }) => {
    const instance = named(context.database, context.database.cdc?.instances ?? [], name);
    return instance && mayRead(context.session, instance) ? instance.startLsn : toBigEndian(0n, 10);
  }),
  'SYS.FN_CDC_INCREMENT_LSN': shifted(1n),
  'SYS.FN_CDC_DECREMENT_LSN': shifted(-1n),
  'SYS.FN_CDC_MAP_LSN_TO_TIME': takes(1, 1, ([lsn], scope) => {
    const read = cached((bytes) => lastEntry(scope.context, [rangeOf(lsnKey(bytes))]));
    return derive(DATETIME, [coerce(lsn, LSN, scope)], (bytes) => read(bytes, bytes).time);
  }),
};

/** cdc.fn_cdc_get_all_changes_<instance>, which has no command id. */
export function allChanges(name: string, args: Expression[], scope: Scope): Relation {
  const { session, database } = scope.context;
  const instance =
    named(database, database.cdc?.instances ?? [], name) ??
    fail(208, `Invalid object name 'cdc.fn_cdc_get_all_changes_${name}'.`);
  const { changeTable } = instance;
  if (!mayRead(session, instance)) refuse('SELECT', changeTable);
  const refuseArguments = () =>
    fail(
      313,
      'An insufficient number of arguments were supplied for the procedure or function cdc.fn_cdc_get_all_changes_ ... .',
    );
  if (args.length !== 3) refuseArguments();
  const columns = changeTable.columns.filter(
    (column) => !['__$end_lsn', '__$command_id', UNNAMED_ORDER].includes(column.name),
  );
  async function* rows() {
    const [from, to, option] = await valuesOf([
      coerce(args[0], LSN, scope),
      coerce(args[1], LSN, scope),
      args[2],
    ]);
    const { lsn: highest } = await lastEntry(scope.context);
    if (
      [from, to, highest].includes(null) ||
      from < instance.startLsn ||
      to > highest ||
      from > to ||
      !/^all( update old)?$/i.test(option)
    )
      refuseArguments();
    for await (const batch of scan(session, changeTable, {
      index: changeTable.indexes[0],
      ranges: [[lsnKey(from), lsnKey(to) + AFTER]],
    })) {
      yield batch
        .filter((row) => row[4] !== 3 || /old$/i.test(option))
        .map((row) => columns.map(({ slot }) => row[slot]));
    }
  }
  return { columns: columns.map(({ name: column, type }) => ({ name: column, type })), rows };
}
