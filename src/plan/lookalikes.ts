import { groupBy } from '../common/group-by.js';
import type { TableName } from '../common/values.js';
import type { Warning } from '../source/types.js';
import type { TargetTable } from '../target/catalog.js';
import { labelOf } from '../target/sql.js';
import type { Tables } from './tables.js';

// twinsync creates a target table that is missing. So a slip in `target` would fill a new table beside the
// application's, and nothing would fail.

const OWN_SCHEMAS = ['twinsync', 'twinsync_queue'];
const indexes = new WeakMap<Tables, ReadonlyMap<string, TargetTable[]>>();

/** Equal for names that differ only in letter case, separators or a plural ending. */
function stemOf({ name }: TableName): string {
  return name
    .toLowerCase()
    .replace(/[_\s-]/g, '')
    .replace(/[eisy]+$/, '');
}

/** The application's tables that no twin fills, by their stems. */
function unusedTables(tables: Tables): ReadonlyMap<string, TargetTable[]> {
  const isUnused = (table: TargetTable): boolean =>
    !table.isView &&
    !OWN_SCHEMAS.includes(table.schema) &&
    !tables.isOurs(table) &&
    tables.usersOf(table).length === 0;
  const index = indexes.get(tables) ?? groupBy(tables.catalog.filter(isUnused), stemOf);
  indexes.set(tables, index);
  return index;
}

/** A warning for each table that a twin would create although the application has one of nearly that name. */
export function lookalikeWarnings(tables: Tables, twin: string): Warning[] {
  return tables.usesOf(twin).flatMap(({ table }) => {
    if (tables.existing(table)) return [];
    const alike = unusedTables(tables).get(stemOf(table)) ?? [];
    // Where the settings choose the schema, the other schemas may be other tenants'.
    const meant =
      alike.find(({ schema }) => schema === table.schema) ??
      (tables.targetSchema === undefined ? alike[0] : undefined);
    if (!meant) return [];
    return {
      message: `${labelOf(table)} does not exist, so a sync creates it. The target has a table ${labelOf(meant)}.`,
      remedy: "If you meant that one, correct the twin's target. Letter case counts.",
    };
  });
}
