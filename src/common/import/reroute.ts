import { isBuiltin } from 'node:module';
import { isAbsolute } from 'node:path';
import { fileURLToPath } from 'node:url';
import { types } from 'node:util';
import type { Jiti, NodeModule } from 'jiti';
import { Aliases } from './aliases.js';
import { IN_PACKAGE } from './compile.js';
import type { Tsconfigs } from './tsconfig.js';

// By itself, jiti knows one tsconfig for all files, and leaves some JavaScript to Node, which would run it a second
// time and without the running twinsync. So the project's own files are found and run here, and packages by jiti.

/** How one file imports others. */
interface Imports {
  readonly require: Jiti;
  readonly jitiImport: (id: string) => Promise<unknown>;
}

export interface Importing extends Imports {
  readonly file: string;
  readonly isCommonJs: boolean;
}

/** Runs each of the project's files once. In an import cycle, a file that is still running gives its exports so far. */
export interface Runner {
  readonly virtualModules: object;
  readonly tsconfigs: Tsconfigs;
  require(file: string): NodeModule;
  import(file: string): Promise<NodeModule>;
}

const isOwnCode = (file: string): boolean => /\.(?:[cm]?[jt]s|tsx)$/.test(file) && !IN_PACKAGE.test(file);

/** jiti's view of a module always has `__esModule`, so bundled CommonJS would look in it for a default export. */
function asNodeShowsIt(view: unknown): unknown {
  if (!types.isProxy(view) || Object.hasOwn(view as object, '__esModule')) return view;
  return new Proxy(view as object, {
    get: (module, name): unknown => (name === '__esModule' ? undefined : Reflect.get(module, name)),
  });
}

export function reroute({ require, jitiImport, file, isCommonJs }: Importing, runner: Runner): Imports {
  const requirePackage = (id: string): unknown => (isCommonJs ? asNodeShowsIt(require(id)) : require(id));
  if (IN_PACKAGE.test(file)) return { require: Object.assign(requirePackage, require), jitiImport };
  const find = (id: string): string | undefined => require.resolve(id, { try: true } as object);
  const aliases = new Aliases(file, runner.tsconfigs, find);

  /** The file that an import means. Undefined for a package. */
  function locate(id: string): string | undefined {
    if (isBuiltin(id) || id.startsWith('data:') || Object.hasOwn(runner.virtualModules, id)) return undefined;
    if (id.startsWith('file:')) return require.resolve(fileURLToPath(id));
    if (/^\.\.?(?:$|[\\/])/.test(id) || isAbsolute(id)) return require.resolve(id);
    const aliased = aliases.follow(id);
    if (aliased !== undefined) return aliased;
    try {
      const found = require.resolve(id);
      return id.startsWith('#') ? found : undefined;
    } catch (thrown) {
      throw (thrown as NodeJS.ErrnoException).code === 'MODULE_NOT_FOUND' ? aliases.explain(id) : thrown;
    }
  }

  function requireOnce(id: string): unknown {
    const path = locate(id);
    if (path === undefined || !isOwnCode(path)) return requirePackage(path ?? id);
    const module = runner.require(path);
    return isCommonJs ? module.exports : exportsOf(module);
  }

  async function importOnce(id: string): Promise<unknown> {
    const path = locate(id);
    return path !== undefined && isOwnCode(path)
      ? exportsOf(await runner.import(path))
      : jitiImport(path ?? id);
  }

  // jiti's proxy caches each export on first read. In an import cycle, decorator metadata reads a class before it
  // exists, so a module that is still loading gets a proxy with no cache.
  const exportsOf = (module: NodeModule): unknown =>
    module.loaded ? require(module.filename) : new Proxy(module.exports as object, {});

  const resolve = (id: string, options?: object): string =>
    options ? require.resolve(id, options) : (locate(id) ?? require.resolve(id));
  return {
    require: Object.assign(requireOnce, require, { resolve: Object.assign(resolve, require.resolve) }),
    jitiImport: importOnce,
  };
}
