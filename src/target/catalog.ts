import { groupBy } from '../common/group-by.js';
import { required } from '../common/required.js';
import type { TableName } from '../common/values.js';
import { type IndexedForm, type KeyIndex, type StoredIndex, toKeyIndex } from './key-indexes.js';
import type { Queryable } from './transaction.js';

export interface TargetColumn {
  readonly name: string;
  /** The base type's short name, such as `int4` or `varchar`, with domains resolved. */
  readonly type: string;
  /** The base type with no length or scale: a cast to it cuts and rounds nothing. */
  readonly cast: string;
  /** The type as it would be declared. */
  readonly declared: string;
  /** Characters of a text type, or digits of a numeric. */
  readonly size: number | null;
  /** Fractional digits of a numeric or of a time. */
  readonly scale: number | null;
  readonly nullable: boolean;
  /** Whether an INSERT that leaves it out gives it a value. */
  readonly hasDefault: boolean;
  readonly generated: boolean;
  /** Its collation takes different texts as equal. */
  readonly loose: boolean;
  /** The sequence that fills it, whether the column owns it or only names it in its default. */
  readonly sequence: string | null;
  readonly enumLabels: readonly string[] | null;
  /**
   * The column's `attnum`, which changes if it is dropped and added again. This and the properties below are absent for
   * a column that does not exist yet.
   */
  readonly number?: number;
  /** GENERATED ALWAYS AS IDENTITY, which no UPDATE may set. */
  readonly alwaysIdentity?: boolean;
  /** A view, rule, policy, trigger or generated column uses it, so Postgres would refuse to change its type. */
  readonly hasDependents?: boolean;
  /** Its default is the present time in the session's zone. */
  readonly defaultsToNow?: boolean;
  /** The type of an array's items. */
  readonly element?: Pick<TargetColumn, 'type' | 'size' | 'scale'> | null;
  /** Where a key is unique only through an index on an expression, such as `lower(email)`: how it is compared. */
  readonly indexedAs?: IndexedForm;
  /** Where a key is unique only through a partial index: SQL for the rows that it covers. No other row counts. */
  readonly scope?: KeyIndex['scope'];
}

export interface TargetIndex {
  readonly columns: readonly string[];
  readonly unique: boolean;
  readonly primary: boolean;
}

export interface TargetForeignKey {
  readonly columns: readonly string[];
  readonly parent: TableName;
  readonly parentColumns: readonly string[];
  /** Absent for a foreign key that does not exist yet. */
  readonly name?: string;
  readonly deferrable: boolean;
}

/** Tells a table from any other of its name, and from itself before a migration or a TRUNCATE. */
export interface TableVersion {
  readonly oid: number;
  /** The file of the table and of each partition, by OID. A TRUNCATE or a rewrite gives a new one. */
  readonly files: Readonly<Record<string, number>>;
  /** A hash of all in its definition that a plan depends on. */
  readonly definition: string;
}

export interface TargetTable extends TableName {
  /** The table's name in the database, where `schema` is the one that a mapping would write. */
  readonly storedAs?: TableName;
  readonly columns: readonly TargetColumn[];
  /** Valid, unfiltered indexes on plain columns. */
  readonly indexes: readonly TargetIndex[];
  readonly foreignKeys: readonly TargetForeignKey[];
  /** The column that it is list-partitioned by. */
  readonly partitionedBy: string | null;
  /** Every column of its partition key, whatever the method. */
  readonly partitionColumns: readonly string[];
  readonly hasDeferrable: boolean;
  readonly isView: boolean;
  /** Those of SELECT, INSERT, UPDATE and DELETE that the user lacks. */
  readonly denied: readonly string[];
  /** This and the properties below are absent for a table that does not exist yet. */
  readonly version?: TableVersion;
  /** The unique indexes that are partial or on expressions, and that can serve a key. */
  readonly keyIndexes?: readonly KeyIndex[];
  readonly hasRules?: boolean;
  /** A trigger may fill columns of a row before it is inserted. */
  readonly hasInsertTrigger?: boolean;
  /** Some BEFORE UPDATE trigger can return the old row, which would cancel the update's changes. */
  readonly mayKeepOldRow?: boolean;
  /** It has rules, row-level security, or triggers of the application's. */
  readonly maySkipWrites?: boolean;
  /** Row-level security may keep the user from seeing some rows. */
  readonly mayHideRows?: boolean;
  /** The database has a publication, and nothing identifies these rows there, so Postgres may refuse to change them. */
  readonly lacksReplicaIdentity?: boolean;
}

