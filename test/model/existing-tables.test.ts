import { t, timestamps, twin } from 'twinsync';
import { expect, it } from 'vitest';
import { specsOf } from '../../src/model/register.js';

const item = (fields, options = {}) =>
  twin('Item', {
    source: 'dbo.ITEM',
    key: ['code'],
    fields: { code: t.text('CODE'), ...fields },
    ...options,
  });
const mapped = (field, value) => item({ value: field }).toTarget({ CODE: 'a', V: value }).value;

it('.trimEnd() takes only the padding', () => {
  expect(mapped(t.text('V').trimEnd(), '  a\t  ')).toBe('  a\t');
});

it('.utc() gives the same instant with no zone, and can be traced back', () => {
  expect(mapped(t.timestamptz('V').utc(), '2024-01-01T00:15:30.123456+05:45')).toBe(
    '2023-12-31T18:30:30.123456',
  );
  const Item = item({ value: t.timestamp('V').zone('Europe/Paris').utc() });
  expect(Item.toSource({ value: '2024-07-01T10:00:00' }).row).toEqual({ V: '2024-07-01T12:00:00' });
  expect(() => mapped(t.timestamptz('V').utc(), '0001-01-01T00:00:00+01:00')).toThrow('outside the years');
});

it('a list keeps its items in their kind', () => {
  const list = t.text('V').map((text) => text.split(',').map((part) => part || null));
  expect(mapped(list.as('int'), '1,,3')).toEqual([1, null, 3]);
  expect(mapped(list.as('json'), '1,,3')).toBe('["1",null,"3"]');
  expect(() => mapped(list.as('int'), '1,x')).toThrow('not a valid int');
});

it('a generated value is in no mapped row, and how it is made has no row read again', () => {
  expect(item({ id: t.generated('ulid') }).toTarget({ CODE: 'a' })).toEqual({ code: 'a' });
  const fingerprintOf = (fields) => specsOf([item(fields)])[0].fingerprint;
  expect(fingerprintOf({ id: t.generated('ulid') })).toBe(fingerprintOf({ id: t.generated(() => 'x') }));
  expect(fingerprintOf({ n: t.int('N').onInsert() })).not.toBe(fingerprintOf({ n: t.int('N') }));
});

it.each([
  [() => item({ code: t.generated('uuid') }), 'cannot be in key'],
  [() => item({ code: t.text('CODE').onInsert() }), 'cannot be left to the application'],
  [() => item({ id: t.generated('cuid') }), 'cannot be "cuid"'],
  [() => item({ n: t.int('N').onInsert() }, { owns: 'columns' }), 'never does'],
  [() => item({ all: t.json({ n: t.int('N').onInsert() }) }), 'not to a part of one'],
  [() => item({ all: t.json({ id: t.generated('uuid') }) }), 'generated value cannot be used here'],
  [() => item({ at: t.timestamp('AT').utc() }), 'which zone'],
  [() => item({}, { use: [timestamps({ created: 'AT', stored: 'utc' })] }), 'unless its zone is known'],
  [() => item({}, { use: [timestamps({ stored: 'local' })] }), 'stored cannot be "local"'],
])('refuses a mapping that cannot mean what it says: %#', (make, message) => {
  expect(() => specsOf([make()])).toThrow(message);
});
