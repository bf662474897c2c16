import { describe, expect, test, vi } from 'vitest';
import { z } from 'zod';
import { family, mixin, t, twin } from '../../src/model/index.js';
import { history, softDelete, surrogateId, syncedAt, timestamps, tree } from '../../src/model/index.js';
import { specsOf } from '../../src/model/register.js';
import { columnsOf, failure, fieldOf, outputsOf } from './support.js';

const code = t.text('CODE');
const using = (use, options) => twin('T', { source: 'S', key: ['code'], use, fields: { code }, ...options });
const outputOf = (use, options) => outputsOf(using(use, options)).T;
const withNote = (name, column, use = []) => mixin(name, { use, fields: { note: t.text(column) } });

describe('mixins', () => {
  test('two that define one field or option are an error naming both, unless the twin settles it', () => {
    const use = [withNote('a', 'A'), withNote('b', 'B')];
    expect(failure(() => outputOf(use))).toMatch(/T: the field "note" .* "a" and the mixin "b"/);
    expect(fieldOf(outputOf(use, { fields: { code, note: t.text('OWN') } }), 'note').reads).toEqual(['OWN']);
    const feeds = [mixin('a', { feed: 'cdc' }), mixin('b', { feed: 'scan' })];
    expect(failure(() => outputOf(feeds))).toMatch(/the option feed .* "a" and the mixin "b"/);
    expect(specsOf([using(feeds, { feed: 'auto' })])[0].feed).toBe('auto');
  });

  test('in a diamond the base counts once, and what builds on it overrides it', () => {
    const base = withNote('base', 'BASE', [surrogateId()]);
    const output = outputOf([
      withNote('left', 'LEFT', [base]),
      mixin('right', { use: [base, surrogateId()] }),
    ]);
    expect(columnsOf(output)).toEqual(['id', 'code', 'note']);
    expect(fieldOf(output, 'note').reads).toEqual(['LEFT']);
  });

  test('one mixin with two different parameters is a clash', () => {
    const atMost = (length) =>
      mixin('short', { fields: { note: t.text('N').check(z.string().max(length)) } });
    expect(failure(() => outputOf([atMost(1), atMost(2)]))).toMatch(/the field "note"/);
  });

  test('an abstract base supplies options, requires fields and knows its twin', () => {
    const base = mixin('base', {
      requires: ['number'],
      key: ['number'],
      naming: 'preserve',
      indexes: ['originTable'],
      fields: (host) => ({
        originTable: t.constant(`${host.source}>${host.target}`),
        up: t.ref(() => host, 'UP'),
      }),
    });
    const Doc = twin('Doc', {
      source: 'dbo.D',
      use: [base],
      indexes: ['up'],
      fields: { number: t.int('NO') },
    });
    expect(Doc.toTarget({ NO: 1, UP: 2 })).toEqual({
      number: 1,
      originTable: 'dbo.D>public.doc',
      up: { number: 2 },
    });
    expect(outputsOf(Doc).Doc.indexes.map(({ columns }) => columns)).toEqual([['originTable'], ['up']]);
    expect(failure(() => outputOf([base]))).toMatch(/T: the mixin "base" requires the field "number"/);
  });

  test('the filters of mixins and twin all apply', () => {
    const T = using([mixin('live', { filter: t.boolean('LIVE') })], { filter: (row) => row.code !== 'x' });
    const rows = [
      ['a', true],
      ['a', false],
      ['x', true],
    ].map(([CODE, LIVE]) => T.toTarget({ CODE, LIVE }));
    expect(rows).toEqual([{ code: 'a' }, null, null]);
  });

  test('faults name the mixin', () => {
    expect(failure(() => outputOf([mixin('m', { feilds: {} })]))).toMatch(/in the mixin "m".*"fields"/);
    expect(failure(() => outputOf([history]))).toMatch(/history\(\)/);
    expect(failure(() => history({ table: 'x' }))).toMatch(/The choices are target/);
  });
});

