import fc from 'fast-check';
import { expect, test } from 'vitest';
import { check } from '../../src/api/check.js';
import { init } from '../../src/api/init.js';
import { expectPretty, setUp } from './helpers.js';

// Many small families of tables share one pair of databases, since making those is what takes the time.

const SOURCE_TYPES = [
  'int',
  'bigint',
  'char(6)',
  'nvarchar(20)',
  'uniqueidentifier',
  'datetime2(7)',
  'datetime',
  'date',
  'decimal(9,2)',
  'datetimeoffset(7)',
  'varbinary(8)',
];
const TARGET_TYPES = [
  'integer',
  'bigint',
  'text',
  'varchar(8)',
  'uuid',
  'timestamp(3)',
  'timestamptz',
  'date',
  'boolean',
  'jsonb',
  'text[]',
];
const IDS = ['serial', 'text', 'varchar(10)', 'uuid', 'uuid DEFAULT gen_random_uuid()', 'integer'];
const COLUMNS = ['Code', 'Name', 'Created_At', 'Updated_At', 'Version', 'Source_Key'];
const TAKERS = [
  (name) => `CREATE TYPE ${name} AS ENUM ('a')`,
  (name) => `CREATE TYPE ${name} AS (a int)`,
  (name) => `CREATE DOMAIN ${name} AS int`,
  (name) => `CREATE SEQUENCE ${name}`,
  (name) => `CREATE VIEW ${name} AS SELECT 1 AS a`,
  (name) => `CREATE INDEX ${name} ON anchor (a)`,
];

const columnsOf = (types) =>
  fc.uniqueArray(
    fc.record({
      name: fc.constantFrom(...COLUMNS),
      type: fc.constantFrom(...types),
      rule: fc.constantFrom('NULL', 'NULL', 'NOT NULL', 'NULL UNIQUE', 'NOT NULL UNIQUE'),
    }),
    { minLength: 1, maxLength: 4, selector: ({ name }) => name },
  );
const table = fc.record({
  key: fc.constantFrom(...SOURCE_TYPES, 'int', 'int', 'datetime2(7)'),
  hasKey: fc.constantFrom(true, true, true, false),
  columns: columnsOf(SOURCE_TYPES),
  link: fc.constantFrom('declared', 'declared', 'named', 'none'),
  target: fc.oneof(fc.constant(undefined), fc.constantFrom(...TAKERS), {
    weight: 3,
    arbitrary: fc.record({
      id: fc.constantFrom(...IDS),
      columns: columnsOf(TARGET_TYPES),
      link: fc.constantFrom('declared', 'named', 'none'),
    }),
  }),
});

const definitions = (columns) => columns.map(({ name, type, rule }) => `${name} ${type} ${rule}`);
const nameOf = (at) => `thing${String.fromCharCode(97 + Math.floor(at / 26), 97 + (at % 26))}x`;

/** Each table may refer to the one before it. */
function scriptsFor(tables) {
  const source = tables.map(({ key, hasKey, columns, link }, at) => {
    const parent = link === 'none' ? undefined : tables[at - 1];
    const declared = link === 'declared' && parent?.hasKey ? ` REFERENCES ${nameOf(at - 1)} (Id)` : '';
    const links = parent ? [`${nameOf(at - 1)}_id ${parent.key} NULL${declared}`] : [];
    return `CREATE TABLE ${nameOf(at)} (${[`Id ${key} ${hasKey ? 'PRIMARY KEY' : 'NULL'}`, ...definitions(columns), ...links]})`;
  });
  const target = tables.flatMap(({ target }, at) => {
    if (typeof target !== 'object') return target?.(nameOf(at)) ?? [];
    const id = target.link === 'none' ? undefined : tables[at - 1]?.target?.id;
    const declared = target.link === 'declared' ? ` REFERENCES ${nameOf(at - 1)}` : '';
    const links = id ? [`${nameOf(at - 1)}_id ${id.split(' ')[0].replace('serial', 'int')}${declared}`] : [];
    return `CREATE TABLE ${nameOf(at)} (${[`id ${target.id} PRIMARY KEY`, ...definitions(target.columns), ...links]})`;
  });
  return { sourceSql: source.join(';\n'), targetSql: ['CREATE TABLE anchor (a int)', ...target].join(';\n') };
}

const SEEDS = process.env.INIT_SEEDS?.split(',').map(Number) ?? [1, 2];

test.each(SEEDS)('what init writes passes check, or init says what is left to do (seed %i)', async (seed) => {
  const { options, paths, read } = await setUp(
    scriptsFor(fc.sample(fc.noBias(table), { seed, numRuns: 50 })),
  );
  const { todo } = await init({ ...options, zone: seed % 2 === 0 ? 'Asia/Tokyo' : undefined });
  await expectPretty(paths());
  const { findings, twins } = await check(options);
  expect(twins.length).toBeGreaterThan(25);

  const errors = findings.filter(({ severity, code }) => severity === 'error' && code !== 'HELD_UP');
  for (const { twin, message } of errors) {
    // `check` begins with the place and the twin, where `init` gives the file.
    expect(todo).toContainEqual(expect.stringContaining(message.replace(/^.*?:\d+: \w+: /, '')));
    // Only a person can say what goes into a column that the source has nothing for, or may add an index.
    const code = read(`${twin.toLowerCase()}.ts`);
    expect(message, code).toMatch(/is NOT NULL, and nothing fills it|has no unique index on the key/);
    expect(code).toMatch(/It needs a value|no unique index/);
  }
  for (const file of paths().map((path) => path.split(/[\\/]/).at(-1))) {
    if (!/^export/m.test(read(file)))
      expect(todo).toContainEqual(expect.stringContaining(`${file}: commented out`));
  }
});
