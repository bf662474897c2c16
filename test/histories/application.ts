import { childrenOf, keyColumns, keyFields, primaryKey, printed } from './schema.js';
import { targetType } from './types.js';
import { VENDOR_NUMBERS } from './vendor.js';

// The SQL of the application that owns the target. It gives each row a note, in a column and in a child table.

const quote = (text) => `'${text.replaceAll("'", "''")}'`;
const list = (columns, alias?) => columns.map((column) => (alias ? `${alias}.${column}` : column)).join(', ');

const linkNotes = (table) => `ALTER TABLE ${table.name}_note ADD FOREIGN KEY (${list(primaryKey(table))})
  REFERENCES ${table.name} (${list(primaryKey(table))}) ON UPDATE CASCADE ON DELETE CASCADE;`;

/** Drops whatever makes exactly these columns unique. */
const dropUnique = (name, columns) => `DO $$ DECLARE found record; BEGIN
  FOR found IN SELECT i.indexrelid::regclass AS index, c.conname FROM pg_index i
    LEFT JOIN pg_constraint c ON c.conindid = i.indexrelid AND c.contype IN ('p', 'u')
    WHERE i.indrelid = '${name}'::regclass AND i.indisunique AND '{${[...columns].sort().join()}}' =
      ARRAY(SELECT attname::text FROM pg_attribute WHERE attrelid = i.indrelid AND attnum = ANY (i.indkey) ORDER BY 1)
  LOOP EXECUTE coalesce('ALTER TABLE ${name} DROP CONSTRAINT ' || found.conname || ' CASCADE', 'DROP INDEX ' || found.index);
  END LOOP; END $$;`;

/** The tables as the application makes them, where it does not leave that to twinsync. `rule` ends each foreign key. */
export function createTables(tables, rule) {
  const columns = (prefix, types) => types.map((type, at) => `${prefix}${at} ${targetType(type)}`);
  const stored = ({ surrogate, byCode, code, key }) =>
    surrogate ? 'int' : targetType(byCode ? code : key[0]);
  const create = (table) => {
    const { name, key, code, values, parent, surrogate, soft } = table;
    const all = [
      surrogate && 'id int GENERATED ALWAYS AS IDENTITY PRIMARY KEY',
      ...columns('k', key).map((column) => `${column} NOT NULL`),
      `code ${targetType(code)} NOT NULL, n int NOT NULL`,
      ...columns('v', values),
      parent && `parent ${stored(parent)}`,
      soft && 'deleted_at timestamptz',
      `${surrogate ? 'UNIQUE' : 'PRIMARY KEY'} (${list(keyFields(table))})`,
    ];
    return `CREATE TABLE ${name} (${list(all.filter(Boolean))});`;
  };
  const link = ({ name, parent }) =>
    `ALTER TABLE ${name} ADD FOREIGN KEY (parent) REFERENCES ${parent.name} ${rule};`;
  return [...tables.map(create), ...tables.filter(({ parent }) => parent).map(link)].join('\n');
}

/** Run after the first sync. */
export const moveIn = (
  table,
) => `ALTER TABLE ${table.name} ADD note text, ADD mine boolean NOT NULL DEFAULT false;
  CREATE TABLE ${table.name}_note AS SELECT ${list(primaryKey(table))}, note FROM ${table.name} WITH NO DATA;
  ${linkNotes(table)} ${table.unique ? `ALTER TABLE ${table.name} ADD UNIQUE (code);` : ''}`;

/** Gives each row that has no note one that no other row ever had. */
export const annotate = (table) => `WITH noted AS (
    UPDATE ${table.name} SET note = '${table.name}#' || nextval('note_number') WHERE note IS NULL RETURNING *)
  INSERT INTO ${table.name}_note (${list(primaryKey(table))}, note) SELECT ${list(primaryKey(table))}, note FROM noted;`;

export function addOwnRow(table, count) {
  // Every other number, so that a key which is shifted by one meets none.
  const number = VENDOR_NUMBERS + 2 + count * 2;
  const row = { id: number, code: number, n: count, values: table.values.map(() => null) };
  const cells = Object.entries(printed(table, row)).filter(([, value]) => value !== null);
  return `INSERT INTO ${table.name} (${list(cells.map(([column]) => column))}, mine)
    VALUES (${list(cells.map(([, value]) => quote(value)))}, true);`;
}