const namesOf = (relation: string, numbers: string): string => `(
  SELECT coalesce(json_agg(x.attname ORDER BY k.n), '[]') FROM unnest(${numbers}) WITH ORDINALITY k(number, n)
  JOIN pg_attribute x ON x.attrelid = ${relation} AND x.attnum = k.number)`;

const ON_COLUMN = `d.refclassid = 'pg_class'::regclass AND d.refobjid = c.oid AND d.refobjsubid = a.attnum`;

const SEQUENCE = `
  SELECT format('%s.%I', s.relnamespace::regnamespace, s.relname) FROM pg_class s WHERE s.relkind = 'S' AND s.oid = ANY(ARRAY(
    SELECT d.objid FROM pg_depend d WHERE ${ON_COLUMN} AND d.classid = 'pg_class'::regclass UNION ALL
    SELECT d.refobjid FROM pg_attrdef f JOIN pg_depend d ON d.classid = 'pg_attrdef'::regclass AND d.objid = f.oid
    WHERE f.adrelid = c.oid AND f.adnum = a.attnum AND b.typname IN ('int2', 'int4', 'int8', 'numeric'))) LIMIT 1`;

/** SQL for the `files` of the table `c`. It reads only catalogs, so no lock on the table holds it up. */
export const FILES = `CASE WHEN NOT c.relhassubclass THEN jsonb_build_object(c.oid, c.relfilenode::int8) ELSE (
  WITH RECURSIVE part (id) AS (SELECT c.oid UNION ALL SELECT inhrelid FROM part JOIN pg_inherits ON inhparent = id)
  SELECT jsonb_object_agg(id, (SELECT relfilenode::int8 FROM pg_class WHERE oid = id)) FROM part) END`;

/** SQL for the `definition` of the table `c`. */
export const DEFINITION = `md5(concat(c.relname, c.relnamespace, c.relhasrules, c.relrowsecurity,
  ARRAY(SELECT (attnum, attname, atttypid, atttypmod, attcollation, attnotnull, atthasdef, attidentity)
        FROM pg_attribute WHERE attrelid = c.oid AND attnum > 0 ORDER BY attnum),
  ARRAY(SELECT indexrelid FROM pg_index WHERE indrelid = c.oid AND indisunique AND indisvalid ORDER BY 1),
  ARRAY(SELECT (oid, condeferrable) FROM pg_constraint WHERE conrelid = c.oid AND conparentid = 0 ORDER BY oid),
  ARRAY(SELECT oid FROM pg_trigger WHERE tgrelid = c.oid AND NOT tgisinternal ORDER BY oid)))`;

/** The user sees every row if one of their permissive policies is `true` and no restrictive policy applies. */
const MAY_HIDE_ROWS = `CASE WHEN NOT c.relrowsecurity THEN false ELSE row_security_active(c.oid) AND (
  SELECT bool_or(polpermissive AND pg_get_expr(polqual, polrelid) = 'true') AND bool_and(polpermissive)
  FROM pg_policy WHERE polrelid = c.oid AND polcmd IN ('r', '*') AND EXISTS (
    SELECT FROM unnest(polroles) role WHERE CASE WHEN role = 0 THEN true ELSE pg_has_role(role, 'USAGE') END)
  ) IS NOT TRUE END`;

/** SQL for the type under any domains, with its modifier, and whether a domain forbids NULL. */
const baseTypeOf = (type: string, mod: string): string => `WITH RECURSIVE chain(type, mod, required) AS (
    SELECT ${type}, ${mod}, false UNION ALL
    SELECT typbasetype, typtypmod, required OR typnotnull FROM chain JOIN pg_type ON oid = type AND typtype = 'd')
  SELECT oid, typname, typnamespace, typcategory, typelem, mod, required
  FROM chain JOIN pg_type ON oid = type AND typtype <> 'd'`;

const boundsOf = (type: string): string => `
  'size', CASE WHEN ${type}.mod < 0 THEN NULL WHEN ${type}.typname IN ('varchar', 'bpchar') THEN ${type}.mod - 4
               WHEN ${type}.typname = 'numeric' THEN (${type}.mod - 4) >> 16 END,
  'scale', CASE WHEN ${type}.mod < 0 THEN NULL WHEN ${type}.typname LIKE 'time%' THEN ${type}.mod
                WHEN ${type}.typname = 'numeric' THEN (((${type}.mod - 4) & 2047) # 1024) - 1024 END`;

