import { columnsOf } from '../../plan/fields.js';
import { unfilledColumns, wayToFill } from '../../plan/fit.js';
import type { Draft } from '../../plan/index.js';
import type { Use } from '../../plan/tables.js';
import type { Warning } from '../../source/types.js';
import type { TargetTable } from '../../target/catalog.js';
import { labelOf } from '../../target/sql.js';

const UTC = /^(Etc\/)?(UTC|UCT|GMT|Zulu|Universal|Greenwich)([+-]?0)?$/i;

/** Warns about columns of the application's tables whose values do not come from the source. */
export function unmappedWarnings({ tables, features }: Draft, twin: string): Warning[] {
  return tables.usesOf(twin).flatMap((use) => {
    const table = tables.isOurs(use.table) ? undefined : tables.existing(use.table);
    if (!table) return [];
    return [
      ...leftToTrigger(table, use),
      ...(UTC.test(features.timeZone) ? [] : inLocalTime(table, use, features.timeZone)),
    ];
  });
}

function leftToTrigger(table: TargetTable, use: Use): Warning[] {
  return (table.hasInsertTrigger ? unfilledColumns(table, use) : []).map((column) => ({
    message: `Column "${column.name}" of ${labelOf(table)} is NOT NULL and has no field, so rows are parked unless a trigger fills it.`,
    remedy: `If one does, nothing needs to be done. ${wayToFill(column, table)}`,
  }));
}

function inLocalTime(table: TargetTable, { fields, output }: Use, zone: string): Warning[] {
  const stamps = fields.flatMap((field) => (field.is === 'stamp' && !field.make ? field.column : []));
  const local = output?.storesUtc ? [] : [...stamps, output?.softDelete];
  const written = [...fields.flatMap(columnsOf), output?.softDelete];
  const names = table.columns
    .filter(
      ({ name, type, defaultsToNow }) =>
        type === 'timestamp' &&
        (written.includes(name) ? local.includes(name) : defaultsToNow && output?.owns === 'rows'),
    )
    .map(({ name }) => `"${name}"`);
  if (names.length === 0) return [];
  return [
    {
      message: `${names.join(', ')} of ${labelOf(table)} would get the server's local time (${zone}), with no zone to say so.`,
      remedy:
        "If the application keeps UTC there, as Prisma, Drizzle and Rails do, use timestamps({ stored: 'utc' }), or give the twin stored: 'utc' for a soft delete.",
    },
  ];
}
