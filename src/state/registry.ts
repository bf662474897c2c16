import type { TableName } from '../common/values.js';
import type { Schedule } from '../model/spec.js';
import type { FeedKind, Position, Warning } from '../source/types.js';
import { quoteTable } from '../target/sql.js';
import type { Queryable, Transaction } from '../target/transaction.js';
import { allowedTwins, isAdvancing } from './heartbeats.js';
import { installationId, STATE_FORMAT, stateVersion } from './migrations.js';
import { type RewrittenColumn, rewrittenColumns } from './rewrites.js';
import { fromStored, type StoredSyncedWith, type SyncedWith } from './synced-with.js';
import type { Scan } from './twins.js';

/** A twin as reports show it, stored so that they need neither the source nor the mappings. */
export interface TwinDescription {
  readonly source: string;
  readonly group: string;
  readonly feed: FeedKind;
  readonly feedReason: string;
  readonly guarantee: string;
  readonly retentionSeconds: number | null;
  readonly schedule?: Schedule;
  readonly warnings: readonly Warning[];
  readonly outputs: readonly {
    readonly name: string;
    readonly table: string;
    readonly columns: readonly {
      readonly name: string;
      /** Absent in what state format 1 stored. */
      readonly field?: string;
      readonly from: readonly string[];
      readonly key: boolean;
      /** The table that it refers to. */
      readonly refers?: string;
    }[];
  }[];
}

/** The mappings that a twin was last run with: the name of their folder, and a hash of all their twins' names. */
export interface Project {
  readonly folder: string;
  readonly twins: string;
}

export interface RegisteredTwin {
  readonly id: number;
  readonly name: string;
  /** Null for one that state format 1 registered. */
  readonly project: Project | null;
  readonly syncedWith: SyncedWith | null;
  readonly currentMapping: string;
  readonly position: Position | null;
  readonly scan: Scan | null;
  readonly resync: boolean;
  readonly isPaused: boolean;
  /** Some running process schedules its jobs. */
  readonly advancing: boolean;
  /** A run that is still going was given `--accept-new-source` for it. */
  readonly acceptsNewSource: boolean;
  readonly rewritten: readonly RewrittenColumn[];
  /** Ids by output name. */
  readonly outputs: Readonly<Record<string, number>>;
}

/** A table that twinsync made, or that was empty when a twin with no key took it over. */
export interface OwnedTable extends TableName {
  readonly created: boolean;
  /** Identifies the table, so that another of the same name is not taken for twinsync's. Absent in state format 1. */
  readonly oid?: number | null;
  /** True until its foreign keys have been added, which happens last and in a separate transaction. */
  readonly lacksForeignKeys?: boolean;
}

export interface Registry {
  /** 0 where twinsync has never run. */
  readonly format: number;
  /** This target's id, which changes if the schema `twinsync` is dropped and created again. */
  readonly installation: string;
  readonly twins: readonly RegisteredTwin[];
  readonly tables: readonly OwnedTable[];
}

type StoredTwin = Omit<RegisteredTwin, 'syncedWith' | 'acceptsNewSource'> & {
  stored: StoredSyncedWith | null;
};

/** Writes nothing, so it also reads state format 1. */
export async function readRegistry(db: Queryable, tenant: string): Promise<Registry> {
  const format = await stateVersion(db);
  if (format === 0) return { format, installation: '', twins: [], tables: [] };
  const isFormer = format === 1;
  const twins = await db.query<StoredTwin>(
    `SELECT id, name, basis AS stored, in_force AS "currentMapping", position, scan, resync,
       ${isFormer ? 'NULL' : 'project'} AS project, ${isFormer ? 'false' : 'paused_at IS NOT NULL'} AS "isPaused",
       ${isAdvancing(format)} AS advancing,
       ${rewrittenColumns(format)} AS rewritten,
       (SELECT coalesce(json_object_agg(o.name, o.id), '{}') FROM twinsync.output o WHERE twin = t.id) AS outputs
     FROM twinsync.twin t WHERE tenant = $1`,
    [tenant],
  );
  const accepting = isFormer ? new Set() : await allowedTwins(db, 'newSource');
  const more = isFormer ? '' : ', relation::oid AS oid, lacks_foreign_keys AS "lacksForeignKeys"';
  return {
    format,
    installation: await installationId(db),
    twins: twins.map(({ stored, ...twin }) => ({
      ...twin,
      syncedWith: fromStored(twin.name, stored),
      acceptsNewSource: accepting.has(twin.id),
    })),
    tables: await db.query<OwnedTable>(`SELECT schema, name, created${more} FROM twinsync.owned_table`),
  };
}

