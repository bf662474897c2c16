import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import ts from 'typescript';
import { beforeAll, expect, test } from 'vitest';
import { importFile } from '../../src/common/import-file.js';
import { loadMappings } from '../../src/model/load.js';
import { examplesOf } from '../manual/pages.js';
import { folderWith } from './support.js';

const path = (relative) => fileURLToPath(new URL(`../../${relative}`, import.meta.url));
const MANUAL = examplesOf('docs/mappings.md', 'ts').join('\n');

const HEAD = `
  import { family, mixin, surrogateId, t, timestamps, tree, twin, type AnyTwin, type Row } from 'twinsync';
  import { Customer, Invoice, OurCustomer, Party, Quote, Shipment } from './manual.js';
  type Same<A, B> = (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false;
  declare function same<A, B>(proof: Same<A, B>): void;
  const id = t.int('ID');
  const base = { source: 'S', key: ['id'], fields: { id } } as const;
`;

const SOUND = {
  'rows are inferred': `
    same<ReturnType<typeof Customer.toTarget>, { code: string; creditLimit: string | null; status: 'active' | 'on_hold';
      email: string | null; createdAt: string; changedBy: string | null }>(true);
    same<Row<typeof Shipment>['isShort' | 'system' | 'signedOffset'], boolean | 'erp' | number>(true);
    same<keyof Row<typeof Quote>, 'number' | 'postedAt' | 'replacesId'>(true);
    same<Row<typeof OurCustomer>['segment' | 'code'], string>(true);
    same<Row<typeof Party>['bornOn'], string | null | undefined>(true);
    export const all: AnyTwin[] = [Customer, Invoice, Party];`,
  'modifiers change the type': `
    const T = twin('T', { source: 'S', key: [], use: [surrogateId(), timestamps({ created: 'C' })], fields: {
      a: t.text('A').nullable().default('x'),
      b: t.text('B').nullable().map((v) => v.length).as('int'),
      c: t.text('C').oneOf({ A: 'a' }).default('z'),
      d: t.binary('D').nullIf(0),
      e: t.json({ n: t.json({ id }) }),
    } });
    same<Row<typeof T>, { a: string; b: number | null; c: 'a' | 'z'; d: Buffer | null; e: string;
      createdAt: string | null }>(true);`,
  'a row is null only under a filter': `
    const own = twin('T', { ...base, filter: (row) => row.id > 0 });
    const mixed = twin('T', { ...base, use: [mixin('m', { use: [mixin('n', { filter: t.boolean('B') })] })] });
    const extended = Customer.extend({ filter: (row) => row.status === 'active' });
    same<ReturnType<typeof own.toTarget>, { id: number } | null>(true);
    same<ReturnType<typeof mixed.toTarget>, { id: number } | null>(true);
    same<Extract<ReturnType<typeof extended.toTarget>, null>, null>(true);`,
  'later layers override': `
    const m = mixin('m', { fields: { a: t.text('A') } });
    const T = twin('T', { source: 'S', key: ['a'], use: [m], fields: { a: t.int('A'), b: id } }).extend({ fields: { b: t.text('B') } });
    same<Row<typeof T>, { a: number; b: string }>(true);`,
  'references may be cyclic': `
    export const A = twin('A', { source: 'S', key: ['id'], use: [tree()], filter: (row) => row.parentId !== null,
      fields: { id, parentId: t.ref(() => A, 'P').nullable(), b: t.ref(() => B, ['X', id]) } });
    export const B = twin('B', { source: 'S', key: ['a'], fields: { a: t.ref(() => A, { id: 'A' }).column('x', 'y') } });
    export const f = family('f', (label) => ({
      C: twin('C', { ...base, fields: { id, d: t.ref(() => f(label).D, 'D') } }),
      D: twin('D', { ...base, fields: { id, c: t.ref(() => f(label).C, 'C') } }),
    }));
    same<keyof Row<ReturnType<typeof f>['C']>, 'id' | 'd'>(true);
    same<Row<typeof A>['id'], number>(true);`,
  "a variant's field may be indexed": `
    export const T = twin('T', { ...base, indexes: ['x', ['id', 'y']], variants: { by: 'id', layout: 'oneTable', cases: {
      a: { when: [1, 2], fields: { x: id }, variants: { by: 'x', layout: 'oneTable', cases: { b: { when: 1, fields: { y: id } } } } },
      c: { when: 3 } } } });
    same<Row<typeof T>['y'], number | null | undefined>(true);`,
  '500 twins': Array.from(
    { length: 500 },
    (
      _,
      n,
    ) => `export const T${n} = twin('T${n}', { source: 'S', use: [timestamps()], key: ['id${n}'], fields: {
      id${n}: t.int('ID'), name: t.text('N').trim().nullable(), state: t.text('S').oneOf({ A: 'a${n}' }),
      nextId: t.ref(() => T${(n + 1) % 500}, 'NEXT') } });`,
  ).join('\n'),
};

