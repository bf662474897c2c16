import { describe, expect, test, vi } from 'vitest';
import { t, twin } from '../../src/model/index.js';
import { specsOf } from '../../src/model/register.js';
import { bound, columnsOf, failure, fieldOf, outputsOf } from './support.js';

const fields = { id: t.int('ID'), custNo: t.text('NO') };
const make = (options) => twin('SalesLine', { source: 'dbo.S', key: ['id'], fields, ...options });
const outputOf = (options) => outputsOf(make(options)).SalesLine;

test('defaults', () => {
  expect(specsOf([make()])).toMatchObject([
    {
      name: 'SalesLine',
      file: expect.stringMatching(/twin\.test\.ts$/),
      source: { table: 'dbo.S' },
      sourceDatabase: 'default',
      targetDatabase: 'default',
      feed: 'auto',
      onBadRow: 'park',
      outputs: [{ table: { schema: 'public', name: 'sales_line' }, owns: 'rows', accepts: undefined }],
    },
  ]);
});

test('options reach the spec', () => {
  const settings = {
    source: { query: 'SELECT 1' },
    sourceKey: ['ID'],
    feed: { cursor: 'DT', overlap: 0 },
    onBadRow: 'stop',
    sourceDatabase: 'erp',
    targetDatabase: 'app',
  };
  expect(specsOf([make(settings)])[0]).toMatchObject(settings);
  expect(outputOf({ deletes: 'soft' }).softDelete).toBe('deleted_at');
  expect(outputOf({ deletes: { soft: 'gone' } }).softDelete).toBe('gone');
  expect(outputOf({ deletes: 'soft', owns: 'columns', partitionBy: 'custNo' })).toMatchObject({
    softDelete: undefined,
    owns: 'columns',
    partitionBy: 'cust_no',
  });
  expect(
    outputOf({ indexes: ['custNo', ['custNo'], { fields: ['custNo', 'id'], unique: true }] }).indexes,
  ).toEqual([
    { columns: ['cust_no'], unique: false },
    { columns: ['cust_no', 'id'], unique: true },
  ]);
  expect(columnsOf(outputOf({ naming: 'preserve' }))).toEqual(['id', 'custNo']);
  expect(columnsOf(outputOf({ naming: (name) => name.toUpperCase() }))).toEqual(['ID', 'CUSTNO']);
});

test.each([
  ['Depot', 'public', 'Depot'],
  ['crm.倉庫', 'crm', '倉庫'],
  ['"a.b"."say ""hi"""', 'a.b', 'say "hi"'],
])('the target %s', (target, schema, name) => {
  expect(outputOf({ target }).table).toEqual({ schema, name });
});

test.each([
  [{ taget: 'x' }, /no option "taget"\. Did you mean "target"/],
  [{ key: ['custno'] }, /in key: there is no field "custno"\. Did you mean "custNo"/],
  [{ key: undefined }, /key is missing/],
  [{ key: 'id' }, /key must be a list/],
  [{ key: ['id', 'id'] }, /twice/],
  [{ fields: { id: t.int('ID').nullable() } }, /SalesLine\.id: .*cannot be nullable/],
  [{ fields: { ...fields, cust_no: t.text('X') } }, /SalesLine\.cust_no: .*"custNo"/],
  [{ deletes: { soft: 'cust_no' } }, /soft delete/],
  [{ key: [], deletes: 'soft' }, /needs a key/],
  [{ key: [], fields: {} }, /no fields/],
  [{ source: undefined }, /source is missing/],
  [{ source: { sql: 'x' } }, /no option "sql"/],
  [{ feed: 'changetracking' }, /Did you mean "changeTracking"/],
  [{ feed: { cursor: 'A', overlap: -1 } }, /overlap/],
  [{ onBadRow: 'skip' }, /park, stop/],
  [{ target: 'a.b.c' }, /not a table name/],
  [{ target: '[crm].[x]' }, /not a table name/],
  [{ indexes: [['custN']] }, /Did you mean "custNo"/],
  [{ partitionBy: 'cust_no' }, /Did you mean "custNo"/],
  [{ filter: "NO = 'A'" }, /neither a function nor a field/],
  [{ filter: t.text('NO') }, /not a boolean/],
  [{ filter: async () => true }, /async/],
  [{ symmetric: ['id', 'custNo'] }, /two fields of the key/],
  [{ symmetric: ['id', 'custNo'], key: ['id', 'custNo'] }, /symmetric fields differ/],
])('a wrong option is refused with file, line and twin (%#)', (options, expected) => {
  expect(failure(() => outputOf(options))).toMatch(/^MAPPING_INVALID \S*twin\.test\.ts:\d+: SalesLine/);
  expect(failure(() => outputOf(options))).toMatch(expected);
});