const COLUMNS = `
  SELECT coalesce(json_agg(json_build_object(
    'name', a.attname, 'type', b.typname, 'cast', format('%s.%I', b.typnamespace::regnamespace, b.typname),
    'declared', format_type(a.atttypid, a.atttypmod),
    ${boundsOf('b')}, 'element', CASE WHEN b.typcategory = 'A' THEN (
      SELECT json_build_object('type', e.typname, ${boundsOf('e')}) FROM (${baseTypeOf('b.typelem', 'b.mod')}) e) END,
    'nullable', NOT (a.attnotnull OR b.required), 'generated', a.attgenerated <> '',
    'hasDefault', a.atthasdef OR a.attidentity <> '' OR (SELECT typdefaultbin IS NOT NULL FROM pg_type WHERE oid = a.atttypid),
    'defaultsToNow', CASE WHEN a.atthasdef AND a.attgenerated = '' AND b.typname = 'timestamp' THEN (
      SELECT pg_get_expr(adbin, 0) ~* '^(now\\(|current_timestamp|localtimestamp)'
      FROM pg_attrdef WHERE adrelid = c.oid AND adnum = a.attnum) ELSE false END,
    'loose', EXISTS (SELECT FROM pg_collation WHERE oid = a.attcollation AND NOT collisdeterministic),
    'sequence', (${SEQUENCE}), 'number', a.attnum, 'alwaysIdentity', a.attidentity = 'a',
    'hasDependents', EXISTS (SELECT FROM pg_depend d WHERE ${ON_COLUMN} AND d.deptype = 'n'
                             AND d.classid <> 'pg_constraint'::regclass),
    'enumLabels', (SELECT json_agg(enumlabel) FROM pg_enum WHERE enumtypid = b.oid)) ORDER BY a.attnum), '[]')
  FROM pg_attribute a CROSS JOIN LATERAL (${baseTypeOf('a.atttypid', 'a.atttypmod')}) b
  WHERE a.attrelid = c.oid AND a.attnum > 0 AND NOT a.attisdropped`;

const INDEXES = `
  SELECT coalesce(json_agg(json_build_object('unique', indisunique, 'primary', indisprimary,
    'columns', ${namesOf('c.oid', '(indkey::int2[])[0:indnkeyatts - 1]')})), '[]')
  FROM pg_index WHERE indrelid = c.oid AND indisvalid AND indpred IS NULL AND indexprs IS NULL`;

const IS_KEY_INDEX = 'indisvalid AND indisunique AND (indpred IS NOT NULL OR indexprs IS NOT NULL)';

const KEY_INDEXES = `
  SELECT indrelid::int8::float8 AS oid, i.relname AS name, pg_get_expr(indpred, indrelid) AS predicate,
    ARRAY(SELECT pg_get_indexdef(indexrelid, n, false) FROM generate_series(1, indnkeyatts) n) AS parts
  FROM pg_index JOIN pg_class i ON i.oid = indexrelid WHERE indrelid = ANY($1) AND ${IS_KEY_INDEX} ORDER BY 2`;

/** SQL for the triggers that run before each row, for an event that is named by its bit in `tgtype`. */
const triggersBefore = (event: number): string => `SELECT FROM pg_trigger JOIN pg_proc f ON f.oid = tgfoid
  WHERE tgrelid = c.oid AND tgenabled <> 'D' AND tgtype & ${3 + event} = ${3 + event}`;
const [INSERT, UPDATE] = [4, 16];

const FOREIGN_KEYS = `
  SELECT coalesce(json_agg(json_build_object('columns', ${namesOf('c.oid', 'conkey')},
    'parent', json_build_object('schema', pn.nspname, 'name', p.relname),
    'parentColumns', ${namesOf('p.oid', 'confkey')}, 'name', conname, 'deferrable', condeferrable) ORDER BY conname), '[]')
  FROM pg_constraint JOIN pg_class p ON p.oid = confrelid JOIN pg_namespace pn ON pn.oid = p.relnamespace
  WHERE conrelid = c.oid AND contype = 'f' AND conparentid = 0`;

