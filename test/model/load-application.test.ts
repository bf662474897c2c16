import { symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { describe, expect, test } from 'vitest';
import { importFile } from '../../src/common/import-file.js';
import { loadMappings } from '../../src/model/load.js';
import { folderWith } from './support.js';

const PACKAGES = fileURLToPath(new URL('../../node_modules', import.meta.url));

const declare = (name, field = "t.text('V')") =>
  `twin('${name}', { source: 'S', key: [], fields: { v: ${field} } })`;
/** A mapping whose one field is this function's result. */
const mapping = (head, map = 'label') => ({
  'mappings/a.ts': `${head}\nimport { t, twin } from 'twinsync';\nexport const A = ${declare('A', `t.text('V').map(${map})`)};`,
});
const importing = (id) => mapping(`import { label } from '${id}';`);
const helper = (result) => `export const label = () => '${result}';`;
const tsconfig = (compilerOptions, more = {}) => JSON.stringify({ compilerOptions, ...more });
const ALIAS = tsconfig({ paths: { '@/*': ['./src/*'] } });

function project(files, { packages = false } = {}) {
  const root = folderWith(files);
  if (packages) symlinkSync(PACKAGES, join(root, 'node_modules'));
  return root;
}

const load = (files) => loadMappings(join(project(files), 'mappings'));

async function resultOf(files, options = {}) {
  const { A } = await importFile(join(project(files, options), 'mappings/a.ts'));
  return A.toTarget({ V: 'x' }).v;
}

async function failureOf(files) {
  const root = project(files);
  const error = await loadMappings(join(root, 'mappings')).catch((thrown) => thrown);
  expect(error).toMatchObject({ code: 'MAPPING_INVALID' });
  return `${error.message} ${error.remedy}`.replaceAll(`${root}/`, '');
}

describe('aliases', () => {
  const [right, wrong] = [helper('right'), helper('wrong')];
  const commented = `// Ours\r\n{ "compilerOptions": { /* é */ "paths": { "@/*": ["./src/*",], }, }, }`;

  test.each([
    ['paths', '@/codes', { 'tsconfig.json': ALIAS }],
    ['.js for .ts', '@/codes.js', { 'tsconfig.json': ALIAS }],
    ['a folder', '@/deep', { 'tsconfig.json': ALIAS, 'src/deep/index.ts': "export * from '@/codes';" }],
    ['a name with a dot', '@/a.entity', { 'tsconfig.json': ALIAS, 'src/a.entity.ts': right }],
    ['jsconfig.json', '@/codes', { 'jsconfig.json': ALIAS }],
    ['comments and a byte order mark', '@/codes', { 'tsconfig.json': `\uFEFF${commented}` }],
    ['UTF-16', '@/codes', { 'tsconfig.json': Buffer.from(`\uFEFF${commented}`, 'utf16le') }],
    ['baseUrl alone', 'src/codes', { 'tsconfig.json': tsconfig({ baseUrl: '.' }) }],
    [
      'paths from baseUrl',
      '~/codes',
      { 'tsconfig.json': tsconfig({ baseUrl: 'src', paths: { '~/*': ['*'] } }) },
    ],
    [
      'the closest pattern, and its first place that exists',
      '@/lib/codes',
      {
        'tsconfig.json': tsconfig({
          paths: { '@/*': ['./*'], '@/lib/*': ['./gone/*', './src/*'], '*': ['./x'] },
        }),
        'lib/codes.ts': wrong,
      },
    ],
    [
      'extends, from the folder of the file that is extended',
      'codes',
      {
        'tsconfig.json': tsconfig({}, { extends: ['base/tsconfig.json', './config/paths'] }),
        'node_modules/base/tsconfig.json': tsconfig({ paths: { codes: ['./wrong.ts'] } }),
        'config/paths.json': tsconfig({ paths: { codes: ['../src/codes.ts'] } }),
      },
    ],
    [
      'a base that is not installed, and options of a later compiler',
      '@/codes',
      {
        'tsconfig.json': tsconfig(
          { target: 'ES2099', brandNew: true, paths: { '@/*': ['./src/*'] } },
          { extends: '@tsconfig/node20' },
        ),
      },
    ],
    [
      "Vite's references, none of which includes the mappings",
      '@/codes',
      {
        'tsconfig.json':
          '{ "files": [], "references": [{ "path": "./node.json" }, { "path": "./app.json" }] }',
        'node.json': tsconfig({}, { include: ['vite.config.ts'] }),
        'app.json': tsconfig({ paths: { '@/*': ['./src/*'] } }, { include: ['src'] }),
      },
    ],
    [
      'the reference that includes the file',
      '@/codes',
      {
        'tsconfig.json': tsconfig(
          {},
          { files: [], references: ['web', 'gone', 'lib.json'].map((path) => ({ path })) },
        ),
        'web/tsconfig.json': tsconfig({ paths: { '@/*': ['./*'] } }),
        'web/codes.ts': wrong,
        'lib.json': tsconfig({ paths: { '@/*': ['./src/*'] } }, { include: ['mappings'] }),
      },
    ],
    [
      "each file's nearest tsconfig",
      '../lib/index',
      {
        'tsconfig.json': tsconfig({ paths: { '@/*': ['./lib/*'] } }),
        'lib/tsconfig.json': tsconfig({ paths: { '@/*': ['../src/*'] } }),
        'lib/index.ts': "export * from '@/codes';",
        'lib/codes.ts': wrong,
      },
    ],
    [
      'an alias before a package',
      'codes',
      { 'tsconfig.json': tsconfig({ baseUrl: 'src' }), 'node_modules/codes/index.js': wrong },
    ],
    [
      'a package where the alias leads to types or data',
      'config',
      {
        'tsconfig.json': tsconfig({ paths: { config: ['./config.d.ts', './config'] } }),
        'config.d.ts': 'export declare const label: () => string;',
        'config.json': '{}',
        'node_modules/config/index.js': right,
      },
    ],
    [
      'the running twinsync, whatever the aliases say',
      './../src/codes',
      { 'tsconfig.json': tsconfig({ paths: { '*': ['./src/codes.ts'] } }) },
    ],
    [
      'a package, beside a broken tsconfig',
      'codes',
      { 'tsconfig.json': '{ "extends": ', 'node_modules/codes/index.js': right },
    ],
    ["package.json's imports", '#codes', { 'package.json': '{ "imports": { "#*": "./src/*.ts" } }' }],
  ])('%s', async (_, id, files) => {
    expect(await resultOf({ 'src/codes.ts': right, ...importing(id), ...files })).toBe('right');
  });

  test('work after a top-level await, and in import() and require()', async () => {
    const head = `import { label } from '@/a'; const b = await import('@/b.js'), c = require('@/c.cjs');
      const later = await c.later();`;
    const files = {
      'tsconfig.json': ALIAS,
      'src/a.ts': `${helper('a')} await 1;`,
      'src/b.js': helper('b'),
      'src/c.cjs': "exports.label = require('@/b').label; exports.later = () => import('@/a');",
      ...mapping(head, '() => label() + b.label() + c.label() + later.label()'),
    };
    expect(await resultOf(files)).toBe('abba');
  });

  test.each([
    [
      { 'tsconfig.json': ALIAS },
      /^mappings\/a\.ts:1: .*'@\/gone'.*tsconfig\.json leads it to src\/gone, where/,
    ],
    [{ 'tsconfig.json': '{}' }, /'@\/gone'.*add it to "paths" in tsconfig\.json/],
    [{}, /'@\/gone'.*put your tsconfig\.json in a folder above/],
    [{ 'tsconfig.json': '{\n"compilerOptions": {\n"paths" {' }, /'@\/gone'.*tsconfig\.json:3 cannot be used/],
    [
      { 'tsconfig.json': '{ "extends": "./base.json" }' },
      /cannot be used: .*base\.json.*extends is installed/,
    ],
    [
      { 'tsconfig.json': '{ "extends": "./base.json" }', 'base.json': '\n{ "a" 1 }' },
      /base\.json:2 cannot be/,
    ],
    [{ 'tsconfig.json': '{ "extends": "./tsconfig.json" }' }, /cannot be used: Circularity/],
    [{ 'tsconfig.json': tsconfig({ paths: { '@/*': 1 } }) }, /add it to "paths"/],
    [{ 'tsconfig.json': ALIAS, 'src/gone.ts': "import '@/other';" }, /'@\/other' from src\/gone\.ts/],
    [
      {
        'tsconfig.json': ALIAS,
        'src/gone.ts': "import './env';",
        'src/env.ts': "throw new Error('No KEY');",
      },
      /^mappings\/a\.ts(:1)?, in src\/env\.ts: No KEY/,
    ],
  ])('a fault names its cause (%#)', async (files, expected) => {
    expect(await failureOf({ ...importing('@/gone'), ...files })).toMatch(expected);
  });
});

describe('decorators', () => {
  const legacy = { experimentalDecorators: true, emitDecoratorMetadata: true };
  const entities = {
    'src/customer.entity.ts': `import { Column, Entity, OneToMany, PrimaryGeneratedColumn } from 'typeorm';
      import { Invoice } from './invoice.entity';
      import { Shape } from './shape';
      export enum Status { Active = 'active' }
      class Base { name?: string; }
      @Entity() export class Customer extends Base implements Shape {
        @PrimaryGeneratedColumn() id!: number;
        @Column() declare name: string;
        @Column() status: Status = Status.Active;
        @Column('json') shape: Shape;
        @OneToMany(() => Invoice, (invoice) => invoice.customer) invoices: Invoice[];
      }`,
    'src/invoice.entity.ts': `import { Entity, ManyToOne } from 'typeorm';
      import { Customer } from './customer.entity';
      @Entity() export class Invoice {
        @ManyToOne(() => Customer) customer!: Customer;
        static parent = () => Customer;
      }`,
    'src/shape.ts': 'export interface Shape { id: number }',
  };

  test.each([
    [
      'as NestJS sets them',
      { 'tsconfig.json': tsconfig({ ...legacy, target: 'ES2023', module: 'nodenext' }) },
    ],
    ['with no tsconfig', {}],
  ])('entities that import each other, %s', async (_, files) => {
    const head = `import { Customer, Status } from '../src/customer.entity';
      import { Invoice } from '../src/invoice.entity';
      const type = Reflect.getMetadata('design:type', Customer.prototype, 'name').name;`;
    const map = '() => [Status.Active, new Customer().status, type, Invoice.parent() === Customer].join()';
    expect(await resultOf({ ...entities, ...files, ...mapping(head, map) }, { packages: true })).toBe(
      'active,active,String,true',
    );
  });

  test('on parameters, in a .cts file', async () => {
    const files = {
      'tsconfig.json': tsconfig(legacy),
      'src/service.cts': `import path = require('node:path');
        const seen = [];
        const Inject = (token) => (_type, _key, at) => void seen.push(token + at);
        class Service { constructor(@Inject('db') private readonly db: string) {} }
        export = { label: () => path.posix.join(seen[0], new Service('pg')['db']) };`,
    };
    expect(await resultOf({ ...files, ...importing('../src/service.cts') })).toBe('db0/pg');
  });

  test('are the standard ones where the tsconfig does not ask for others', async () => {
    const files = {
      'tsconfig.json': tsconfig({ target: 'ESNext' }),
      'src/item.ts': `const named = (_, { name }) => ({ init: (value) => value + name });
        const kept = (type, { kind }) => void (type.kind = kind);
        export @kept class Item { @named accessor code = 'the '; }
        export const label = () => new Item().code + ' of a ' + Item.kind;`,
    };
    expect(await resultOf({ ...files, ...importing('../src/item') })).toBe('the code of a class');
  });

  test.each([
    [{ 'src/item.ts': '@a class A {\n\n b = ; }' }, /^src\/item\.ts:3: Expression expected/],
    [
      { 'src/item.ts': '@a class A {}', 'tsconfig.json': '{ "extends": "gone" }' },
      /tsconfig\.json.*'gone' not found/,
    ],
  ])('a fault names its cause (%#)', async (files, expected) => {
    expect(await failureOf({ ...files, ...importing('../src/item') })).toMatch(expected);
  });
});

describe('CommonJS', () => {
  const head = "const { t, twin } = require('twinsync');";

  test('mappings may export in any of its ways', async () => {
    const specs = await load({
      'package.json': '{ "type": "module" }',
      'mappings/a.cjs': `${head} module.exports = ${declare('A', "t.ref(() => require('./b.cjs').B, 'B')")};`,
      'mappings/b.cjs': `#!/usr/bin/env node\n${head} exports.B = twin('B', { source: 'S', key: ['v'], fields: { v: t.int('V') } });`,
      'mappings/c.cts': `${head} const c: unknown = ${declare('C')}; module.exports = [c];`,
      'mappings/d.cts': `import { t, twin } from 'twinsync'; export = ${declare('D')};`,
      'mappings/e.cts': `import { t, twin } from 'twinsync'; export const E = ${declare('E')};`,
      'mappings/f.cjs': 'module.exports = null;',
      'mappings/types.d.cts': 'throw 1',
      'mappings/a.test.cjs': 'throw 1',
    });
    expect(specs.map(({ name }) => name).sort()).toEqual(['A', 'B', 'C', 'D', 'E']);
  });

  test('runs as it would in Node', async () => {
    const files = {
      'src/map.cjs': "module.exports = new Map([['a', 'plain']]);",
      'src/strict.cjs': "/* Ours */\n'use strict';\nmodule.exports = (function () { return this; })();",
      'src/codes.js': `let code; try { require('optional'); } catch (error) { code = error.code; }
        const mode = (function () { return this ? 'sloppy' : 'strict'; })();
        exports.label = () => [require('./map.cjs').get('a'), mode, typeof require('./strict.cjs'), code].join();`,
    };
    expect(await resultOf({ ...files, ...importing('../src/codes') })).toBe(
      'plain,sloppy,undefined,MODULE_NOT_FOUND',
    );
  });

  test('as bundlers write it sees which modules have no default export', async () => {
    const bundled = `const wrap = (m) => (m.__esModule ? { ...m } : { default: m });
      exports.label = () => wrap(require('node:path')).default.posix.sep;`;
    expect(await resultOf({ ...importing('../bundle.cjs'), 'bundle.cjs': bundled })).toBe('/');
  });

  test('in a package runs once in a process, though it looks like an ES module', async () => {
    const root = project({
      'a.ts': "export { instance } from 'minified';",
      'node_modules/minified/index.js': 'exports.instance = {}; exports.hint = `;import { a } from "b"`;',
    });
    const [first, second] = [await importFile(join(root, 'a.ts')), await importFile(join(root, 'a.ts'))];
    expect(second.instance).toBe(first.instance);
  });

  test('a syntax error names its line', async () => {
    expect(await failureOf({ 'mappings/a.cjs': '\nconst x = {;' })).toMatch(
      /^mappings\/a\.cjs:2: Unexpected/,
    );
  });
});

describe.each([
  ['codes.ts', (rate) => `const RATE = ${rate}; export const label = (v: string) => v + RATE;`],
  ['codes.mjs', (rate) => `const RATE = ${rate}; export const label = (v) => v + RATE;`],
  ['codes.cjs', (rate) => `const RATE = ${rate}; module.exports = { label: (v) => v + RATE };`],
  ['codes.cts', (rate) => `const RATE = ${rate}; export = { label: (v: string) => v + RATE };`],
  [
    'entity.ts',
    (rate) => `const Entity = (type) => type;
      @Entity class Item { static RATE = ${rate}; static label(v: string) { return v + Item.RATE; } }
      export const label = (v: string) => Item.label(v);`,
  ],
])('a helper in %s', (name, code) => {
  const paths = { '@/*': ['./src/*'] };
  const files = (text) => ({
    'tsconfig.json': tsconfig({ paths, experimentalDecorators: true }),
    [`src/${name}`]: text,
    ...mapping(`import { label } from '@/${name}';`, '(v) => label(v)'),
  });

  test('counts for the fingerprint, wherever the project lies', async () => {
    const fingerprint = async (text) => (await load(files(text)))[0].fingerprint;
    const first = await fingerprint(code(1));
    expect(await fingerprint(`// A note\n${code(1)}`)).toBe(first);
    expect(await fingerprint(code(2))).not.toBe(first);
  });

  test('runs once, however it is reached', async () => {
    const counted = `${code(1)}\nrequire('./runs.cjs').push(1);`;
    const reached = {
      ...files(counted),
      'src/runs.cjs': 'module.exports = [];',
      'mappings/b.cjs': `require('../src/${name}'); require('@/${name}');`,
      'mappings/c.mjs': `import '@/${name}'; await import('../src/${name}');`,
      'mappings/z.cjs': "throw new Error('Runs: ' + require('@/runs.cjs').length);",
    };
    expect(await failureOf(reached)).toMatch(/Runs: 1\./);
  });
});
