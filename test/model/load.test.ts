import { readdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { loadMappings } from '../../src/model/load.js';
import { folderWith } from './support.js';

const HEAD = "import { t, twin } from 'twinsync';\n";
const declare = (name, more = '') =>
  `twin('${name}', { source: 'S', key: ['id'], fields: { id: t.int('ID'), ${more} } })`;
const file = (name, more) => `${HEAD}export const ${name} = ${declare(name, more)};\n`;
const namesIn = async (root) => (await loadMappings(root)).map(({ name }) => name).sort();

async function failureOf(files) {
  const root = folderWith(files);
  const error = await loadMappings(root).catch((thrown) => thrown);
  expect(error).toMatchObject({ name: 'TwinsyncError', code: 'MAPPING_INVALID' });
  return `${error.message} ${error.remedy}`.replaceAll(`${root}/`, '');
}

test('finds each twin once, however it is exported', async () => {
  const root = folderWith({
    'a.ts': `import { B } from './deep/b.mjs';\n${file('A', "b: t.ref(() => B, 'B')")}`,
    'deep/b.mjs': `import { A } from '../a.js';\n${file('B', "a: t.ref(() => A, 'A')")}`,
    'c.mts': `${HEAD}export default [{ c: ${declare('C')} }, 1, null];`,
    'd.js': `${HEAD}const E = ${declare('E')}, Unused = ${declare('Unused')};
      export default ${declare('D', "e: t.ref(() => E, 'E')")};`,
    '0-index.ts': "export * from './a'; export * as all from './c.mts';",
    'a.test.ts': 'throw 1',
    'types.d.ts': 'throw 1',
    'node_modules/x/index.js': 'throw 1',
    '.hidden/x.ts': 'throw 1',
    'notes.md': '#',
  });
  const before = readdirSync(root, { recursive: true });
  const specs = await loadMappings(root);
  expect(specs.map(({ name }) => name).sort()).toEqual(['A', 'B', 'C', 'D', 'E']);
  expect(specs.find(({ name }) => name === 'A').file).toBe(join(root, 'a.ts'));
  expect(readdirSync(root, { recursive: true })).toEqual(before);
});

test('follows links, and sees edits on the next load', async () => {
  const root = folderWith({ '..data/a.ts': file('A') });
  symlinkSync('..data/a.ts', join(root, 'a.ts'));
  symlinkSync('.', join(root, 'loop'));
  expect(await namesIn(root)).toEqual(['A']);
  writeFileSync(join(root, 'a.ts'), file('B'));
  expect(await namesIn(root)).toEqual(['B']);
});

test('a twin from a package can be extended', async () => {
  const root = folderWith({
    'node_modules/erp/package.json': '{ "type": "module", "exports": "./index.js" }',
    'node_modules/erp/index.js': `${file('A')}export const B = ${declare('B', "a: t.ref(() => A, 'A')")};`,
    'mine.ts':
      "import { A } from 'erp'; export * from 'erp'; export const Mine = A.extend({ target: 'mine' });",
  });
  const specs = await loadMappings(root);
  expect(specs.map(({ outputs }) => outputs[0].table.name).sort()).toEqual(['b', 'mine']);
});

test('files from Windows tools behave like clean ones, fingerprint included', async () => {
  const load = async (encode) => {
    const root = folderWith({
      'a.ts': encode("export * from './b.js';\nexport * from './c.js';\n"),
      'b.ts': encode(
        `import { z } from 'zod';\n${file('B', "é: t.text('数').map((v: string) => `${v}\n`).check(z.email())")}`,
      ),
      'c.js': encode(file('C')),
    });
    return (await loadMappings(root)).map((spec) => [spec.fingerprint, spec.outputs[0].fields.at(-1).reads]);
  };
  const windows = (text) => `\uFEFF${text.replaceAll('\n', '\r\n')}`;
  const clean = await load((text) => text);
  expect(clean[0][1]).toEqual(['数']);
  expect(await load(windows)).toEqual(clean);
  expect(await load((text) => Buffer.from(windows(text), 'utf16le'))).toEqual(clean);
  expect(await load((text) => Buffer.from(windows(text), 'utf16le').swap16())).toEqual(clean);
});

test('files may await at their top level', async () => {
  const root = folderWith({
    'a.ts': file('A'),
    'b.ts': "export * from './a.js'; export * from './c.js';",
    'c.ts': `import { A } from './a.js';\n${file('C', "n: t.constant(await Promise.resolve(1)), a: t.ref(() => A, 'A')")}`,
    'd.mjs': "export * from './e.mjs'; export * from './a.js'; export * from './f.mjs'; await 1;",
    'f.mjs': `${file('F')}await 1;`,
    'node_modules/twinsync/index.js': 'exports.twin = () => ({}); exports.t = { int() {} };',
    'g.ts': "const { F } = await import('./f.mjs'); if (F.name !== 'F') throw new Error('another twinsync');",
    'e.mjs': `import { A } from './a.js';\n${file('E', "a: t.ref(() => A, 'A')")}`,
  });
  expect(await namesIn(root)).toEqual(['A', 'C', 'E', 'F']);
});

test.each([
  [{ 'a.ts': "export * from './b.js';", 'b.ts': `${HEAD}\nconst x = {;` }, /^b\.ts:3: Unexpected token/],
  [
    { 'a.ts': `${HEAD}\nexport const x = t.string('A');` },
    /^a\.ts:3: t\.string is not a function.*The fields are .*text/,
  ],
  [{ 'a.ts': "\nimport './gone.js';" }, /^a\.ts:2: Cannot find module '\.\/gone\.js'/],
  [{ 'a.ts': "throw 'no';" }, /^a\.ts: no/],
  [{ 'a.ts': "export * from './b.js';", 'b.ts': file('B', "n: t.int('N').trim()") }, /^b\.ts:2: B\.n: /],
  [{ 'a.ts': file('A', "b: t.ref(() => B, 'B')") }, /^a\.ts:2: A\.b: .*B is not defined/],
  [{ 'a.ts': file('A'), 'b.ts': file('A') }, /^b\.ts:2: A: another twin .* in a\.ts:2/],
  [{}, /twinsync init/],
  [{ 'a.ts': `${HEAD}const A = ${declare('A')};` }, /^a\.ts:2: A is not exported.*export const/],
  [{ 'a.ts': `${HEAD}t.text('A').nulable();` }, /^a\.ts:2: .*Did you mean "nullable"/],
  [{ 'a.ts': `${HEAD}t.txt('A');` }, /^a\.ts:2: .*Did you mean "text"/],
  [{ 'a.ts': `${HEAD}t.text('A').optional();` }, /^a\.ts:2: .*The modifiers are .*nullable/],
  [{ 'a.ts': `${HEAD}surrogateId();` }, /^a\.ts:2: .*import \{ surrogateId \} from 'twinsync'/],
  [{ 'a.ts': `${HEAD}export const A = twin({ source: 'A' });` }, /^a\.ts:2: .*Give the name first/],
])('a broken mapping is one line that names its place (%#)', async (files, expected) => {
  const fault = await failureOf(files);
  expect(fault).toMatch(expected);
  expect(fault).not.toContain('\n');
});

test('a twin that is neither exported, referred to nor extended is warned of', async () => {
  const root = folderWith({
    'a.ts': `${HEAD}const Base = ${declare('Base')};
      const Parent = ${declare('Parent')};
      const Forgotten = ${declare('Forgotten')};
      export const A = Base.extend({ fields: { parentId: t.ref(() => Parent, 'P') } });`,
  });
  const warnings = [];
  await loadMappings(root, undefined, { warn: (_, message) => warnings.push(message) });
  expect(warnings).toEqual([expect.stringMatching(/a\.ts:4: Forgotten is not exported/)]);
});

test('a missing directory says what to run', async () => {
  await expect(loadMappings(join(folderWith({}), 'mappings'))).rejects.toMatchObject({
    code: 'MAPPING_INVALID',
    remedy: expect.stringContaining('twinsync init'),
  });
});