/** Rows can swap unique values only under such a constraint. */
export const makeDeferrable = ({ name }) =>
  `${dropUnique(name, ['code'])} ALTER TABLE ${name} ADD UNIQUE (code) DEFERRABLE;`;

/** The migration that goes with a constant in the key, once the table has `constant` set. */
export function addKeyColumn(table) {
  const add = (name) => `ALTER TABLE ${name} ADD origin text NOT NULL DEFAULT 'erp';`;
  const { name, surrogate } = table;
  return `${add(name)} ${dropUnique(name, keyFields(table))}
    ALTER TABLE ${name} ADD ${surrogate ? 'UNIQUE' : 'PRIMARY KEY'} (${list(keyColumns(table))});
    ${surrogate ? '' : add(`${name}_note`) + linkNotes(table)}`;
}

/** The table and all that refer to it, at any depth. */
export function withDescendants(tables, table) {
  const found = new Set([table]);
  for (const one of found) for (const child of childrenOf(tables, one)) found.add(child);
  return [...found];
}

export const truncate = (tables, restart) =>
  `TRUNCATE ${list(tables.flatMap(({ name }) => [name, `${name}_note`]))}${restart ? ' RESTART IDENTITY' : ''};`;

/** Migrations that keep the rows. */
export const MIGRATIONS = {
  remake: ({ name, surrogate }) => `DO $$ DECLARE links text; BEGIN
    SELECT string_agg(format('ALTER TABLE %s ADD CONSTRAINT %I %s', conrelid::regclass, conname, pg_get_constraintdef(oid)), ';')
      INTO links FROM pg_constraint WHERE contype = 'f' AND '${name}'::regclass IN (conrelid, confrelid);
    CREATE TABLE ${name}_new (LIKE ${name} INCLUDING ALL);
    INSERT INTO ${name}_new OVERRIDING SYSTEM VALUE SELECT * FROM ${name};
    ${surrogate ? `PERFORM setval(pg_get_serial_sequence('${name}_new', 'id'), nextval(pg_get_serial_sequence('${name}', 'id')));` : ''}
    DROP TABLE ${name} CASCADE; ALTER TABLE ${name}_new RENAME TO ${name}; EXECUTE links; END $$;`,
  readd: ({ name }) => `DO $$ BEGIN EXECUTE (
    SELECT 'ALTER TABLE ${name} DROP v0, ADD v0 ' || format_type(atttypid, atttypmod)
    FROM pg_attribute WHERE attrelid = '${name}'::regclass AND attname = 'v0'); END $$;`,
  // The first rewrites the table, and the second does not.
  widen: ({ name }) => `ALTER TABLE ${name} ALTER n TYPE bigint;`,
  lengthen: ({ name, code }) =>
    `ALTER TABLE ${name} ALTER code TYPE ${code.type === 'int' ? 'bigint' : 'text'};`,
};

/** Every row of the table, with its parent's key, its notes, and the `id` that the target gave it. */
export function readTable(table, columns) {
  const { name, parent, soft, surrogate } = table;
  const object = (alias, names) =>
    `json_build_object(${list(names.map((column) => `'${column}', ${alias}.${column}::text`))})`;
  const key = primaryKey(table);
  return `SELECT ${object('x', columns)} AS cells, x.note, x.mine, ${surrogate ? 'x.id::text' : 'NULL'} AS id,
      ${soft ? 'x.deleted_at IS NOT NULL' : 'false'} AS deleted,
      ${parent ? `CASE WHEN x.parent IS NOT NULL THEN ${object('p', keyFields(parent))} END` : 'NULL'} AS parent,
      ARRAY(SELECT note FROM ${name}_note c WHERE (${list(key, 'c')}) = (${list(key, 'x')})) AS children
    FROM ${name} x ${parent ? `LEFT JOIN ${parent.name} p ON p.${primaryKey(parent)[0]} = x.parent` : ''}`;
}
