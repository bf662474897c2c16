import { execFileSync } from 'node:child_process';
import { Session } from 'node:inspector';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';
import { describe, expect, test, vi } from 'vitest';
import { z } from 'zod';
import { t, twin } from '../../src/model/index.js';
import { loadMappings } from '../../src/model/load.js';
import { specsOf } from '../../src/model/register.js';
import { bound, folderWith } from './support.js';

const HEAD = "import { t, twin } from 'twinsync'; import { z } from 'zod';";

/** A mapping in which `§` marks the place of an edit. */
function filesOf({ code = '', map = 'f', field = `t.int('V').map(${map})`, more = '', files = {} }, edit) {
  const main = `${HEAD}\n${code}
    export const T = twin('T', { source: 'S', key: [], fields: { v: ${field} }, ${more} });`;
  const all = Object.entries({ 'main.ts': main, ...files });
  return Object.fromEntries(all.map(([name, text]) => [name, text.replaceAll('§', edit)]));
}

/** Each load is from another directory. */
const load = async (mapping, edit) => (await loadMappings(folderWith(filesOf(mapping, edit))))[0];
const hashesOf = async (mapping, ...edits) => {
  const hashes = [];
  for (const edit of edits) hashes.push((await load(mapping, edit)).fingerprint);
  return hashes;
};
const using = (code, result) => ({ code, map: `(v) => ${result}` });
const importing = (names, result, files) => ({ ...using(`import ${names};`, result), files });
const checking = (check) => ({ code: 'const MOST = §;', field: `t.int('V').check(z.number().${check})` });
const hashOf = (map) =>
  specsOf([twin('T', { source: 'S', key: [], fields: { v: t.int('V').map(map) } })])[0].fingerprint;

