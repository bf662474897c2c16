import { readdirSync, realpathSync, statSync } from 'node:fs';
import { join, resolve, sep } from 'node:path';
import { fileURLToPath } from 'node:url';
import { messageOf, TwinsyncError } from '../common/errors.js';
import { createImporter } from '../common/import-file.js';
import { ImportError } from '../common/import/import-error.js';
import type { Logger } from '../common/log.js';
import { shortPath } from '../common/short-path.js';
import { placeLabel, placesIn } from './call-site.js';
import { isPlainObject, mixinIn, twinIn } from './definitions.js';
import { forgottenTwins, type MadeTwins, notingTwins } from './forgotten.js';
import { specsOf } from './register.js';
import { remedyFor } from './slips.js';
import type { TwinSpec } from './spec.js';
import type { AnyTwin } from './twin.js';

const MAPPING = /\.[cm]?[jt]s$/;
const NOT_A_MAPPING = /\.(?:d|test|spec|test-d)\.[cm]?[jt]s$|^\.|^(?:node_modules|__tests__)$/;
const OWN_CODE = fileURLToPath(new URL('..', import.meta.url));
const EXPORT_IT = 'Write `export const` before it.';
const RUN_INIT =
  'Run `twinsync init` to write mappings for your tables, or name their directory with --mappings.';

/** Runs every mapping file under a directory, and gives the twins that they export or refer to. */
export async function loadMappings(dir: string, hashSecret?: string, logger?: Logger): Promise<TwinSpec[]> {
  const root = findRoot(dir);
  const importFile = await createImporter();
  const seen = new Set<unknown>();
  const twins: AnyTwin[] = [];
  const made: MadeTwins = new Map();
  for (const file of mappingFiles(root, new Set())) {
    try {
      const exports = await notingTwins(made, () => importFile(file));
      twins.push(...Object.values(exports).flatMap((exported) => twinsIn(exported, seen)));
    } catch (thrown) {
      throw unloadable(root, file, thrown);
    }
  }
  const specs = twins.length > 0 ? specsOf(twins, hashSecret) : [];
  const names = specs.map(({ name }) => name);
  for (const { name, file, line } of forgottenTwins(made, names)) {
    if (!resolve(file).startsWith(root + sep)) continue;
    const message = `${placeLabel({ file, line })}: ${name} is not exported, so it is not synced.`;
    if (specs.length === 0) throw new TwinsyncError('MAPPING_INVALID', message, EXPORT_IT);
    logger?.warn({ remedy: EXPORT_IT }, message);
  }
  if (specs.length === 0)
    throw new TwinsyncError('MAPPING_INVALID', `No file in ${dir} exports a twin.`, RUN_INIT);
  return specs;
}

function findRoot(dir: string): string {
  try {
    if (statSync(dir).isDirectory()) return realpathSync(dir);
  } catch (thrown) {
    if ((thrown as NodeJS.ErrnoException).code === 'EACCES') throw unreadable(dir, thrown);
  }
  throw new TwinsyncError('MAPPING_INVALID', `There is no directory ${dir}.`, RUN_INIT);
}

/** Lists the mapping files in a fixed order. Symbolic links are followed, since Kubernetes mounts files that way. */
function mappingFiles(dir: string, visited: Set<string>): string[] {
  try {
    if (visited.has(realpathSync(dir))) return [];
    visited.add(realpathSync(dir));
    const names = readdirSync(dir).filter((name) => !NOT_A_MAPPING.test(name));
    return names.sort().flatMap((name) => {
      const path = join(dir, name);
      if (statSync(path, { throwIfNoEntry: false })?.isDirectory()) return mappingFiles(path, visited);
      return MAPPING.test(name) ? [path] : [];
    });
  } catch (thrown) {
    throw thrown instanceof TwinsyncError ? thrown : unreadable(dir, thrown);
  }
}

function twinsIn(exported: unknown, seen: Set<unknown>): AnyTwin[] {
  if (seen.has(exported) || mixinIn(exported)) return [];
  seen.add(exported);
  if (twinIn(exported)) return [exported as AnyTwin];
  if (!Array.isArray(exported) && !isPlainObject(exported)) return [];
  return Object.values(exported).flatMap((item) => twinsIn(item, seen));
}

function unreadable(dir: string, thrown: unknown): TwinsyncError {
  const message = `The directory ${shortPath(dir)} cannot be read: ${messageOf(thrown)}`;
  return new TwinsyncError('MAPPING_INVALID', message, 'Give the user that runs twinsync access to it.');
}

function unloadable(root: string, file: string, thrown: unknown): TwinsyncError {
  const [firstLine = ''] = messageOf(thrown).split('\n');
  // The compiler has turned an imported `t` into `_twinsync.t`, and a call of `f` into `(0, _module.f)`.
  const cause = firstLine
    .replace(/^ParseError: /, '')
    .replace(/^\(0 ?, _\w+\.(\w+)\)|^_twinsync\./, '$1')
    .trim()
    .replace(/[^.?]$/, '$&.');
  const remedy =
    thrown instanceof TwinsyncError || thrown instanceof ImportError ? thrown.remedy : remedyFor(cause);
  return new TwinsyncError('MAPPING_INVALID', `${placeOf(root, file, thrown)}: ${cause}`, remedy);
}

function placeOf(root: string, file: string, thrown: unknown): string {
  // A syntax error names its place in its message, and may lie in any file that this one imports.
  const [named] = placesIn(messageOf(thrown));
  if (named) return `${shortPath(named.file)}:${named.line}`;
  const stack = placesIn((thrown instanceof Error && thrown.stack) || '');
  const mapping = stack.find((place) => resolve(place.file).startsWith(root + sep));
  const where = mapping ? `${shortPath(mapping.file)}:${mapping.line}` : shortPath(file);
  const innermost = stack.find(
    (place) => !place.file.startsWith(OWN_CODE) && !place.file.includes('node_modules'),
  );
  if (!innermost || innermost === mapping || thrown instanceof ImportError) return where;
  return `${where}, in ${shortPath(innermost.file)}`;
}
