import type { TableName } from '../common/values.js';
import type { Tenant } from '../settings/types.js';
import { readRegistry } from '../state/registry.js';
import { readTargetCatalog, readTargetFeatures, type TargetTable } from '../target/catalog.js';
import type { Target } from '../target/index.js';
import { sampleOf } from '../target/sample.js';
import { tableId } from './drafts.js';
import type { Probes } from './evidence.js';

/** One tenant's share of the target, under the schema names that a mapping would use. */
export interface TargetView extends Pick<Probes, 'sampleOf'> {
  readonly tables: readonly TargetTable[];
  readonly takenNames: readonly TableName[];
  /** The ids of the tables that twinsync made. */
  readonly ownTables: ReadonlySet<string>;
  /** By twin, the columns that its source had when it was last synced. */
  readonly synced: ReadonlyMap<string, readonly string[]>;
}

export const NO_TARGET: TargetView = {
  tables: [],
  takenNames: [],
  ownTables: new Set(),
  synced: new Map(),
  sampleOf: () => Promise.resolve(undefined),
};

export async function viewTarget(target: Target, tenant: Tenant): Promise<TargetView> {
  const all = await readTargetCatalog(target);
  const { takenNames } = await readTargetFeatures(target);
  const registry = await readRegistry(target, tenant.name);
  const own = tenant.targetSchema;
  // Returns a schema's name as a mapping would write it, or undefined if no mapping can reach that schema.
  const named = (schema: string): string | undefined => {
    if (schema === (own ?? tenant.targets.default?.schema ?? 'public')) return 'public';
    if (own === undefined) return schema === 'public' ? undefined : schema;
    return schema.startsWith(`${own}_`) ? schema.slice(own.length + 1) : undefined;
  };
  const renamed = <Table extends TableName>(table: Table): Table[] => {
    const schema = named(table.schema);
    return schema === undefined ? [] : [{ ...table, schema }];
  };
  const withStoredNames = all.map((table) => ({
    ...table,
    storedAs: { schema: table.schema, name: table.name },
  }));
  const tables = withStoredNames.flatMap(renamed).map((table) => ({
    ...table,
    // A parent that no mapping can reach gets a name that matches no table, so the column is still seen as a reference.
    foreignKeys: table.foreignKeys.map((key) => ({
      ...key,
      parent: renamed(key.parent)[0] ?? { ...key.parent, schema: `"${key.parent.schema}"` },
    })),
  }));
  const byOid = new Map(all.map((table) => [table.version?.oid, table]));
  const made = registry.tables.flatMap(
    (table) => (table.created && (table.oid === undefined ? table : byOid.get(table.oid ?? 0))) || [],
  );
  return {
    tables,
    takenNames: takenNames.flatMap(renamed),
    ownTables: new Set(made.flatMap<TableName>(renamed).map(tableId)),
    synced: new Map(
      registry.twins.flatMap(({ name, syncedWith }) =>
        syncedWith ? [[name, Object.keys(syncedWith.columns)]] : [],
      ),
    ),
    sampleOf: (table, column) => sampleOf(target, byOid.get(table.version?.oid) ?? table, column),
  };
}
