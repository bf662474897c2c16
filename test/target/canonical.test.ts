import { beforeAll, expect, test } from 'vitest';
import { canonicalFor } from '../../src/target/canonical.js';
import { targetIsBefore15 } from '../support/engines.js';
import { columnsOfTypes } from './values.js';

const every = (...choices) =>
  choices.reduce((texts, next) => texts.flatMap((text) => next.map((more) => text + more)));
const SIGNS = ['', '-', '+', ' '];
const DECIMALS = every(
  SIGNS,
  ['0', '1', '01', '10', '0.1', '.10', '1.', '1.0', '1.5', '100', '0.100000001'],
  ['', 'e1', 'E-1', 'e+21', 'e-07'],
);
const TIMES = every(
  ['00:00:00', '10:00:10', '00:30:00', '23:59:59'],
  ['', '.0', '.000000', '.5', '.50', '.05'],
);
const TIMESTAMPS = every(['1969-12-31', '1970-01-01', '0050-06-10', '1950-06-10'], ['T', ' '], TIMES);
const WORDS = every(['a', 'A', 'é', 'É', 'b', ''], ['', ' ', '  ', 'x']);

/** Spellings, as mappings give them and as Postgres prints them. */
const SPELLINGS = {
  bigint: every(SIGNS, ['0', '00', '7', '007', '70', '9223372036854775807']),
  numeric: [...DECIMALS, `1${'0'.repeat(21)}`, `1${'0'.repeat(40)}`, '1e40'],
  real: DECIMALS,
  float8: DECIMALS,
  boolean: ['true', 't', '1', 'Y', 'yes', 'ON', 'false', 'f', '0', 'n', 'off'],
  time: TIMES,
  timestamp: [...TIMESTAMPS, '1970-01-01'],
  timestamptz: every(TIMESTAMPS, ['+00', '+00:00', '+00:30', '-00:30', '+10:00:10']),
  uuid: [
    ...every(
      [
        'a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a1',
        'A0EEBC999C0B4EF8BB6D6BB9BD380A1',
        'a0ee-bc99-9c0b-4ef8-bb6d6bb9bd380a1',
      ],
      ['1', 'f'],
    ),
    '{a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11}',
  ],
  text: WORDS,
  'char(4)': WORDS,
  citext: WORDS,
  ...(!targetIsBefore15 && { 'text COLLATE loose': [...WORDS, 'e'] }),
};

let target, columnOf;
beforeAll(async () => {
  const loose = `CREATE COLLATION loose (provider = icu, locale = 'und-u-ks-level1', deterministic = false)`;
  const first = `CREATE EXTENSION citext; ${targetIsBefore15 ? '' : loose}`;
  ({ target, columnOf } = await columnsOfTypes(Object.keys(SPELLINGS), first));
});

test.each(Object.keys(SPELLINGS))(
  'texts have one form just where Postgres takes them as the same %s',
  async (type) => {
    const canonical = canonicalFor(columnOf(type));
    const classes = await target.query(
      `SELECT array_agg(spelled) || array_agg(value::text) AS texts
     FROM (SELECT spelled, spelled::${type} AS value FROM unnest($1::text[]) spelled) s GROUP BY value`,
      [SPELLINGS[type]],
    );
    const forms = classes.map(({ texts }) => [...new Set(texts.map(canonical))]);
    expect(classes.length).toBeGreaterThan(1);
    expect(forms.filter((found) => found.length > 1)).toEqual([]);
    expect(new Set(forms.flat()).size).toBe(classes.length);
  },
);