describe('stock mixins', () => {
  test('stamps', () => {
    const output = outputOf([
      timestamps(),
      softDelete(),
      surrogateId({ kind: 'uuid' }),
      syncedAt({ column: 'at' }),
    ]);
    expect(output.softDelete).toBe('deleted_at');
    expect(output.fields.map(({ column, stamp, kind }) => [column, stamp, kind])).toEqual([
      ['id', 'id', 'uuid'],
      ['code', undefined, 'text'],
      ['created_at', 'inserted', 'timestamptz'],
      ['updated_at', 'written', 'timestamptz'],
      ['at', 'written', 'timestamptz'],
    ]);
    expect(failure(() => outputOf([surrogateId()], { key: ['id'] }))).toMatch(/cannot be in key/);
  });

  test('timestamps from the source', () => {
    const T = using([timestamps({ created: 'C', modified: t.date('M'), zone: 'Asia/Kolkata' }), syncedAt()]);
    expect(T.toTarget({ CODE: 'a', C: '2024-01-15T12:00:00', M: 20240131 })).toEqual({
      code: 'a',
      createdAt: '2024-01-15T12:00:00+05:30',
      updatedAt: '2024-01-31',
    });
  });

  test('companion tables', () => {
    const Node = using([history(), tree()], {
      target: 'x.node',
      fields: { code, parentId: t.ref(() => Node, 'UP') },
    });
    expect(outputsOf(Node).T.companions).toEqual([
      { is: 'history', table: { schema: 'x', name: 'node_history' } },
      { is: 'closure', table: { schema: 'x', name: 'node_closure' }, parent: 'parentId' },
    ]);
    expect(failure(() => outputOf([tree({ parent: 'code' })]))).toMatch(
      /T\.code: .*reference to its own table/,
    );
  });
});

describe('extend', () => {
  const Base = using([], { filter: (row) => row.code !== 'x' });
  const Child = twin('Child', { source: 'C', key: [], fields: { f: t.ref(() => Base, 'F') } });
  const Second = Base.extend({ fields: { code: code.column('ref') }, filter: (row) => row.code !== 'y' });
  const Third = Second.extend({ target: 'mine', use: [withNote('n', 'N')] });

  test('only the last descendant is registered, and references follow it', () => {
    const specs = specsOf([Base, Child, Third, Second]);
    expect(specs.map(({ name }) => name)).toEqual(['Child', 'T']);
    expect(specs[0].outputs[0].fields[0].by).toEqual(['ref']);
    expect([specs[1].outputs[0].table.name, columnsOf(specs[1].outputs[0])]).toEqual([
      'mine',
      ['ref', 'note'],
    ]);
  });

  test('the original is unchanged', () => {
    expect(columnsOf(outputsOf(Base).T)).toEqual(['code']);
    expect([Base.toTarget({ CODE: 'x' }), Second.toTarget({ CODE: 'x' })]).toEqual([null, { code: 'x' }]);
  });

  test('two rival extensions are refused', () => {
    expect(failure(() => specsOf([Second, Base.extend({})]))).toMatch(/extend the other/);
  });
});

describe('family', () => {
  const Currency = twin('Currency', { source: 'CUR', key: ['code'], fields: { code } });
  const company = family('company', (label) => ({
    Customer: twin('Customer', { source: `[${label}$Customer]`, key: ['code'], fields: { code } }),
    Currency: Currency.extend({ source: `[${label}$Currency]` }),
    Invoice: twin('Invoice', {
      source: `[${label}$Invoice]`,
      key: [],
      fields: {
        customerId: t.ref(() => company(label).Customer, 'C'),
        currencyId: t.ref(() => Currency, 'M'),
      },
    }),
  }));

  test('each label has its own twins, which refer to each other', () => {
    expect(company('Acme')).toBe(company('Acme'));
    const outputs = outputsOf(...Object.values(company('Acme')), ...Object.values(company('Beta Ltd.')));
    expect(Object.keys(outputs)).toHaveLength(6);
    expect(outputs['Beta Ltd._Invoice'].table.name).toBe('beta_ltd_invoice');
    const parents = outputs.Acme_Invoice.fields.map(({ parent }) => parent.twin);
    expect(parents).toEqual(['Acme_Customer', 'Acme_Currency']);
  });

  test('a member keeps its name when extended, and later twins are no members', () => {
    expect(company('Acme').Customer.extend({}).name).toBe('Acme_Customer');
    const eager = family('eager', (label) => eager(label));
    expect(failure(() => eager('a'))).toMatch(/while it is being declared/);
    expect(using([]).name).toBe('T');
  });
});

test('twins, mixins and fields from another installed copy are understood', async () => {
  vi.resetModules();
  const other = await import('../../src/model/index.js');
  expect(other.twin).not.toBe(twin);
  const Foreign = other.twin('F', { source: 'F', key: ['code'], use: [other.history()], fields: { code } });
  const outputs = outputsOf(
    using([other.syncedAt()], { fields: { code, f: other.t.ref(() => Foreign, 'F') } }),
  );
  expect([columnsOf(outputs.T), outputs.F.companions.length]).toEqual([['code', 'f', 'synced_at'], 1]);
});
