import { existsSync } from 'node:fs';
import { basename, dirname, resolve } from 'node:path';
import { messageOf } from '../common/errors.js';
import { ImportError } from '../common/import/import-error.js';
import { invalid } from './invalid.js';
import type { Config } from './options.js';

export interface LoadedConfig {
  readonly config: Config;
  /** Where its relative paths start. */
  readonly folder: string;
}

const FILE_NAMES = ['ts', 'mts', 'js', 'mjs', 'cts', 'cjs'].map(
  (extension) => `twinsync.config.${extension}`,
);

/** zod and the TypeScript loader are slow to load, so they are imported only if there is a config. */
export async function loadConfig(option: string | Config | undefined, cwd: string): Promise<LoadedConfig> {
  const given = option ?? FILE_NAMES.find((name) => existsSync(resolve(cwd, name)));
  if (given === undefined) return { config: {}, folder: cwd };
  const { checkConfig } = await import('./config-schema.js');
  if (typeof given !== 'string') return { config: checkConfig(given, 'The config'), folder: cwd };
  const path = resolve(cwd, given);
  return { config: checkConfig(await defaultExport(path), basename(path)), folder: dirname(path) };
}

async function defaultExport(path: string): Promise<unknown> {
  if (!existsSync(path)) throw invalid(`The config file ${path} does not exist.`, 'Correct the path.');
  const { importFile } = await import('../common/import-file.js');
  const exported = await importFile(path).catch((error: unknown) => {
    // Later lines of a syntax error may quote the file, passwords included.
    const [reason = ''] = messageOf(error).split('\n');
    const place = /:(\d+):\d+/.exec(messageOf(error))?.[1];
    throw invalid(
      `${path}${place ? `:${place}` : ''} cannot be loaded: ${reason.trim()}`,
      error instanceof ImportError ? error.remedy : 'Correct the file.',
    );
  });
  if (Object.hasOwn(exported, 'default')) return exported.default;
  throw invalid(`${path} has no default export.`, 'Write: export default defineConfig({ … });');
}