const TABLES = `
  SELECT n.nspname AS schema, c.relname AS name, (${COLUMNS}) AS columns, (${INDEXES}) AS indexes,
    (${FOREIGN_KEYS}) AS "foreignKeys", c.relkind IN ('v', 'm', 'f') AS "isView",
    (SELECT attname FROM pg_attribute
     WHERE attrelid = c.oid AND attnum = pt.partattrs[0] AND pt.partstrat = 'l') AS "partitionedBy",
    ${namesOf('c.oid', 'pt.partattrs::int2[]')} AS "partitionColumns",
    EXISTS (SELECT FROM pg_trigger WHERE tgrelid = c.oid AND tgdeferrable) AS "hasDeferrable",
    json_build_object('oid', c.oid::int8, 'files', ${FILES}, 'definition', ${DEFINITION}) AS version,
    c.relhasrules OR c.relrowsecurity
      OR EXISTS (SELECT FROM pg_trigger WHERE tgrelid = c.oid AND NOT tgisinternal) AS "maySkipWrites",
    (SELECT '[]'::json FROM pg_index WHERE indrelid = c.oid AND ${IS_KEY_INDEX} LIMIT 1) AS "keyIndexes",
    EXISTS (${triggersBefore(INSERT)}) AS "hasInsertTrigger",
    EXISTS (${triggersBefore(UPDATE)} AND prosrc ~* '(return|new\\s*:?=)\\s*old\\s*;') AS "mayKeepOldRow",
    c.relhasrules AS "hasRules", ${MAY_HIDE_ROWS} AS "mayHideRows",
    c.relreplident = 'd' AND NOT EXISTS (SELECT FROM pg_index WHERE indrelid = c.oid AND indisprimary)
      AND EXISTS (SELECT FROM pg_publication) AS "lacksReplicaIdentity",
    ARRAY(SELECT p FROM unnest('{SELECT,INSERT,UPDATE,DELETE}'::text[]) p WHERE NOT CASE p
      WHEN 'DELETE' THEN has_table_privilege(c.oid, p) ELSE has_any_column_privilege(c.oid, p) END) AS denied
  FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
  LEFT JOIN pg_partitioned_table pt ON pt.partrelid = c.oid
  WHERE c.relkind IN ('r', 'p', 'v', 'm', 'f') AND NOT c.relispartition AND n.nspname !~ '^pg_'
    AND n.nspname NOT IN ('information_schema', 'twinsync', 'twinsync_queue')
    AND ($1::text[] IS NULL OR n.nspname = ANY($1))
  ORDER BY 1, 2`;

/**
 * The application's tables and views, in every schema or in those named. Reading an index's expressions waits for a
 * migration of its table, so `needsKeyIndexes` can keep that to the tables that need it.
 */
export async function readTargetCatalog(
  db: Queryable,
  schemas?: readonly string[],
  needsKeyIndexes: (table: TargetTable) => boolean = () => true,
): Promise<TargetTable[]> {
  const tables = await db.query<TargetTable>(TABLES, [schemas ?? null]);
  const oids = tables.flatMap((table) =>
    table.keyIndexes && needsKeyIndexes(table) ? (table.version?.oid ?? []) : [],
  );
  const stored = oids.length > 0 ? await db.query<StoredIndex & { oid: number }>(KEY_INDEXES, [oids]) : [];
  const byTable = groupBy(stored, ({ oid }) => oid);
  return tables.map((table) => {
    const own = byTable.get(table.version?.oid ?? 0) ?? [];
    const names = table.columns.map(({ name }) => name);
    return { ...table, keyIndexes: own.flatMap((index) => toKeyIndex(index, names) ?? []) };
  });
}

export interface TargetFeatures {
  readonly schemas: readonly string[];
  /** The schemas in which the user may create tables. */
  readonly writableSchemas: readonly string[];
  readonly mayCreateSchemas: boolean;
  /** Where PostGIS is installed, quoted. */
  readonly postgisSchema: string | null;
  readonly isUnicode: boolean;
  /** The session's time zone, in which `now()` is stored in a column that has no zone. */
  readonly timeZone: string;
  /** Types, indexes and sequences, whose names a new table cannot have. */
  readonly takenNames: readonly TableName[];
}

export async function readTargetFeatures(db: Queryable): Promise<TargetFeatures> {
  const [features] = await db.query<TargetFeatures>(`
    SELECT ARRAY(SELECT nspname::text FROM pg_namespace) AS schemas,
      ARRAY(SELECT nspname::text FROM pg_namespace WHERE has_schema_privilege(oid, 'CREATE')) AS "writableSchemas",
      has_database_privilege(current_database(), 'CREATE') AS "mayCreateSchemas",
      getdatabaseencoding() = 'UTF8' AS "isUnicode", current_setting('TimeZone') AS "timeZone",
      (SELECT coalesce(json_agg(json_build_object('schema', nspname, 'name', name)), '[]') FROM (
         SELECT typnamespace AS space, typname AS name FROM pg_type WHERE typrelid = 0 AND (typelem = 0 OR typtype = 'd')
         UNION SELECT relnamespace, relname FROM pg_class WHERE relkind IN ('i', 'I', 'S', 'c') OR relispartition) taken
       JOIN pg_namespace n ON n.oid = space WHERE nspname !~ '^pg_|^information_schema$') AS "takenNames",
      (SELECT extnamespace::regnamespace::text FROM pg_extension WHERE extname = 'postgis') AS "postgisSchema"`);
  return required(features, 'the features of the target');
}