test('every name over 63 bytes is reported at once', () => {
  const long = 'quantity_reserved_for_outbound_shipments_at_the_regional_warehouse';
  const names = [`${long}_east`, `${long}_west`, '数'.repeat(22), 'x'.repeat(63)];
  const Stock = make({ key: [], fields: Object.fromEntries(names.map((name) => [name, t.int('C')])) });
  const Other = twin('Other', { source: 'O', target: 't'.repeat(64), key: [], fields });
  const fault = failure(() => specsOf([Stock, Other]));
  expect(fault).toMatch(/^NAME_TOO_LONG /);
  expect(fault.match(/\d+(?= bytes\b)/g)).toEqual(['63', '71', '71', '66', '64']);
});

test('two twins cannot have one name, but one twin may be given twice', () => {
  const one = make();
  expect(specsOf([one, one])).toHaveLength(1);
  expect(failure(() => specsOf([one, make()]))).toMatch(/SalesLine: another twin/);
  expect(failure(() => specsOf([one, {}]))).toMatch(/Item 2 .*not a twin/);
});

describe('filter', () => {
  const types = { ID: 'int', NO: 'varchar', X: 'char' };
  const accepts = (filter, onRepair) => bound(outputOf({ filter }).accepts, types, onRepair);

  test('maps only the fields that it reads', () => {
    const onRepair = vi.fn();
    const holds = accepts((row) => row.id > 0 && row.custNo !== 'x', onRepair);
    expect([holds(1, 'a\0'), holds(1, 'x'), holds(0, null)]).toEqual([true, false, false]);
    expect(failure(() => holds(1, null))).toMatch(/^VALUE_INVALID SalesLine\.custNo: /);
    expect(onRepair).not.toHaveBeenCalled();
  });

  test('may be a field on unmapped columns', () => {
    const holds = accepts(t.computed({ x: t.text('X').nullable() }, ({ x }) => x === 'E'));
    expect([holds(null, null, 'E'), holds(null, null, 'W')]).toEqual([true, false]);
    expect(accepts(t.text('X').oneOf({ Y: true }).nullable())(1, 'a', null)).toBe(false);
  });

  test('one that goes wrong never counts as "no"', () => {
    expect(failure(() => accepts((row) => row.custno === 'a')(1, 'a'))).toMatch(/reads "custno"/);
    expect(failure(() => accepts(() => {})(1, 'a'))).toMatch(/other than a boolean/);
    const thrown = failure(() => accepts((row) => JSON.parse(row.custNo))(1, 'secret'));
    expect(thrown).toMatch(/filter threw a SyntaxError/);
    expect(thrown).not.toContain('secret');
  });
});

test('split parts inherit the filter and deletes, and come before what refers to them', () => {
  const Shop = twin('Shop', {
    source: 'S',
    target: 'crm.shop',
    key: ['id'],
    deletes: 'soft',
    filter: (row) => row.id > 0,
    fields: { id: t.int('ID'), addressId: t.ref(() => Shop, 'ID', { part: 'address' }) },
    split: {
      address: {
        key: ['id'],
        fields: { id: t.int('ID'), city: t.text('CITY') },
        filter: (row) => row.city !== '',
      },
      note: { target: 'note', deletes: 'hard', key: ['shopId'], fields: { shopId: t.ref(() => Shop, 'ID') } },
    },
  });
  const outputs = outputsOf(Shop);
  expect(Object.values(outputs).map(({ name, table, softDelete }) => [name, table.name, softDelete])).toEqual(
    [
      ['Shop.address', 'shop_address', 'deleted_at'],
      ['Shop', 'shop', 'deleted_at'],
      ['Shop.note', 'note', undefined],
    ],
  );
  const holds = bound(outputs['Shop.address'].accepts, { ID: 'int', CITY: 'varchar' });
  expect([holds(1, 'Lyon'), holds(1, ''), holds(0, null)]).toEqual([true, false, false]);
});

test('a symmetric link has a mirror with its fields swapped', () => {
  const Friend = twin('Friend', {
    source: 'F',
    key: ['a', 'b'],
    symmetric: ['a', 'b'],
    filter: (row) => row.a < row.b,
    fields: { a: t.int('A'), b: t.int('B') },
  });
  const mirror = outputsOf(Friend)['Friend.mirror'];
  const types = { A: 'int', B: 'int' };
  expect(mirror).toMatchObject({ yieldsTo: 'Friend', table: { name: 'friend' }, key: ['a', 'b'] });
  expect([fieldOf(mirror, 'a').column, bound(fieldOf(mirror, 'a'), types)(1, 2)]).toEqual(['a', 2]);
  expect(bound(mirror.accepts, types)(1, 2)).toBe(true);
});
