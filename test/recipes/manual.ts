import { join } from 'node:path';
import { createImporter } from '../../src/common/import-file.js';
import { twinIn } from '../../src/model/definitions.js';
import { blocksOf, readPage } from '../manual/pages.js';
import { createProject } from '../support/cli.js';

/** The page's examples by heading. A block that starts with a path in a comment is that file; others are mappings. */
export const RECIPES = Object.fromEntries(
  readPage('docs/recipes.md')
    .split(/^## /m)
    .slice(1)
    .map((section) => {
      const [title] = section.split('\n');
      const mapping = `mappings/${title.toLowerCase().replaceAll(' ', '-')}.ts`;
      const files = blocksOf(section, 'ts').map((code) => [/^\/\/ (\S+)\n/.exec(code)?.[1] ?? mapping, code]);
      return [title, { mapping, files: Object.fromEntries(files), sql: blocksOf(section, 'sql')[0] }];
    }),
);

/** Runs a recipe as a user's project would. Gives its exports, and the twins among them. */
export async function loadRecipe(title) {
  const { mapping, files, sql } = RECIPES[title];
  const { dir } = createProject(files);
  const exports = await (await createImporter())(join(dir, mapping));
  const within = (value) =>
    twinIn(value) ? [value] : typeof value === 'object' ? Object.values(value).flatMap(within) : [];
  return { exports, sql, twins: within({ ...exports }) };
}
