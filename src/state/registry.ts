import type { TableName } from '../common/values.js';
import type { FeedKind, Warning } from '../source/types.js';
import type { Queryable, Transaction } from '../target/transaction.js';
import { stateVersion } from './migrations.js';
import type { Allowance, SyncedWith } from './twins.js';

/** A twin as reports show it, stored so that they need neither the source nor the mappings. */
export interface TwinDescription {
  readonly source: string;
  readonly group: string;
  readonly feed: FeedKind;
  readonly feedReason: string;
  readonly guarantee: string;
  readonly retentionSeconds: number | null;
  readonly warnings: readonly Warning[];
  readonly outputs: readonly {
    readonly name: string;
    readonly table: string;
    readonly columns: readonly {
      readonly name: string;
      readonly from: readonly string[];
      readonly key: boolean;
      /** The table that it refers to. */
      readonly refers?: string;
    }[];
  }[];
}

export interface RegisteredTwin {
  readonly id: number;
  readonly name: string;
  readonly syncedWith: SyncedWith | null;
  readonly currentMapping: string;
  readonly resync: boolean;
  readonly allowed: readonly Allowance[];
  /** Ids by output name. */
  readonly outputs: Readonly<Record<string, number>>;
}

/** A table that twinsync made, or that was empty when a twin with no key took it over. */
export interface OwnedTable extends TableName {
  readonly created: boolean;
}

export interface Registry {
  readonly twins: readonly RegisteredTwin[];
  readonly tables: readonly OwnedTable[];
}

/** Empty where twinsync has never run. Writes nothing. */
export async function readRegistry(db: Queryable, tenant: string): Promise<Registry> {
  if ((await stateVersion(db)) === 0) return { twins: [], tables: [] };
  const twins = await db.query<RegisteredTwin>(
    `SELECT id, name, basis AS "syncedWith", in_force AS "currentMapping", resync, allowed,
       (SELECT coalesce(json_object_agg(o.name, o.id), '{}') FROM twinsync.output o WHERE twin = t.id) AS outputs
     FROM twinsync.twin t WHERE tenant = $1`,
    [tenant],
  );
  return {
    twins,
    tables: await db.query<OwnedTable>('SELECT schema, name, created FROM twinsync.owned_table'),
  };
}

export interface Registration {
  readonly name: string;
  readonly currentMapping: string;
  readonly outputs: readonly string[];
  readonly description: TwinDescription;
  /** Its table has just been made or its source replaced, so every row must be written again. */
  readonly rewrite: boolean;
}

/** Makes twins known. From now on their jobs must be run with the mappings that `currentMapping` names. */
export async function registerTwins(
  tx: Transaction,
  tenant: string,
  twins: readonly Registration[],
): Promise<void> {
  const given = `jsonb_to_recordset($2) g (name text, "currentMapping" text, outputs text[], description jsonb, rewrite boolean)`;
  const values = [tenant, JSON.stringify(twins)];
  await tx.execute(
    `INSERT INTO twinsync.twin (tenant, name, in_force, description) SELECT $1, name, "currentMapping", description
     FROM ${given} WHERE NOT EXISTS (SELECT FROM twinsync.twin t WHERE tenant = $1 AND t.name = g.name)`,
    values,
  );
  await tx.execute(
    `WITH changed AS (
       SELECT t.id, g.* FROM ${given} JOIN twinsync.twin t ON tenant = $1 AND t.name = g.name
       WHERE in_force <> g."currentMapping" OR t.description <> g.description OR retired OR g.rewrite
       ORDER BY t.id FOR UPDATE OF t)
     UPDATE twinsync.twin t SET in_force = c."currentMapping", description = c.description, retired = false,
       resync = resync OR (c.rewrite AND basis IS NOT NULL) FROM changed c WHERE t.id = c.id`,
    values,
  );
  await tx.execute(
    `INSERT INTO twinsync.output (twin, name)
     SELECT t.id, part FROM ${given} JOIN twinsync.twin t ON tenant = $1 AND t.name = g.name, unnest(g.outputs) part
     WHERE NOT EXISTS (SELECT FROM twinsync.output o WHERE twin = t.id AND o.name = part)`,
    values,
  );
}

/** Hides twins that the mappings no longer have from reports. Their rows and state stay. */
export async function retireOthers(tx: Transaction, tenant: string, names: readonly string[]): Promise<void> {
  await tx.execute(
    'UPDATE twinsync.twin SET retired = true WHERE tenant = $1 AND name <> ALL($2) AND NOT retired',
    [tenant, names],
  );
}

export async function recordOwnedTables(tx: Transaction, tables: readonly OwnedTable[]): Promise<void> {
  if (tables.length === 0) return;
  await tx.execute(
    `INSERT INTO twinsync.owned_table SELECT * FROM jsonb_to_recordset($1) g (schema text, name text, created boolean)
     ON CONFLICT (schema, name) DO UPDATE SET created = excluded.created`,
    [JSON.stringify(tables.map(({ schema, name, created }) => ({ schema, name, created })))],
  );
}