const WRONG = {
  'a key': [`twin('T', { source: 'S', key: ['cde'], fields: { code: id, name: id } })`, /"cde".*"code"/],
  'an option': [`twin('T', { ...base, onBadRows: 'stop' })`, /'onBadRows'.*Did you mean to write 'onBadRow'/],
  'a feed': [`twin('T', { ...base, feed: 'changetracking' })`, /Did you mean '"changeTracking"'/],
  'a field in a filter': [`Customer.extend({ filter: (row) => row.emial === null })`, /Did you mean 'email'/],
  'a field of a row': [`Invoice.toTarget({}).totl`, /Did you mean 'total'/],
  'an index': [`twin('T', { ...base, indexes: [['di']] })`, /"di".*"id"/],
  'a default': [`t.decimal('D').default(0)`, /'number' is not assignable .* 'string'/],
  'an input': [`t.computed({ first: id }, (row) => row.frist)`, /Did you mean 'first'/],
  "a lookup's key": [`t.lookup({ target: 'x', key: ['di'], fields: { id } })`, /"di".*"id"/],
  "a part's key": [`twin('T', { ...base, split: { p: { key: ['id'], fields: { no: id } } } })`, /"id".*"no"/],
  'a discriminator': [
    `twin('T', { ...base, variants: { by: 'di', layout: 'oneTable', cases: {} } })`,
    /"di".*"id"/,
  ],
  'a modifier on a reference': [`t.ref(() => Customer, 'C').map(String)`, /'map' does not exist/],
  'a required field': [
    `twin('T', { ...base, fields: { id }, use: [mixin('m', { use: [mixin('n', { requires: ['number'] })] })] })`,
    /Property 'number' is missing/,
  ],
  'the index of a mixin whose fields depend on its twin': [
    `mixin('m', { key: ['id'], indexes: ['idd'], fields: (host) => ({ id, of: t.constant(host.name) }) })`,
    /"idd"/,
  ],
  "a tree's parent": [
    `twin('T', { ...base, fields: { id }, use: [tree({ parent: 'bossId' })] })`,
    /Property 'bossId' is missing/,
  ],
  'a row type': [`same<Row<typeof Invoice>['total'], number>(true)`, /'true' is not assignable .* 'false'/],
};

const fileOf = (name) => path(`test/model/${name.replace(/\W/g, '-')}.ts`);
let errorsIn;
let declarationsOf;

// One program for all cases, from files that exist only in memory.
beforeAll(() => {
  const files = new Map([[fileOf('manual'), MANUAL]]);
  for (const [name, code] of Object.entries({ ...SOUND, ...WRONG }))
    files.set(fileOf(name), HEAD + [code].flat()[0]);
  const { config } = ts.readConfigFile(path('tsconfig.json'), ts.sys.readFile);
  const { options } = ts.convertCompilerOptionsFromJson(config.compilerOptions, path(''));
  options.declaration = true;
  options.paths = { twinsync: [path('src/model/index.ts')] };
  const host = ts.createCompilerHost(options);
  host.fileExists = (file) => files.has(file) || ts.sys.fileExists(file);
  host.readFile = (file) => files.get(file) ?? ts.sys.readFile(file);
  const program = ts.createProgram([...files.keys()], options, host);
  declarationsOf = (name) => {
    let text;
    program.emit(program.getSourceFile(fileOf(name)), (_, written) => (text = written), undefined, true);
    return text;
  };
  errorsIn = (name) => {
    const file = program.getSourceFile(fileOf(name));
    const errors = [...program.getSyntacticDiagnostics(file), ...program.getSemanticDiagnostics(file)];
    return errors.map(({ messageText }) => ts.flattenDiagnosticMessageText(messageText, ' '));
  };
});

test.each(['manual', ...Object.keys(SOUND)])('compiles: %s', (name) => {
  expect(errorsIn(name)).toEqual([]);
});

test.each(Object.keys(WRONG))('a slip in %s is one short error', (name) => {
  const errors = errorsIn(name);
  expect(errors).toEqual([expect.stringMatching(WRONG[name][1])]);
  expect(errors[0].length).toBeLessThan(400);
});

test('a package of twins can declare them with public names only', () => {
  const imported = declarationsOf('manual').match(/(?<=import\(")[^"]+/g);
  expect([...new Set(imported)]).toEqual(['twinsync']);
});

test("the manual's examples load, and give the rows that it shows", async () => {
  const root = folderWith({ 'manual.ts': `${MANUAL}\nexport { invoice };` });
  const names = (await loadMappings(root, 'a secret for the manual')).map(({ name }) => name);
  expect(names.sort().join(' ')).toBe(
    'Acme_Item Acme_Stock Article Balance Borealis_Item Borealis_Stock Customer Depot Invoice Ledger Member Party Patient Payment Quote RecentOrder Shipment Supplier Visit',
  );
  const shown = MANUAL.match(/(?<=^\/\/ ).*/gm).join('');
  const { invoice, notInverted } = await importFile(join(root, 'manual.ts'));
  expect([invoice, notInverted]).toEqual([new Function(`return ${shown}`)(), []]);
});