describe('in files', () => {
  test.each(
    Object.entries({
      'a constant': using('const RATE = §;', 'v * RATE'),
      'a let that is never assigned': using('let rate = §;', 'v * rate'),
      'a helper of a helper': using('const a = (v) => b(v); function b(v) { return v + §; }', 'a(v)'),
      'helpers that call each other': using('const a = (v) => v && b(v - §), b = (v) => a(v);', 'b(v)'),
      'an object': using('const BY = { a: { b: § } };', 'BY[v].b'),
      'an array': using('const BY = [0, §];', 'BY.at(v)'),
      'a Map': using('const BY = new Map([[1, §]]);', 'BY.get(v)'),
      'a Set': using('const IN = new Set([§]);', 'Number(IN.has(v))'),
      'a RegExp': using('const IS = /§/g;', 'Number(IS.test(v))'),
      'a Date': using("const CUT = new Date('2020-01-0§');", 'v + CUT.getDay()'),
      bytes: using('const KEY = Buffer.from([§]);', 'v ^ KEY[0]'),
      'an enum': using('enum E { A = § }', 'E.A'),
      'a Map filled in a loop': using(
        'const BY = new Map(); for (const n of [§]) BY.set(n, 0);',
        'BY.get(v)',
      ),
      'a Map filled by forEach': using(
        'const BY = new Map(); [§].forEach((n) => BY.set(n, 0));',
        'BY.get(v)',
      ),
      'a Map filled by a helper': using(
        'const BY = new Map(), put = (n) => BY.set(n, 0); put(§);',
        'BY.get(v)',
      ),
      'a member beside a counter': using('const S = { rate: §, hits: 0 };', '(S.hits++, v * S.rate)'),
      'a member beside the time': using('const S = { rate: §, at: Date.now() };', 'v * S.rate'),
      'a member read through this': using('const o = { n: §, of(v) { return v * this.n; } };', 'o.of(v)'),
      'a helper named like a write': using('const money = { add: (v) => v + § };', 'money.add(v)'),
      'the code of a getter': using('const o = { get n() { return §; } };', 'o.n'),
      'a method': using('class C { of(v) { return v * §; } } const c = new C();', 'c.of(v)'),
      'a base class': using(
        'const N = §; class B { of() { return N; } } class C extends B {}',
        'new C().of()',
      ),
      'a static member': using('class C { static N = §; }', 'C.N'),
      'the function behind a cache': {
        code: `const memo = (of, seen = new Map()) => (v) => seen.get(v) ?? seen.set(v, of(v)).get(v);
          const f = memo((v) => v * §);`,
      },
      'a bound argument': { code: 'const f = ((n, v) => n * v).bind(null, §);' },
      'the parameter of a factory': {
        code: "const scaled = (rate) => t.int('V').map((v) => v * rate);",
        field: 'scaled(§)',
      },
      'a shadowing parameter': { code: 'const n = 0, make = (n) => (v) => v * n, f = make(§);' },
      'a constant after an await': using('const RATE = await Promise.resolve(§);', 'v * RATE'),
      'an import': importing("{ N } from './a.js'", 'N', { 'a.ts': 'export const N: number = §;' }),
      'a default import': importing("of from './a.mjs'", 'of(v)', {
        'a.mjs': 'const N = §; export default (v) => v * N;',
      }),
      'a CommonJS import': importing("a from './a.cjs'", 'a.N', { 'a.cjs': 'exports.N = §;' }),
      JSON: importing("by from './a.json'", 'by[v]', { 'a.json': '{ "1": § }' }),
      'a re-export': importing("{ of } from './a'", 'of(v)', {
        'a.ts': "export * from './b';",
        'b.ts': "export { add as of } from './c';",
        'c.ts': 'export const add = (v) => v + §;',
      }),
      'a file that is read': {
        ...using(
          "import { readFileSync } from 'node:fs'; const N = readFileSync(import.meta.dirname + '/n', 'utf8');",
          'Number(N)',
        ),
        files: { n: '§' },
      },
      't.computed': { code: 'const N = §;', field: "t.computed({ a: t.int('V') }, ({ a }) => a * N)" },
      'a filter': { code: 'const N = §;', field: "t.int('V')", more: 'filter: (row) => row.v > N' },
      refine: checking('refine((v) => v < MOST)'),
      superRefine: checking("superRefine((v, context) => { if (v > MOST) context.addIssue('no'); })"),
      check: checking('check(({ value, issues }) => { if (value > MOST) issues.push({}); })'),
      'a schema that a function uses': using('const S = z.number().max(§);', 'S.parse(v)'),
      "the code of a package's field": {
        code: "import { f } from 'kit';",
        files: { 'node_modules/kit/index.js': 'exports.f = (v) => Math.abs(v) + §;' },
      },
    }),
  )('%s counts', async (_, mapping) => {
    const [first, again, edited] = await hashesOf(mapping, '1', '1', '2');
    expect(again).toBe(first);
    expect(edited).not.toBe(first);
  });

  test.each(
    Object.entries({
      'another constant': using('const A = 1, B = §; export const b = () => B;', 'A'),
      'another member': using('const S = { a: 1, b: § };', 'S?.a'),
      'a shadowed constant': using('const n = §; export const b = () => n;', '[v].map((n) => n)[0]'),
      'another export': importing("* as a from './a'", 'a.A', { 'a.ts': 'export const A = 1, B = §;' }),
      'another member of JSON': importing("a from './a.json'", 'a.x', { 'a.json': '{ "x": 1, "y": § }' }),
      'comments and types': using('const of = (v: § | number) => /* § */ v;', 'of(v)'),
      'a counter': using('let seen = §;', '(seen++, v)'),
      'a variable that is set elsewhere': using('let on = §; export const set = (to) => (on = to);', 'on'),
      'a cache in a Map': using('const seen = new Map([[§, 0]]);', '(seen.set(v, v), v)'),
      'a cache in an object': using('const seen = { §: 0 };', '(seen[v] ??= v)'),
      "an object's own state": using('const log = { all: [§], add(v) { this.all.push(v); } };', 'log.add(v)'),
      'the fields of an instance': using(
        'class C { constructor(n) { this.n = n; } } const c = new C(§);',
        'c.n',
      ),
      'the time of loading': using('const AT = new Date(), DAY = AT.getTime() % 1e6;', 'AT && DAY'),
      'an imported time of loading': importing("{ AT } from './a'", 'AT', {
        'a.ts': 'export const AT = Date.now();',
      }),
      chance: using("import { randomUUID } from 'node:crypto'; const RUN = randomUUID();", 'RUN.length'),
      'the path of the mapping': using(
        "const DIR = import.meta.dirname, FILE = DIR + '/a';",
        'FILE + __dirname',
      ),
      'the inside of a package': importing("{ of } from 'kit'", 'of(v)', {
        'node_modules/kit/index.js': 'const N = §; exports.of = (v) => v * N + §;',
      }),
    }),
  )('%s does not count', async (_, mapping) => {
    const [first, edited] = await hashesOf(mapping, '1', '2');
    expect(edited).toBe(first);
  });
});

