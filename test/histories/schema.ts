import { surrogateId, t, twin } from 'twinsync';
import type { Dice } from './dice.js';
import { CODE_TYPES, KEY_TYPES, TRANSFORMS, VALUE_TYPES } from './types.js';

// A table has a source key k0[, k1], a unique code, a number n, values v0…, and perhaps a reference p0[, p1].

export const named = (prefix, types) => types.map((_, at) => `${prefix}${at}`);
export const childrenOf = (tables, table) => tables.filter(({ parent }) => parent === table);
export const passes = (table, row) => !table.filtered || row.n % 3 > 0;

/** The fields of the twin's key, without the constant that it may have gained. */
export const keyFields = (table) => (table.byCode ? ['code'] : named('k', table.key));
export const keyColumns = (table) => [...keyFields(table), ...(table.constant ? ['origin'] : [])];
export const primaryKey = (table) => (table.surrogate ? ['id'] : keyColumns(table));

export const holdsCode = (table) => table.link === 'key' && table.parent.byCode;
export const referenceTypes = (table) => (holdsCode(table) ? [table.parent.code] : (table.parent?.key ?? []));

export function randomTables(dice: Dice) {
  const tables = dice.several(2, 4, (_, at) => ({
    name: `t${at}`,
    twinName: `t${at}`,
    key: dice.several(1, dice.pick([1, 2]), () => dice.pick(KEY_TYPES)),
    code: dice.pick(CODE_TYPES),
    values: dice.several(1, 3, () => dice.pick(VALUE_TYPES)),
    /** The twin is keyed by the code instead of the source's key. */
    byCode: dice.chance(0.6, 'byCode'),
    surrogate: dice.chance(0.5),
    rows: [],
  }));
  for (const table of tables) if (dice.chance(0.75)) table.parent = dice.pick(tables);
  for (const table of tables) {
    const { parent } = table;
    const isParent = childrenOf(tables, table).length > 0;
    // A filtered parent would leave orphans, and a reference stores one column.
    table.filtered = dice.chance(0.5) && !isParent;
    table.soft = dice.chance(0.6) && !isParent;
    table.soft &&= !parent;
    table.surrogate ||= isParent && keyFields(table).length > 1;
    // The application has a unique constraint on the code, which a soft-deleted row would go on holding.
    table.unique = dice.chance(0.5, 'unique') && !table.byCode && !table.soft && 'immediate';
    if (!parent) continue;
    // With no `by`, a reference has as many columns as the parent's key.
    const canDeclare = !parent.byCode || parent.key.length === 1;
    table.link = dice.choose(['key', 'fields', 'sourceKey', ...(canDeclare ? ['foreignKey'] : [])]);
  }
  return tables;
}

export function createTable(table, feed) {
  const { name, key, code, values } = table;
  const columns = (prefix, types, rule) => types.map(({ type }, at) => `${prefix}${at} ${type} ${rule}`);
  return `CREATE TABLE dbo.${name} (${[
    ...columns('k', key, 'NOT NULL'),
    `code ${code.type} NOT NULL`,
    'n int NOT NULL',
    ...columns('v', values, 'NULL'),
    ...columns('p', referenceTypes(table), 'NULL'),
    ...({ rowversion: ['rv rowversion'], cursor: ['rv int NOT NULL'] }[feed] ?? []),
    `PRIMARY KEY (${named('k', key).join()})`,
  ].join(', ')});`;
}

export function foreignKeys(tables) {
  const declared = tables.filter(({ link }) => link === 'foreignKey');
  return {
    add: declared.map(
      ({ name, parent }) =>
        `ALTER TABLE dbo.${name} ADD CONSTRAINT fk_${name} FOREIGN KEY (${named('p', parent.key).join()}) REFERENCES dbo.${parent.name} (${named('k', parent.key).join()});`,
    ),
    drop: declared.map(({ name }) => `ALTER TABLE dbo.${name} DROP CONSTRAINT fk_${name};`),
  };
}

/** The mappings as the tables stand now. */
export function twinsFor(tables, feed) {
  const twins = new Map();
  for (const table of tables) {
    const { name, key, code, values, parent, link, transform } = table;
    const fields = Object.fromEntries([
      ...key.map(({ field }, at) => [`k${at}`, field(`k${at}`)]),
      ...values.map(({ field }, at) => [`v${at}`, field(`v${at}`).nullable()]),
      ['code', code.field('code')],
      ['n', t.int('n')],
    ]);
    const [first] = keyFields(table);
    if (transform) fields[first] = fields[first].map(TRANSFORMS[transform]);
    if (table.constant) fields.origin = t.constant('erp');
    if (parent) {
      const by = { fields: { by: named('k', parent.key) }, sourceKey: { by: 'sourceKey' } }[link];
      fields.parent = t.ref(() => twins.get(parent), named('p', referenceTypes(table)), by).nullable();
    }
    const options = {
      source: `dbo.${name}`,
      target: name,
      use: table.surrogate ? [surrogateId()] : [],
      key: keyColumns(table),
      feed: feed === 'cursor' ? { cursor: 'rv', overlap: 0 } : feed,
      deletes: table.soft ? 'soft' : 'hard',
      ...(table.filtered && { filter: (row) => row.n % 3 > 0 }),
      fields,
    };
    twins.set(table, twin(table.twinName, options));
  }
  return [...twins.values()];
}

/** A record's mapped values by column, as Postgres prints them. */
export function printed(table, row) {
  const cells = Object.fromEntries([
    ...table.key.map(({ value }, at) => [`k${at}`, value(row.id, row.up)[1]]),
    ['code', table.code.value(row.code, row.codeUp)[1]],
    ['n', `${row.n}`],
    ...table.values.map(({ value }, at) => [
      `v${at}`,
      row.values[at] === null ? null : value(row.values[at])[1],
    ]),
  ]);
  const [first] = keyFields(table);
  if (table.transform) cells[first] = `${TRANSFORMS[table.transform](cells[first])}`;
  return table.constant ? { ...cells, origin: 'erp' } : cells;
}

/** The target key in printed cells, compared as the source does. The constant is the same in every row. */
export const keyIn = (table, cells) =>
  keyFields(table)
    .map((field) => cells[field].toLowerCase())
    .join('/');

export function describeTable(table) {
  const { name, twinName, key, code, values, parent, link, transform, unique } = table;
  const types = (list) => list.map(({ type }) => type).join(', ');
  return [
    `${name} as twin ${twinName}: source key (${types(key)}), code ${code.type}, values (${types(values)})`,
    `key (${keyColumns(table).join(', ')})`,
    transform && `transform ${transform}`,
    unique && `${unique} unique code`,
    ...['surrogate', 'filtered', 'soft'].filter((flag) => table[flag]),
    parent && `refers to ${parent.name} by ${link}`,
  ]
    .filter(Boolean)
    .join('; ');
}
