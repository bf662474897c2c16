import { TwinsyncError } from '../common/errors.js';
import { required } from '../common/required.js';
import type { Target } from '../target/connection.js';
import type { Queryable } from '../target/transaction.js';

/** Numbered from 1. A released migration is never edited: a change is a new one at the end. */
const MIGRATIONS: readonly string[] = [
  `
  CREATE TABLE twinsync.installation (id uuid PRIMARY KEY DEFAULT gen_random_uuid());
  INSERT INTO twinsync.installation DEFAULT VALUES;

  CREATE TABLE twinsync.twin (
    id integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    tenant text NOT NULL, name text NOT NULL, UNIQUE (tenant, name),
    retired boolean NOT NULL DEFAULT false,
    in_force text NOT NULL, description jsonb NOT NULL,
    basis jsonb, position jsonb, scan jsonb,
    resync boolean NOT NULL DEFAULT false, allowed text[] NOT NULL DEFAULT '{}',
    registered_at timestamptz NOT NULL DEFAULT now(), wanted_at timestamptz, synced_at timestamptz,
    scanned_at timestamptz, scan_ended_at timestamptz, succeeded_at timestamptz
  ) WITH (fillfactor = 50);

  CREATE TABLE twinsync.problem (
    twin integer PRIMARY KEY, problem jsonb NOT NULL, failures integer NOT NULL,
    seen_at timestamptz NOT NULL, stopped_until timestamptz);

  CREATE TABLE twinsync.counter (
    twin integer, name text, value double precision NOT NULL, PRIMARY KEY (twin, name)
  ) WITH (fillfactor = 50);

  CREATE TABLE twinsync.scan_range (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY, twin integer NOT NULL,
    bounds text, rows_read bigint);
  CREATE INDEX ON twinsync.scan_range (twin);

  CREATE TABLE twinsync.seen_keys (twin integer NOT NULL, keys text[] COLLATE "C" NOT NULL);
  ALTER TABLE twinsync.seen_keys ALTER keys SET STORAGE EXTERNAL;
  CREATE INDEX ON twinsync.seen_keys (twin);

  CREATE TABLE twinsync.owned_table (schema text, name text, created boolean NOT NULL, PRIMARY KEY (schema, name));

  CREATE TABLE twinsync.output (
    id integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    twin integer NOT NULL, name text NOT NULL, UNIQUE (twin, name));

  CREATE TABLE twinsync.key_map (
    output integer NOT NULL, released boolean NOT NULL DEFAULT false,
    source_key text COLLATE "C" NOT NULL, target_key text COLLATE "C", claim text COLLATE "C",
    PRIMARY KEY (output, source_key));
  CREATE UNIQUE INDEX ON twinsync.key_map (output, claim) WHERE claim IS NOT NULL;

  CREATE TABLE twinsync.leaving (
    output integer NOT NULL, claim text COLLATE "C" NOT NULL, target_key text COLLATE "C" NOT NULL,
    source_key text COLLATE "C", state text NOT NULL DEFAULT 'due', blocked_by text,
    PRIMARY KEY (output, claim, target_key));
  CREATE INDEX ON twinsync.leaving (output, state);

  CREATE TABLE twinsync.rematched (
    parent integer NOT NULL, child integer NOT NULL, target_key text COLLATE "C" NOT NULL,
    taken boolean NOT NULL DEFAULT false);

  CREATE TABLE twinsync.parked (
    twin integer NOT NULL, source_key text COLLATE "C" NOT NULL, PRIMARY KEY (twin, source_key),
    spelled_key text, problem jsonb, attempts integer NOT NULL DEFAULT 0,
    parked_at timestamptz NOT NULL DEFAULT now(), tried_at timestamptz NOT NULL DEFAULT now(),
    retry_at timestamptz NOT NULL DEFAULT '-infinity',
    waits_for text, waits_key text COLLATE "C", held bytea);
  CREATE INDEX ON twinsync.parked (twin, retry_at);
  CREATE INDEX ON twinsync.parked (waits_for, waits_key) WHERE waits_for IS NOT NULL;
  CREATE INDEX ON twinsync.parked (twin) WHERE held IS NOT NULL;

  CREATE TABLE twinsync.verification (
    twin integer PRIMARY KEY, result jsonb, verified_at timestamptz, leased_until timestamptz);

  CREATE TABLE twinsync.heartbeat (
    tenant text PRIMARY KEY, backend integer NOT NULL, lasts_until timestamptz NOT NULL
  ) WITH (fillfactor = 50);
  `,
  // Nothing is renamed, so that commands which only read still work on format 1. `basis` is what a twin was synced
  // with, `in_force` its current mapping, `claim` a normalised key, and `leaving` holds the pending deletes.
  `
  ALTER TABLE twinsync.seen_keys REPLICA IDENTITY FULL;
  ALTER TABLE twinsync.rematched REPLICA IDENTITY FULL;
  ALTER TABLE twinsync.twin DROP allowed, ADD project jsonb,
    ADD scan_seconds double precision, ADD scan_rests_until timestamptz,
    ADD look_seconds double precision, ADD look_rests_until timestamptz, ADD paused_at timestamptz;
  ALTER TABLE twinsync.key_map DROP released, ADD rewritten text;
  CREATE TABLE twinsync.rewritten_column (output integer, table_name text NOT NULL, name text, PRIMARY KEY (output, name));
  ALTER TABLE twinsync.scan_range ADD keys_changed bigint NOT NULL DEFAULT 0,
    ADD source_seconds double precision NOT NULL DEFAULT 0;

  ALTER TABLE twinsync.leaving ADD cause text NOT NULL DEFAULT 'unmatched', ADD source_transaction text;
  CREATE INDEX ON twinsync.leaving (output, source_key);

  -- Unlike a plain OID, a regclass is dumped by name, and so still means the same table after a restore.
  ALTER TABLE twinsync.owned_table ADD relation regclass, ADD lacks_foreign_keys boolean NOT NULL DEFAULT false;
  UPDATE twinsync.owned_table o SET relation = c.oid FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
  WHERE n.nspname = o.schema AND c.relname = o.name;

  CREATE TABLE twinsync.reread (twin integer, source_key text COLLATE "C", PRIMARY KEY (twin, source_key));
  INSERT INTO twinsync.reread SELECT twin, source_key FROM twinsync.parked WHERE problem IS NULL;
  DELETE FROM twinsync.parked WHERE problem IS NULL;
  ALTER TABLE twinsync.parked DROP held, ALTER problem SET NOT NULL, ADD gives text[] COLLATE "C";

  CREATE UNLOGGED TABLE twinsync.worklist (
    twin integer, source_key text COLLATE "C", PRIMARY KEY (twin, source_key),
    id bigint GENERATED ALWAYS AS IDENTITY UNIQUE, entry bytea NOT NULL, source_transaction text,
    waits_for text NOT NULL, waits_key text COLLATE "C", gives text[] COLLATE "C" NOT NULL, woken boolean NOT NULL);
  CREATE INDEX ON twinsync.worklist (waits_for, waits_key);
  CREATE INDEX ON twinsync.worklist (twin) WHERE woken;

  CREATE UNLOGGED TABLE twinsync.touched (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    output integer NOT NULL, target_key text COLLATE "C" NOT NULL, image jsonb);
  CREATE INDEX ON twinsync.touched (output, target_key);

  CREATE TABLE twinsync.alert (twin integer, trouble text, told_at timestamptz NOT NULL, PRIMARY KEY (twin, trouble));

  DROP TABLE twinsync.heartbeat;
  CREATE TABLE twinsync.heartbeat (
    scheduler uuid PRIMARY KEY, backend integer NOT NULL, lasts_until timestamptz NOT NULL,
    is_daemon boolean NOT NULL, twins integer[] NOT NULL, allowed text[] NOT NULL, allowed_for integer[] NOT NULL
  ) WITH (fillfactor = 50);

  CREATE TABLE twinsync.digests (
    twin integer, low double precision, high double precision, PRIMARY KEY (twin, low, high), digests bytea NOT NULL);
  ALTER TABLE twinsync.digests ALTER digests SET STORAGE EXTERNAL;

  CREATE TABLE twinsync.queue (
    number integer PRIMARY KEY, mappings text NOT NULL, used_until timestamptz NOT NULL
  ) WITH (fillfactor = 50);
  `,
];

