import fc from 'fast-check';
import { beforeAll, expect, test } from 'vitest';
import { canHold, encoderFor } from '../../src/target/encoding.js';
import { targetIsBefore15 } from '../support/engines.js';
import { columnsOfTypes } from './values.js';

const digits = (minLength, maxLength) =>
  fc.string({ unit: fc.constantFrom(...'0001259'), minLength, maxLength });
const joined = (...parts) =>
  fc
    .tuple(...parts.map((part) => (typeof part === 'string' ? fc.constant(part) : part)))
    .map((all) => all.join(''));
const optional = (part) => fc.oneof(fc.constant(''), part);
const decimal = joined(
  fc.constantFrom('', '-'),
  fc.oneof(digits(1, 3), digits(1, 20)),
  optional(joined('.', digits(1, 7))),
);
const time = joined(fc.constantFrom('00:00:00', '23:59:59'), optional(joined('.', digits(1, 6))));
const timestamp = joined(fc.constantFrom('0001-01-01', '2024-02-29', '9999-12-31'), 'T', time);

const NUMBERS = [
  'smallint',
  'bigint',
  'numeric',
  'numeric(9,4)',
  ...(targetIsBefore15 ? [] : ['numeric(5,-2)']),
  'real',
  'float8',
  'money',
  'price',
];
const asNumber = (type) => (type === 'money' ? 'stored::numeric' : 'stored::text::numeric');

/** For each kind: values, the columns to try, and SQL that says whether `stored` still is `given`. */
const KINDS = [
  ['int', fc.integer({ min: -70_000, max: 70_000 }), NUMBERS, (type) => `${asNumber(type)} = given::numeric`],
  ['decimal', decimal, NUMBERS, (type) => `${asNumber(type)} = given::numeric`],
  [
    'text',
    joined(decimal, optional(fc.constantFrom('E-9', 'e-2', 'E3', ' '))),
    NUMBERS,
    (type) => `${asNumber(type)} = given::numeric`,
  ],
  [
    'float',
    fc.oneof(
      fc.double({ noNaN: true, noDefaultInfinity: true }),
      fc.float({ noNaN: true, noDefaultInfinity: true }),
      decimal.map(Number),
    ),
    NUMBERS,
    (type) =>
      `${asNumber(type)} = given::numeric${type === 'real' ? ' OR stored::float8 = given::float8' : ''}`,
  ],
  [
    'text',
    fc.oneof(
      ...[1, 5, 40].map((maxLength) =>
        fc.string({ unit: fc.constantFrom(...'a "\\\n{é😀'), maxLength, size: 'max' }),
      ),
    ),
    ['text', 'varchar(3)', 'name', '"char"', 'char(3)', 'jsonb'],
    (type) =>
      ({ jsonb: `stored #>> '{}' = given`, 'char(3)': 'stored::text = rtrim(given)' })[type] ??
      'stored::text = given',
  ],
  ['time', time, ['time', 'time(0)', 'time(3)'], () => 'stored = given::time'],
  [
    'timestamp',
    timestamp,
    ['date', 'timestamp', 'timestamp(0)', 'timestamp(3)'],
    () => 'stored = given::timestamp',
  ],
  [
    'timestamptz',
    joined(timestamp, fc.constantFrom('+00:00', '-05:45')),
    ['timestamptz', 'timestamptz(2)'],
    () => 'stored = given::timestamptz',
  ],
];

let target, columnOf;
beforeAll(async () => {
  const types = [...new Set(KINDS.flatMap((kind) => kind[2]))];
  ({ target, columnOf } = await columnsOfTypes(types, 'CREATE DOMAIN price AS numeric(7,2)'));
});

function encoded(encode, value) {
  try {
    return [{ given: String(value), cell: encode(value) }];
  } catch (error) {
    expect(error.code).toBe('VALUE_INVALID');
    return [];
  }
}

const CASES = KINDS.flatMap(([kind, values, types, same]) =>
  types.map((type) => ({ kind, type, values, same })),
);

test.each(CASES)(
  'a $kind that is let through to $type is refused aloud or kept whole',
  async ({ kind, type, values, same }) => {
    const column = columnOf(type);
    expect(canHold(column, kind)).toBe(true);
    const encode = encoderFor(column, kind, 'field');
    const cells = fc.sample(values, { seed: 5, numRuns: 600 }).flatMap((value) => encoded(encode, value));
    // An assignment in PL/pgSQL converts as an INSERT does.
    await target.query(`CREATE OR REPLACE FUNCTION is_kept(given text, cell text) RETURNS boolean LANGUAGE plpgsql AS $$
    DECLARE stored ${type}; BEGIN
      BEGIN stored := cell::${column.cast}; EXCEPTION WHEN data_exception THEN RETURN NULL; END;
      RETURN ${same(type)}; END $$`);
    const outcomes = await target.query(
      'SELECT *, is_kept(given, cell) AS kept FROM jsonb_to_recordset($1) r (given text, cell text)',
      [JSON.stringify(cells)],
    );
    expect(outcomes.filter(({ kept }) => kept === false)).toEqual([]);
    expect(outcomes.filter(({ kept }) => kept).length).toBeGreaterThan(3);
  },
);

test.each([
  ['decimal', '12.0000', 'smallint', '12'],
  ['decimal', '0.1', 'real', '0.1'],
  ['float', -0, 'float8', '-0'],
  ['boolean', true, 'smallint', '1'],
  ['text', '😀😀😀', 'varchar(3)', '😀😀😀'],
  ['timestamp', '2024-02-29T00:00:00.000', 'date', '2024-02-29'],
  ['binary', Buffer.from([0, 255]), 'text', '\\x00ff'],
  ['geometry', 'SRID=0;POINT (1 2 NULL 4)', 'text', 'SRID=0;POINT M (1 2 4)'],
  ['geometry', 'SRID=0;LINESTRING (1 2 NULL 4, 5 6 7 8)', 'text', 'SRID=0;LINESTRING (1 2 NULL 4, 5 6 7 8)'],
])('the %s %j goes into %s as %j', (kind, value, type, cell) => {
  expect(encoderFor(columnOf(type), kind, 'field')(value)).toBe(cell);
});

test('a value that does not fit is not quoted in the error', () => {
  const encode = encoderFor(columnOf('varchar(3)'), 'text', 'Twin.field');
  expect(() => encode('secret')).toThrow(
    /^Twin\.field: the value does not fit "c\d+" \(character varying\(3\)\) without being cut or rounded\.$/,
  );
});