describe('in a program', () => {
  test('the parameter of a factory counts', () => {
    const scaled = (rate) => (v) => v * rate;
    expect(hashOf(scaled(2))).toBe(hashOf(scaled(2)));
    expect(hashOf(scaled(3))).not.toBe(hashOf(scaled(2)));
  });

  test('running its functions does not change it', () => {
    const remember = (store, v) => store.set(v, v);
    function make() {
      const hidden = new Map();
      let trip = () => {};
      let calls = 0;
      return { map: (v) => (trip(++calls), remember(hidden, v), v), arm: (next) => (trip = next), hidden };
    }
    const { map, arm, hidden } = make();
    const T = twin('T', { source: 'S', key: [], fields: { v: t.int('V').map(map) } });
    const [before] = specsOf([T]);
    arm(() => 'armed');
    bound(before.outputs[0].fields[0], { V: 'int' })(7);
    expect(hidden.size).toBe(1);
    expect(specsOf([T])[0].fingerprint).toBe(before.fingerprint);

    const armedFirst = make();
    armedFirst.arm(() => 'armed');
    expect(hashOf(armedFirst.map)).toBe(before.fingerprint);
  });

  test('no getter and no trap of a proxy is run', () => {
    const ran = vi.fn();
    const object = Object.defineProperty({}, 'n', { get: ran, enumerable: true });
    const proxy = new Proxy({ n: 1 }, new Proxy({}, { get: ran }));
    hashOf((v) => [object.n, object[v], proxy.n, proxy[v]]);
    expect(ran).not.toHaveBeenCalled();
  });

  test('it reaches the far end of deep and cyclic data, and stops in endless data', () => {
    function ring(last) {
      const nodes = Array.from({ length: 20_000 }, () => ({ n: 0 }));
      nodes.forEach((node, at) => Object.assign(node, { next: nodes[at + 1], back: nodes.at(at - 1) }));
      nodes.at(-1).n = last;
      const [first] = nodes;
      return (v) => first[v];
    }
    expect(hashOf(ring(1))).not.toBe(hashOf(ring(2)));

    function endless() {
      const sparse = new Array(2 ** 31);
      const tree = () => z.object(Object.defineProperty({}, 'child', { get: tree, enumerable: true }));
      const schema = tree();
      return (v) => sparse[v] ?? schema.parse(v);
    }
    expect(hashOf(endless())).toBe(hashOf(endless()));
  });

  test('a value that cannot be read does not stop the mapping, and the code still counts', () => {
    const loading = Object.defineProperty({ __esModule: true }, 'n', { get: () => JSON.parse('') });
    expect(hashOf((v) => v + loading.n)).not.toBe(hashOf((v) => v - loading.n));
  });

  test('it does not depend on which of two helpers was seen first', () => {
    function pair() {
      const even = (v) => v === 0 || odd(v - 1);
      const odd = (v) => v !== 0 && even(v - 1);
      return [even, odd];
    }
    expect(pair().map(hashOf)).toEqual(pair().reverse().map(hashOf).reverse());
  });

  test('without the inspector, only the code counts', () => {
    vi.spyOn(Session.prototype, 'connect').mockImplementation(() => {
      throw new Error('Inspector is not available');
    });
    const scaled = (rate) => (v) => v * rate;
    const shifted = (rate) => (v) => v + rate;
    expect(hashOf(scaled(3))).toBe(hashOf(scaled(2)));
    expect(hashOf(shifted(2))).not.toBe(hashOf(scaled(2)));
  });

  test('the inspector is opened only for a function that needs it', () => {
    const connect = vi.spyOn(Session.prototype, 'connect');
    const fields = { a: t.text('A').check(z.email().max(9)), b: t.int('B').map((v) => v + 1) };
    specsOf([twin('T', { source: 'S', key: [], fields })]);
    expect(connect).not.toHaveBeenCalled();
    hashOf((v) => fields[v]);
    expect(connect).toHaveBeenCalledOnce();
  });

  test("modules that Node itself loads give the same in each process, and their imports' edits count", async () => {
    const contents = "export { t, twin } from './index.js'; export { specsOf } from './register.js';";
    const { outputFiles } = await build({
      stdin: { contents, resolveDir: fileURLToPath(new URL('../../src/model', import.meta.url)) },
      ...{ bundle: true, format: 'esm', platform: 'node', write: false },
    });
    function run(rate) {
      const root = folderWith({
        'model.mjs': outputFiles[0].text,
        'rates.mjs': `export const RATE = ${rate};`,
        'all.mjs': "export * from './rates.mjs';",
        'main.mjs': `import path from 'node:path'; import { RATE } from './all.mjs';
          import { specsOf, t, twin } from './model.mjs';
          const pid = process.pid, here = new URL(import.meta.url).pathname;
          const fields = { v: t.int('V').map((v) => (console.log(pid, path.basename(here)), v * RATE)) };
          console.log(specsOf([twin('T', { source: 'S', key: [], fields })])[0].fingerprint);`,
      });
      return execFileSync(process.execPath, [join(root, 'main.mjs')], { encoding: 'utf8' });
    }
    const first = run(1);
    expect(run(1)).toBe(first);
    expect(run(2)).not.toBe(first);
  });
});
