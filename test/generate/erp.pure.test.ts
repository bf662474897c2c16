import { expect, test } from 'vitest';
import { generate } from '../../src/generate/index.js';
import { selectRelations } from '../../src/generate/select.js';
import { untypedColumn } from '../../src/model/readers.js';
import { catalogOf } from '../../src/source/names.js';
import { erpTables } from './erp.js';

const NOTHING = { entries: [], files: [], twinNames: [], covered: new Set(), tables: [], parents: [] };

function relation(label, columns = [], more = {}) {
  const [schema, name] = label.split('.');
  return {
    kind: 'table',
    label,
    table: { schema, name },
    columns: ['ID int', ...columns].map((column) => ({
      ...untypedColumn(column.split(' ')[0]),
      type: column.split(/[ (]/)[1],
    })),
    keys: [{ primary: true, columns: ['ID'] }],
    foreignKeys: [],
    ...more,
  };
}

test('2,280 tables give a few mixins, and a few notes', () => {
  const relations = erpTables(2280).map(({ name, columns }, at) =>
    relation(`dbo.${name}`, columns, at % 9 === 0 ? { keys: [] } : {}),
  );
  const details = new Map(
    relations.map((each) => [
      each,
      { indexes: [], checks: [], defaults: each.columns.map(({ name }) => name), comments: [null] },
    ]),
  );
  const { files, notes } = generate(relations, [], NOTHING, new Set(), { details });
  expect(files.get('mixins.ts').match(/(?<=export const )\w+/g)).toEqual([
    'audited',
    'udfFields',
    'addressFields',
    'contactFields',
  ]);
  const uses = [...files.values()].map((code) => /use: \[(.*)\]/.exec(code)?.[1].split(',').length ?? 0);
  expect(Math.max(...uses)).toBe(3);
  expect(notes).toEqual([
    expect.stringMatching(/^254 tables have no key.* and 250 more\.$/),
    expect.stringMatching(/^Not carried over to the new tables: defaults \([\d,]+\), comments \(2,280\)\./),
  ]);
  expect(files.get('ar-amt1.ts')).toMatch(
    /Not carried over: defaults \(ID, .* more\); comments \(the table\)/,
  );
});

const catalog = catalogOf(
  [
    ...[
      'dbo.AR_CUST',
      'dbo.AR_CUST_BAK',
      'dbo.ARCHIVE',
      'sales.AR_INV',
      'dbo.Acme$Item (old)',
      'dbo.Why?',
      'dbo.Whys',
      'dbo.__EFMigrationsHistory',
    ].map((label) => relation(label)),
    relation('dbo.AR_OPEN', [], { kind: 'view' }),
  ],
  { defaultSchema: 'dbo', ignoresCase: true },
);

test.each([
  [['ar_*'], [], 'AR_CUST AR_CUST_BAK AR_INV'],
  [['dbo.AR_*', 'AR_OPEN'], ['*_bak'], 'AR_CUST AR_OPEN'],
  [['sales.*', 'AR_CUS?'], [], 'AR_INV AR_CUST'],
  [['[dbo].[Acme$* (old)]'], [], 'Acme$Item (old)'],
  [['Why?'], [], 'Why?'],
  [[], ['AR_*,Why*', '[Acme$Item (old)]'], 'ARCHIVE'],
  [['__EFMigrationsHistory'], [], '__EFMigrationsHistory'],
])('%j without %j chooses %s', (named, exclude, expected) => {
  expect(
    selectRelations(catalog, named, exclude)
      .chosen.map(({ table }) => table.name)
      .join(' '),
  ).toBe(expected);
});

test('a pattern that matches nothing is not passed over', () => {
  expect(() => selectRelations(catalog, ['GL_*'], [])).toThrow('matches "GL_*"');
  expect(() => selectRelations(catalog, [], ['*'])).toThrow('leaves no table');
  expect(selectRelations(catalog, [], ['GL_*']).notes).toEqual(['--exclude "GL_*" matches no table.']);
});
