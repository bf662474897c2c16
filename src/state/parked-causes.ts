import type { Problem } from '../common/errors.js';
import type { Queryable } from '../target/transaction.js';

/** Parked rows of one twin with one problem. */
export interface StoredCause {
  readonly twin: number;
  readonly problem: Problem;
  readonly rows: number;
  /** How many of these rows are parked only because they wait for another parked row. */
  readonly following: number;
  /** How many rows, of any twin, are parked only because they wait for these, directly or through other rows. */
  readonly waiting: number;
}

/**
 * Groups parked rows by twin and problem. Root causes come first, ordered by how many rows they hold up. State format 1
 * has no `gives`, so there no row is traced to another.
 */
export function readCauses(db: Queryable, twins: readonly number[], format: number): Promise<StoredCause[]> {
  return db.query<StoredCause>(
    `WITH RECURSIVE p AS MATERIALIZED (
       SELECT row_number() OVER () AS id, twin, problem, ${format === 1 ? 'NULL::text[] AS' : ''} gives,
         CASE WHEN problem ->> 'code' = 'PARENT_MISSING' THEN waits_for || ' ' || waits_key END AS awaits
       FROM twinsync.parked WHERE twin = ANY($1) AND problem IS NOT NULL),
     link AS MATERIALIZED (
       SELECT min(giver.id) AS parent, p.id AS child FROM p JOIN (SELECT id, unnest(gives) AS name FROM p) giver
         ON giver.name = p.awaits COLLATE "C" AND giver.id <> p.id GROUP BY p.id),
     held (root, id) AS (
       SELECT parent, child FROM link l WHERE NOT EXISTS (SELECT FROM link WHERE child = l.parent)
       UNION ALL SELECT root, child FROM held JOIN link ON parent = id),
     causes AS (
       SELECT twin, problem, count(*)::float8 AS rows, count(held.id)::float8 AS following,
         coalesce(sum(behind.rows), 0)::float8 AS waiting
       FROM p LEFT JOIN held USING (id)
         LEFT JOIN (SELECT root AS id, count(*) AS rows FROM held GROUP BY root) behind USING (id)
       GROUP BY twin, problem)
     SELECT * FROM causes ORDER BY following = rows, rows - following + waiting DESC, twin, problem::text`,
    [twins],
  );
}

/** The columns of a constraint or an index, given its table as `schema.table`. */
export async function readConstraintColumns(db: Queryable, table: string, name: string): Promise<string[]> {
  const rows = await db.query<{ name: string }>(
    `SELECT a.attname AS name FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
       JOIN pg_attribute a ON a.attrelid = c.oid
     WHERE n.nspname || '.' || c.relname = $1
       AND (EXISTS (SELECT FROM pg_constraint WHERE conrelid = c.oid AND conname = $2 AND a.attnum = ANY(conkey))
         OR EXISTS (SELECT FROM pg_class i JOIN pg_depend d ON d.objid = i.oid AND d.classid = 'pg_class'::regclass
           WHERE i.relname = $2 AND d.refobjid = c.oid AND d.refobjsubid = a.attnum))
     ORDER BY a.attnum`,
    [table, name],
  );
  return rows.map((row) => row.name);
}
