import { dirname, resolve } from 'node:path';
import { shortPath } from '../short-path.js';
import { readTextFile } from '../text-file.js';
import { ImportError } from './import-error.js';
import { nearestTsconfig, type Tsconfig, type Tsconfigs } from './tsconfig.js';

/** The file that a path stands for, with or without its extension. */
type Find = (path: string) => string | undefined;

const MAY_HAVE_ALIASES = /paths|baseUrl|extends|references/;
const TYPES_ONLY = /\.d\.[cm]?ts$/;

/** Follows `paths` and `baseUrl` for one file's imports. As in TypeScript, they come before packages. */
export class Aliases {
  constructor(
    private readonly importer: string,
    private readonly tsconfigs: Tsconfigs,
    private readonly find: Find,
  ) {}

  follow(id: string): string | undefined {
    const tsconfig = this.tsconfig();
    if (!tsconfig) return undefined;
    const { baseUrl } = tsconfig.options;
    for (const path of placesByPaths(id, tsconfig) ?? (baseUrl ? [resolve(baseUrl, id)] : [])) {
      const file = this.find(path);
      // Node would take config.json for the package `config`, and TypeScript would not.
      if (file && !TYPES_ONLY.test(file) && (/\.[cm]?[jt]sx?$/.test(file) || /\.\w+$/.test(path)))
        return file;
    }
    return undefined;
  }

  /** Builds the error for an import that is neither an installed package nor a working alias. */
  explain(id: string): ImportError {
    const missing = `Cannot find module '${id}' from ${shortPath(this.importer)}`;
    const tsconfig = this.tsconfigs.of(this.importer);
    if (!tsconfig) {
      const remedy =
        'Install that package. If it is an alias, put your tsconfig.json in a folder above the file.';
      return new ImportError(missing, remedy);
    }
    if (tsconfig.fault)
      return new ImportError(`${missing}, and ${tsconfig.fault.message}`, tsconfig.fault.remedy);
    const name = shortPath(tsconfig.path);
    const places = placesByPaths(id, tsconfig) ?? [];
    if (places.length === 0) {
      return new ImportError(
        missing,
        `Install that package. If it is an alias, add it to "paths" in ${name}.`,
      );
    }
    return new ImportError(
      `${missing}: ${name} leads it to ${places.map(shortPath).join(' or ')}, where there is no such file`,
      'Correct the import or "paths". If the file is generated, generate it first.',
    );
  }

  private tsconfig(): Tsconfig | undefined {
    const nearest = nearestTsconfig(this.importer);
    return nearest && MAY_HAVE_ALIASES.test(readTextFile(nearest))
      ? this.tsconfigs.of(this.importer)
      : undefined;
  }
}

/**
 * Lists the paths that `paths` maps an import to, or undefined if no pattern matches. A pattern without `*` wins, and
 * otherwise the one with the longest prefix.
 */
function placesByPaths(id: string, { path, options }: Tsconfig): string[] | undefined {
  const matches = Object.entries(options.paths ?? {}).flatMap(([pattern, targets]) => {
    const [before = '', after] = pattern.split('*');
    if (after === undefined) return id === pattern ? { rank: Infinity, targets, rest: '' } : [];
    const rest = id.slice(before.length, id.length - after.length);
    return before + rest + after === id ? { rank: before.length, targets, rest } : [];
  });
  const [best] = matches.sort((a, b) => b.rank - a.rank);
  if (!best) return undefined;
  // `pathsBasePath` is the folder of the file that declares them, which may be one that is extended.
  const base = options.baseUrl ?? (options.pathsBasePath as string | undefined) ?? dirname(path);
  const targets = [best.targets].flat().filter((target) => typeof target === 'string');
  return targets.map((target) => resolve(base, target.split('*').join(best.rest)));
}
