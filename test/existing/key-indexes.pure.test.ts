import { expect, it } from 'vitest';
import { toKeyIndex } from '../../src/target/key-indexes.js';

const COLUMNS = ['code', 'text', 'lower', 'deletedAt', 'zone', 'a"b'];
const index = (parts, predicate = null) => toKeyIndex({ name: 'i', parts, predicate }, COLUMNS);

it.each([
  ['("deletedAt" IS NULL)', '((t."deletedAt" IS NULL))'],
  [`((text)::text <> 'it''s code'::text)`, `(((t."text")::text <> 'it''s code'::text))`],
  [`(lower(lower) = 'x'::public.zone)`, `((lower(t."lower") = 'x'::public.zone))`],
  [
    `("a""b" > '2020-01-01'::timestamp(3) without time zone)`,
    `((t."a""b" > '2020-01-01'::timestamp(3) without time zone))`,
  ],
  ['((code IS NOT NULL) AND (zone IS NOT NULL))', '(((t."code" IS NOT NULL) AND (t."zone" IS NOT NULL)))'],
  ['(code IS NOT NULL)', undefined],
])('qualifies the columns of %s, and nothing else', (predicate, scope) => {
  expect(index(['code'], predicate).scope?.('t')).toBe(scope);
});

it.each([
  ['lower((code)::text)', ' ab '],
  ['upper(TRIM(LEADING FROM code))', 'AB '],
  ['btrim(code)', 'Ab'],
])('folds a text as %s does', (part, folded) => {
  expect(index([part]).forms[0].fold(' Ab ')).toBe(folded);
});

it.each(['md5(code)', '(code || text)', `btrim(code, 'x'::text)`, '((code)::date)'])(
  'cannot serve a key with %s',
  (part) => {
    expect(index([part])).toBeUndefined();
  },
);
