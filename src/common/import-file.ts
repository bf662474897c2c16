import { realpathSync } from 'node:fs';
import { extname } from 'node:path';
import { createJiti, type ModuleCache, type NodeModule } from 'jiti';
import * as zod from 'zod';
import { cached, type Transform } from './import/cache.js';
import { compile, REROUTE } from './import/compile.js';
import { reroute, type Importing, type Runner } from './import/reroute.js';
import { Tsconfigs } from './import/tsconfig.js';
import { required } from './required.js';

type Exports = Record<string, unknown>;
type Importer = (path: string) => Promise<Exports>;

const OPTIONS = { fsCache: false, moduleCache: false, tryNative: false, interopDefault: true };

/**
 * Runs a TypeScript or JavaScript file afresh, with no build step, and gives its exports. In it, `twinsync` and
 * `zod` are the running copies. What the file throws is passed on as it is. No compiled copy is kept, since
 * the file may hold passwords.
 */
export async function importFile(path: string): Promise<Exports> {
  return (await createImporter({ keepsCompiled: false }))(path);
}

/** Like `importFile`, for files that import each other: each runs once. Import one file at a time. */
export async function createImporter({ keepsCompiled = true } = {}): Promise<Importer> {
  const index = new URL(`../index${extname(new URL(import.meta.url).pathname)}`, import.meta.url);
  const twinsync: unknown = await import(index.href);
  const virtualModules = {
    twinsync,
    zod,
    'zod/v4': zod,
    [REROUTE]: (importing: Importing) => reroute(importing, runner),
  };
  const tsconfigs = new Tsconfigs();
  const compiler = createJiti(import.meta.url, OPTIONS);
  const afresh: Transform = (file) => compiler.transform(file);
  const transform = keepsCompiled ? cached(afresh) : afresh;
  const jiti = createJiti(import.meta.url, {
    ...OPTIONS,
    virtualModules,
    transform: (file) => ({ code: compile(file, transform, tsconfigs) }),
  });
  const cache: ModuleCache = {};
  // The source is empty because `compile` reads the file itself.
  const run = (filename: string, async: boolean): unknown =>
    jiti.evalModule('', { filename, cache, async, forceTranspile: true });

  /** Returns a function that removes a failed file, and its half-loaded imports, from the module cache. */
  function undoer(): () => void {
    const earlier = Object.keys(cache).length;
    return () => {
      for (const [name, { loaded }] of Object.entries(cache).slice(earlier)) if (!loaded) delete cache[name];
    };
  }

  function requireOnce(file: string): NodeModule {
    if (cache[file]) return cache[file];
    const undo = undoer();
    try {
      run(file, false);
      return required<NodeModule>(cache[file], file);
    } catch (thrown) {
      undo();
      throw thrown;
    }
  }

  async function importOnce(file: string): Promise<NodeModule> {
    try {
      // Only in synchronous mode does jiti give the running twinsync to packages that the file imports.
      return requireOnce(file);
    } catch (thrown) {
      if (!mayBeTopLevelAwait(thrown)) throw thrown;
    }
    const undo = undoer();
    try {
      await run(file, true);
      return required(cache[file], file);
    } catch (thrown) {
      undo();
      throw thrown;
    }
  }

  const runner: Runner = { virtualModules, tsconfigs, require: requireOnce, import: importOnce };
  // Spelled as jiti spells the files that it finds, or a file would run twice.
  return async (path) => namedExports(await importOnce(jiti.resolve(realpathSync(path))));
}

function mayBeTopLevelAwait(thrown: unknown): boolean {
  return (
    thrown instanceof Error && (thrown.name === 'SyntaxError' || thrown.message === 'await is not defined')
  );
}

/** As in Node, what CommonJS puts in `module.exports` is the default export. */
function namedExports(module: NodeModule): Exports {
  const exports = Object(module.exports) as Exports;
  if (exports.__esModule || Reflect.ownKeys(exports).length === 0) return exports;
  return { default: exports, ...exports };
}