/** Returns the current mapping of each twin that some process advances, by twin name. */
export async function readCurrentMappings(db: Queryable, tenant: string): Promise<Map<string, string>> {
  const rows = await db.query<{ name: string; mapping: string }>(
    `SELECT name, in_force AS mapping FROM twinsync.twin t WHERE tenant = $1 AND ${isAdvancing(STATE_FORMAT)}`,
    [tenant],
  );
  return new Map(rows.map(({ name, mapping }) => [name, mapping]));
}

export interface Registration {
  readonly name: string;
  readonly currentMapping: string;
  readonly outputs: readonly string[];
  readonly description: TwinDescription;
}

/** Makes twins known. From now on their jobs must be run with the mappings that `currentMapping` names. */
export async function registerTwins(
  tx: Transaction,
  tenant: string,
  twins: readonly Registration[],
): Promise<void> {
  const given = `jsonb_to_recordset($2) g (name text, "currentMapping" text, outputs text[], description jsonb)`;
  const values = [tenant, JSON.stringify(twins)];
  await tx.execute(
    `INSERT INTO twinsync.twin (tenant, name, in_force, description) SELECT $1, name, "currentMapping", description
     FROM ${given} WHERE NOT EXISTS (SELECT FROM twinsync.twin t WHERE tenant = $1 AND t.name = g.name)`,
    values,
  );
  await tx.execute(
    `WITH changed AS (
       SELECT t.id, g.* FROM ${given} JOIN twinsync.twin t ON tenant = $1 AND t.name = g.name
       WHERE in_force <> g."currentMapping" OR t.description <> g.description OR retired
       ORDER BY t.id FOR UPDATE OF t)
     UPDATE twinsync.twin t SET in_force = c."currentMapping", description = c.description, retired = false
     FROM changed c WHERE t.id = c.id`,
    values,
  );
  await tx.execute(
    `INSERT INTO twinsync.output (twin, name)
     SELECT t.id, part FROM ${given} JOIN twinsync.twin t ON tenant = $1 AND t.name = g.name, unnest(g.outputs) part
     WHERE NOT EXISTS (SELECT FROM twinsync.output o WHERE twin = t.id AND o.name = part)`,
    values,
  );
}

/** Records which project these twins belong to, and hides the twins in `left` from reports. Rows and state stay. */
export async function recordProject(
  tx: Transaction,
  tenant: string,
  project: Project,
  names: readonly string[],
  left: readonly number[],
): Promise<void> {
  await tx.execute(
    `UPDATE twinsync.twin SET project = $2, retired = id = ANY($4) WHERE id IN (SELECT id FROM twinsync.twin
       WHERE tenant = $1 AND (name = ANY($3) AND project IS DISTINCT FROM $2 OR id = ANY($4) AND NOT retired)
       ORDER BY id FOR UPDATE)`,
    [tenant, project, names, left],
  );
}

/**
 * Renames a twin and its outputs. A scan under way and a synced-with of state format 1 both contain output names, so
 * the scan is restarted and the synced-with is rewritten.
 */
export async function renameTwin(tx: Transaction, twin: RegisteredTwin, formerName: string): Promise<void> {
  await tx.execute(
    `WITH renamed AS (UPDATE twinsync.twin SET name = $2, resync = resync OR scan IS NOT NULL,
       basis = CASE WHEN basis ? 'targetKeys' THEN $4 ELSE basis END WHERE id = $1 AND name = $3 RETURNING id)
     UPDATE twinsync.output SET name = $2 || substr(name, length($3) + 1) WHERE twin IN (SELECT id FROM renamed)`,
    [twin.id, twin.name, formerName, twin.syncedWith],
  );
}

export async function recordOwnedTable(tx: Transaction, table: OwnedTable): Promise<void> {
  await tx.execute(
    `WITH renamed AS (DELETE FROM twinsync.owned_table WHERE relation = $4::regclass AND (schema, name) <> ($1, $2))
     INSERT INTO twinsync.owned_table VALUES ($1, $2, $3, $4::regclass, $5) ON CONFLICT (schema, name)
     DO UPDATE SET (created, relation, lacks_foreign_keys) = (excluded.created, excluded.relation, $5)`,
    [table.schema, table.name, table.created, quoteTable(table), table.lacksForeignKeys ?? false],
  );
}
