import { existsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import type TypeScript from 'typescript';
import { shortPath } from '../short-path.js';
import { ImportError } from './import-error.js';
import { lineOf, textOf, typescript } from './typescript.js';

export interface Tsconfig {
  readonly path: string;
  readonly options: TypeScript.CompilerOptions;
  /**
   * Why part of the tsconfig could not be read. It is reported only if something then fails, because the package that a
   * tsconfig extends is often not installed in production.
   */
  readonly fault: ImportError | undefined;
}

const FILE_NAMES = ['tsconfig.json', 'jsconfig.json'];

/**
 * TypeScript's codes for a file that is unreadable, not an object, not found or circular. Unknown options are allowed.
 */
const FAULTS = new Set([5083, 5092, 6053, 18000]);
const isSyntaxError = ({ code }: TypeScript.Diagnostic): boolean => code < 2000;

export function nearestTsconfig(file: string): string | undefined {
  const folder = dirname(file);
  if (folder === file) return undefined;
  return FILE_NAMES.map((name) => join(folder, name)).find(existsSync) ?? nearestTsconfig(folder);
}

/** Finds the settings that an editor would apply to a file, and reads each tsconfig once. */
export class Tsconfigs {
  private readonly parsed = new Map<string, TypeScript.ParsedCommandLine>();

  of(file: string): Tsconfig | undefined {
    const nearest = nearestTsconfig(file);
    if (nearest === undefined) return undefined;
    const path = this.ownerOf(file, nearest);
    const parsed = this.parse(path);
    return { path, options: parsed.options, fault: faultIn(parsed, path) };
  }

  /**
   * Finds the tsconfig that governs a file. Vite and Nx write one that only refers to others, and it may be that none
   * of those includes the mappings.
   */
  private ownerOf(file: string, nearest: string): string {
    const referenced = (this.parse(nearest).projectReferences ?? [])
      .map((reference) => typescript().resolveProjectReferencePath(reference))
      .filter(existsSync);
    if (referenced.length === 0) return nearest;
    const all = [nearest, ...referenced];
    const hasAliases = (path: string): boolean => {
      const { paths, baseUrl } = this.parse(path).options;
      return paths !== undefined || baseUrl !== undefined;
    };
    const includesFile = (path: string): boolean => this.parse(path, true).fileNames.includes(file);
    return all.find(includesFile) ?? all.find(hasAliases) ?? nearest;
  }

  /** Listing the files walks the whole project, so it is done only on demand. */
  private parse(path: string, listsFiles = false): TypeScript.ParsedCommandLine {
    const key = `${listsFiles} ${path}`;
    const known = this.parsed.get(key);
    if (known) return known;
    const ts = typescript();
    const host = listsFiles ? ts.sys : { ...ts.sys, readDirectory: () => [] };
    const json = ts.readJsonConfigFile(path, (name) => ts.sys.readFile(name));
    const parsed = ts.parseJsonSourceFileConfigFileContent(json, host, dirname(path), undefined, path);
    this.parsed.set(key, parsed);
    return parsed;
  }
}

function faultIn(parsed: TypeScript.ParsedCommandLine, path: string): ImportError | undefined {
  const fault = typescript()
    .getConfigFileParsingDiagnostics(parsed)
    .find((each) => isSyntaxError(each) || FAULTS.has(each.code));
  if (!fault) return undefined;
  const place = [shortPath(fault.file?.fileName ?? path), lineOf(fault)].filter(Boolean).join(':');
  return new ImportError(
    `${place} cannot be used: ${textOf(fault)}`,
    'Correct that file, and see that all that it extends is installed.',
  );
}