/** Returns the state's format, or 0 if twinsync has never run. Throws STATE_TOO_NEW if a later release wrote it. */
export async function stateVersion(db: Queryable): Promise<number> {
  const present = await db.query(
    `SELECT FROM pg_tables WHERE schemaname = 'twinsync' AND tablename = 'migration'`,
  );
  if (present.length === 0) return 0;
  const [row] = await db.query<{ version: number | null }>(
    'SELECT max(version) AS version FROM twinsync.migration',
  );
  const version = row?.version ?? 0;
  if (version <= MIGRATIONS.length) return version;
  throw new TwinsyncError(
    'STATE_TOO_NEW',
    `The twinsync schema in the target is at version ${version}, and this release knows ${MIGRATIONS.length}.`,
    'Upgrade twinsync.',
  );
}

export const STATE_FORMAT = MIGRATIONS.length;

export async function migrate(target: Target): Promise<void> {
  if ((await stateVersion(target)) === STATE_FORMAT) return;
  await target.patiently(async (tx) => {
    await tx.lock('migrations');
    // CREATE SCHEMA IF NOT EXISTS needs the right to create one even where a DBA already has.
    const schemas = await tx.query(`SELECT FROM pg_namespace WHERE nspname = 'twinsync'`);
    if (schemas.length === 0) await tx.execute('CREATE SCHEMA twinsync');
    await tx.execute(`CREATE TABLE IF NOT EXISTS twinsync.migration (
      version integer PRIMARY KEY, applied_at timestamptz NOT NULL DEFAULT now())`);
    const done = await stateVersion(tx);
    for (const [at, migration] of MIGRATIONS.slice(done).entries()) {
      await tx.execute(migration);
      await tx.execute('INSERT INTO twinsync.migration (version) VALUES ($1)', [done + at + 1]);
    }
  });
}

/** Distinguishes this target from others that share a Redis, including copies of it on the same Postgres server. */
export async function installationId(db: Queryable): Promise<string> {
  const [row] = await db.query<{ id: string }>(
    'SELECT left(md5(id::text || current_database()), 16) AS id FROM twinsync.installation',
  );
  return required(row, 'an installation').id;
}
