import { expect, test } from 'vitest';
import { t, twin } from '../../src/model/index.js';
import { specsOf } from '../../src/model/register.js';

const padded = (width) => t.text('NO').map((v) => v.padStart(width));

/** A twin with a split, a variant's table and references to itself, and to a parent from within its key. */
function hashesOf({ name = 'Line', parentName = 'Order', parent = {}, by, fields = {}, ...options } = {}) {
  const Parent = twin(parentName, {
    ...{ source: 'ORD', target: 'orders', key: ['no'], fields: { no: t.text('NO') } },
    ...parent,
  });
  const own = { order: t.ref(() => Parent, 'ORD', { by }), no: padded(3) };
  const Line = twin(name, {
    ...{ source: 'LINE', target: 'lines', key: ['order', 'no'] },
    fields: { ...own, note: t.text('NOTE'), next: t.ref(() => Line, ['ORD', 'NEXT']), ...fields },
    variants: { by: 'note', layout: 'childTables', cases: { gift: { when: 'G' } } },
    split: { pair: { key: ['a', 'b'], symmetric: ['a', 'b'], fields: { a: t.int('A'), b: t.int('B') } } },
    ...options,
  });
  const [{ fingerprint, outputs }] = specsOf([Line]);
  return {
    fingerprint,
    ...Object.fromEntries(outputs.map((o) => [o.name.replace(name, 'key'), o.keyFingerprint])),
  };
}

const KEYS = ['fingerprint', 'key', 'key.gift'];

test.each([
  ['renaming the twin', { name: 'Item' }, []],
  ['renaming its parent', { parentName: 'Sale' }, []],
  ['how it is run', { adopt: false, renames: false, feed: 'scan', onBadRow: 'stop' }, []],
  ['another field', { fields: { note: t.text('NOTE').trim() } }, ['fingerprint']],
  ['a filter', { filter: (row) => row.note !== '' }, ['fingerprint']],
  ['its own target', { target: 'items' }, ['fingerprint']],
  ["the parent's source", { parent: { source: 'SALE' } }, ['fingerprint']],
  ["the parent's target", { parent: { target: 'sales' } }, KEYS],
  ["the parent's key", { parent: { fields: { no: t.text('NO').trim() } } }, KEYS],
  ['naming what a reference matches', { by: 'no' }, KEYS],
  ['a modifier in the key', { fields: { no: padded(3).trim() } }, KEYS],
  ['a value that the key captures', { fields: { no: padded(4) } }, KEYS],
])('what changes with %s', (_, edit, expected) => {
  const [before, after] = [hashesOf(), hashesOf(edit)];
  expect(Object.keys(after)).toEqual(Object.keys(before));
  expect(Object.keys(before).filter((name) => before[name] !== after[name])).toEqual(expected);
});

test('a constant that looks like the name of a parent is only a constant', () => {
  const withConstant = (twin) => hashesOf({ fields: { c: t.constant({ twin, output: 'Order' }) } });
  expect(withConstant('A').fingerprint).not.toBe(withConstant('B').fingerprint);
});
