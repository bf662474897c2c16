import { expect, test } from 'vitest';
import { z } from 'zod';
import { history, t, twin } from '../../src/model/index.js';
import { specsOf } from '../../src/model/register.js';

const id = t.int('ID');
const text = t.text('C');
const make = (options) => twin('T', { source: 'S', key: ['id'], fields: { id, text }, ...options });
const hashOf = (options) => specsOf([make(options)])[0].fingerprint;
const withField = (field) => ({ fields: { id, text: field } });
// Made from text, so that the test runner's compiler cannot tidy it first.
const functionOf = (source) => new Function(`return ${source}`)();
const mapping = (source) => withField(text.map(functionOf(source)));

function referringTo(key, other = text) {
  const Parent = twin('Parent', { source: 'P', key: ['key'], fields: { key, other } });
  return withField(t.ref(() => Parent, 'C'));
}

test('every edit that may change a row changes it', () => {
  const variants = (when) => ({ variants: { by: 'text', layout: 'tableEach', cases: { a: { when } } } });
  const edits = [
    {},
    { source: 'S2' },
    { source: { query: 'S' } },
    { sourceKey: ['ID'] },
    { sourceDatabase: 'other' },
    { target: 'other' },
    { key: ['text'] },
    { deletes: 'soft' },
    { version: 2 },
    { use: [history()] },
    { filter: (row) => row.id > 0 },
    { filter: (row) => row.id >= 0 },
    { filter: t.boolean('LIVE') },
    variants('a'),
    variants('b'),
    ...[
      t.text('D'),
      t.xml('C'),
      text.nullable(),
      text.column('other'),
      text.trim(),
      text.trim().nullIf(''),
      text.nullIf('').trim(),
      text.oneOf({ A: 'a' }),
      text.oneOf({ A: 'b' }),
      t.constant(1),
      t.constant('1'),
      t.timestamp('C').zone('UTC'),
      t.timestamp('C').zone('Europe/Paris'),
      t.computed({ a: text }, ({ a }) => a),
      t.computed({ a: text.trim() }, ({ a }) => a),
      t.lookup({ target: 'x', key: ['a'], fields: { a: text } }),
      t.lookup({ target: 'x', key: ['a'], fields: { a: text.trim() } }),
      text.map(String),
      text.map(encodeURI),
    ].map(withField),
    ...[z.email(), z.string().max(1), z.string().max(2), z.string().regex(/a/), z.string().regex(/a/i)]
      .concat(
        z.string().refine((v) => v > 'a'),
        z.string().refine((v) => v > 'b'),
      )
      .concat(z.object({ a: z.int() }), z.object({ a: z.string() }))
      .map((schema) => withField(text.check(schema))),
    ...['v => v + "a"', 'v => v + "a "', 'v => v.replace(/a/, "")', 'v => v.replace(/a/g, "")'].map(mapping),
    ...['v => (v + 1) * 2', 'v => v + 1 * 2', 'v => { v }', 'v => v', '({ m(v) { return v } }).m'].map(
      mapping,
    ),
    referringTo(text),
    referringTo(text.trim()),
  ];
  expect(new Set(edits.map(hashOf)).size).toBe(edits.length);
});

test.each([
  ['how it is run', {}, { feed: 'scan', onBadRow: 'stop', indexes: ['text'] }],
  ['the order of fields', {}, { fields: { text, id } }],
  ['line ends in a query', { source: { query: 'a\nb' } }, { source: { query: 'a\r\nb' } }],
  ['an inverse', withField(text.map(String)), withField(text.map(String, String))],
  ["the parent's other fields", referringTo(text), referringTo(text, text.trim())],
  ['the message of a check', withField(text.check(z.email())), withField(text.check(z.email('Bad')))],
  [
    'comments, quotes and layout',
    mapping(`v=>{if(v)return f({'a':0x10,v:v},"x");;}`),
    mapping(`(v) => {\r\n  // why\n  if (v) {\n    return (f({ a: 16, v, }, /* what */ 'x'))\n  }\n}`),
  ],
])('%s does not count', (_, one, other) => {
  expect(hashOf(one)).toBe(hashOf(other));
});

test('using a schema does not change it', () => {
  const schema = z.lazy(() => z.object({ inner: schema.optional() }));
  const options = withField(t.json('C').check(z.object({ schema, id: z.number().default(Math.random) })));
  const before = hashOf(options);
  make(options).toTarget({ ID: 1, C: '{"schema": {"inner": {}}}' });
  expect(hashOf(options)).toBe(before);
});

// Every installation maps all its rows again when this value changes.
test('it is the same in every process and release', () => {
  const field = text.trim().map(functionOf('(v) => v.replace(/a/g, `${1n}`)')).check(z.string().max(9));
  expect(hashOf(withField(field))).toMatchInlineSnapshot(`"62e6632b8bb2ee851414b1f1afba880e"`);
});
