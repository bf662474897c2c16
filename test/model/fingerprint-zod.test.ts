import { expect, test } from 'vitest';
import { z } from 'zod';
import { t, twin } from '../../src/model/index.js';
import { specsOf } from '../../src/model/register.js';

const hashOf = (schema) =>
  specsOf([twin('T', { source: 'S', key: [], fields: { c: t.text('C').check(schema) } })])[0].fingerprint;

test('all that an author writes counts', () => {
  const [text, number] = [z.string(), z.number()];
  const schemas = [
    ...[text, text.optional(), text.nullable(), z.coerce.string(), text.min(1), text.length(1)],
    ...[text.trim(), text.toLowerCase(), text.toUpperCase(), text.normalize(), text.normalize('NFD')],
    ...[text.startsWith('a'), text.startsWith('b'), text.endsWith('a'), text.includes('a')],
    ...[z.email(), z.email({ pattern: /a/ }), z.email({ pattern: /b/ })],
    ...[z.email({ pattern: z.regexes.html5Email }), z.email({ pattern: z.regexes.rfc5322Email })],
    ...[z.stringFormat('x', /a/), z.stringFormat('x', /b/), z.stringFormat('x', (v) => v > 'a')],
    ...[z.uuid(), z.uuidv4(), z.url(), z.httpUrl(), z.url({ hostname: /a/ }), z.hex(), z.hostname()],
    ...[z.iso.datetime(), z.iso.datetime({ offset: true }), z.iso.datetime({ precision: 0 })],
    ...[number, z.int(), z.int32(), number.gt(0), number.gte(0), number.lt(0), number.multipleOf(2)],
    ...[z.enum(['a']), z.enum(['a', 'b']), z.literal('a'), z.literal(false), z.literal(null)],
    ...[z.object({ a: text }), z.object({ b: text }), z.strictObject({ a: text })],
    ...[z.array(text), z.array(number), z.tuple([text]), z.tuple([text], text), z.record(text, text)],
    ...[z.union([text, number]), z.xor([text, number]), z.intersection(text, number), text.pipe(z.email())],
    ...[z.lazy(() => text), z.lazy(() => number), z.templateLiteral(['a', number])],
    ...[text.transform((v) => v + 1), text.transform((v) => v + 2), text.overwrite((v) => v + 1)],
    ...[z.instanceof(Date), z.instanceof(Map), z.stringbool(), z.stringbool({ truthy: ['J'] })],
  ];
  const hashes = schemas.map(hashOf);
  expect(hashes.flatMap((hash, at) => (hashes.indexOf(hash) === at ? [] : at))).toEqual([]);
});

test('messages, descriptions and the order of a shape do not count', () => {
  const [a, b] = [z.string(), z.number()];
  expect(hashOf(z.object({ b, a: a.check(z.describe('A')).meta({ title: 'A' }) }, 'Bad'))).toBe(
    hashOf(z.object({ a, b })),
  );
});

test('a release with another stock pattern and more internals gives the same', () => {
  const Email = z.core.$constructor('Email', (instance, def) => {
    def.pattern ??= /^a stricter pattern$/;
    Object.assign(def, { compiled: () => true, revision: 2 });
    z.ZodEmail.init(instance, def);
  });
  const email = new Email({ type: 'string', check: 'string_format', format: 'email' });
  expect(email.safeParse('a@example.com').success).toBe(false);
  expect(hashOf(email)).toBe(hashOf(z.email()));
});

// If an upgrade of zod changes this, every installation with such a check maps its rows again.
test('it is the same with every release of zod', () => {
  const schema = z.object({
    email: z.email().max(99),
    code: z.string().trim().regex(/^\d+$/).startsWith('1'),
    kind: z.discriminatedUnion('is', [z.object({ is: z.literal('a') }), z.object({ is: z.enum(['b']) })]),
    at: z.iso.datetime({ offset: true }).optional(),
    count: z
      .int()
      .gt(0)
      .superRefine(new Function('v', 'context', 'if (v % 2) context.addIssue("odd")')),
  });
  expect(hashOf(schema)).toMatchInlineSnapshot(`"7ff314bdb9433cd9da8f560db6ed90f3"`);
});
