import { DEFINITION, FILES, type TargetTable } from './catalog.js';
import type { Queryable } from './transaction.js';

/** Whether any of the tables has been altered, truncated or dropped since the catalog was read. A new partition is no change. */
export async function haveChanged(db: Queryable, tables: readonly TargetTable[]): Promise<boolean> {
  const versions = [
    ...new Map(tables.flatMap(({ version }) => (version ? [[version.oid, version]] : []))).values(),
  ];
  if (versions.length === 0) return false;
  const changed = await db.query(
    `SELECT FROM jsonb_to_recordset($1) was (oid oid, files jsonb, definition text)
     WHERE NOT EXISTS (SELECT FROM pg_class c WHERE c.oid = was.oid AND ${DEFINITION} = was.definition
       AND ${FILES} @> was.files OFFSET 0) LIMIT 1`,
    [JSON.stringify(versions)],
  );
  return changed.length > 0;
}
