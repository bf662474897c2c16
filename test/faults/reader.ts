import { setTimeout as sleep } from 'node:timers/promises';

// What the application would see in the target.

const halfEntries = (schema) => `
  SELECT no FROM ${schema}.entry e LEFT JOIN ${schema}.line l ON l.entry_id = e.id
  GROUP BY no, e.rev HAVING sum(amount) IS DISTINCT FROM 0 OR bool_or(l.rev <> e.rev)`;

/** Looks for half an entry until the signal fires. Gives how often it looked, and what it saw. */
export async function readBalances(target, schemas, signal) {
  const seen = { looks: 0, unbalanced: [] };
  for (; !signal.aborted; await sleep(25)) {
    // The server is away while it restarts.
    const rows = await target.query(schemas.map(halfEntries).join(' UNION ALL ')).catch(() => undefined);
    if (rows) seen.looks++;
    if (rows?.length) seen.unbalanced.push(rows[0].no);
  }
  return seen;
}

/** A reader that polls can miss a moment, so triggers note every committed step back in time. */
export async function auditTime(target, schemas) {
  await target.query(`
    CREATE TABLE newest (row_name text PRIMARY KEY, rev int);
    CREATE TABLE step_back (row_name text, from_rev int, to_rev int);
    CREATE FUNCTION audit() RETURNS trigger LANGUAGE plpgsql AS $$
    DECLARE
      name text := concat_ws(' ', TG_RELID::regclass, to_jsonb(NEW) -> 'no', to_jsonb(NEW) -> 'entry_id', to_jsonb(NEW) -> 'pos');
      was int;
    BEGIN
      INSERT INTO public.newest AS n VALUES (name, NEW.rev)
      ON CONFLICT (row_name) DO UPDATE SET rev = greatest(n.rev, NEW.rev) RETURNING rev INTO was;
      IF was > NEW.rev THEN INSERT INTO public.step_back VALUES (name, was, NEW.rev); END IF;
      RETURN NULL;
    END $$`);
  for (const table of schemas.flatMap((schema) => [`${schema}.entry`, `${schema}.line`])) {
    await target.query(
      `CREATE TRIGGER audit AFTER INSERT OR UPDATE ON ${table} FOR EACH ROW EXECUTE FUNCTION audit()`,
    );
  }
}

/** Versions that repeat or precede the one before them, or do not begin where it ended. */
export const brokenHistory = (schema) => `
  SELECT no, rev FROM (SELECT *, lag(rev) OVER w AS rev_before, lag(valid_to) OVER w AS ended_before
    FROM ${schema}.entry_history WINDOW w AS (PARTITION BY no ORDER BY valid_from)) h
  WHERE rev_before >= rev OR (rev_before IS NOT NULL AND ended_before IS DISTINCT FROM valid_from)`;

/** Events that came twice or follow a lost one, lines that differ from their replayed events, and stray effects. */
export const brokenEvents = (schema) => `
  WITH event AS (SELECT *, lag(operation, 1, 'delete') OVER w AS before, lead(id) OVER w AS next
      FROM ${schema}.line_outbox WINDOW w AS (PARTITION BY key ORDER BY id)),
    replayed AS (SELECT key, (SELECT changed ->> 'rev' FROM event WHERE key = e.key AND changed ? 'rev'
      ORDER BY id DESC LIMIT 1) AS rev FROM event e WHERE next IS NULL AND operation <> 'delete'),
    line AS (SELECT jsonb_build_object('entryId', entry_id::text, 'pos', pos) AS key, rev::text FROM ${schema}.line),
    told AS (SELECT key, operation FROM event),
    done AS (SELECT change -> 'key', change ->> 'operation' FROM public.effect
      WHERE change ->> 'table' = '${schema}.line')
  SELECT 'out of turn' AS fault, key FROM event WHERE (before = 'delete') <> (operation = 'insert')
  UNION ALL SELECT 'twice', key FROM event WHERE changed ? 'rev' GROUP BY key, changed HAVING count(*) > 1
  UNION ALL SELECT 'differs', key FROM replayed FULL JOIN line USING (key) WHERE replayed.rev IS DISTINCT FROM line.rev
  UNION ALL SELECT 'no effect', key FROM (TABLE told EXCEPT ALL TABLE done) missing
  UNION ALL SELECT 'effect without event', key FROM (TABLE done EXCEPT ALL TABLE told) stray (key)`;
