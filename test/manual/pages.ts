import { existsSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';

const CHECKOUT = fileURLToPath(new URL('../..', import.meta.url));
const FOR_CONTRIBUTORS = [
  'architecture',
  'compose',
  'performance',
  'stand-in',
  'stand-in-evidence',
  'testing',
];

/** Every page, by its path from the root. */
export const PAGES = [
  'README.md',
  ...readdirSync(join(CHECKOUT, 'docs')).flatMap((name) => (name.endsWith('.md') ? `docs/${name}` : [])),
];
/** The pages for somebody who has only the package. The others are about a checkout. */
export const USER_PAGES = PAGES.filter(
  (page) => !FOR_CONTRIBUTORS.some((name) => page === `docs/${name}.md`),
);

export const readPage = (page) => readFileSync(join(CHECKOUT, page), 'utf8');
export const isFile = (path) => existsSync(join(CHECKOUT, path)) && statSync(join(CHECKOUT, path)).isFile();

export const fencesOf = (text) =>
  [...text.matchAll(/^```(\w*)\n(.*?)^```/gms)].map(([, language, code]) => ({ language, code }));
export const blocksOf = (text, language) =>
  fencesOf(text).flatMap((fence) => (fence.language === language ? fence.code : []));
export const examplesOf = (page, language) => blocksOf(readPage(page), language);
export const proseOf = (page) => readPage(page).replace(/^```.*?^```/gms, '');

/** The commands in a page's shell examples, one a line and without comments. */
export const shellLinesOf = (page) =>
  examplesOf(page, 'sh')
    .flatMap((code) => code.replaceAll(/\\\n\s*/g, '').split('\n'))
    .map((line) => line.replace(/\s+#.*/, ''))
    .filter(Boolean);

/** A page's links to other files of the project, or to its own headings. */
export function linksOf(page) {
  return [...proseOf(page).matchAll(/\]\((?!https?:)([^)#]*)(?:#([^)]*))?\)/g)].map(([, path, anchor]) => ({
    file: path === '' ? page : join(dirname(page), path),
    anchor,
  }));
}

/** The files that any page links to, and those of the checkout that a page for users names. */
export function filesInManual() {
  // The user's project has these too, and that is what the pages mean.
  const usersOwn = /^(tsconfig\.json|package\.json|mappings\/|\.env)/;
  const named = USER_PAGES.flatMap((page) => readPage(page).match(/[\w./-]*\w/g)).filter(
    (word) => /^[\w.]+[\w-]/.test(word) && !word.startsWith('..') && !usersOwn.test(word) && isFile(word),
  );
  return [...new Set([...PAGES.flatMap(linksOf).map(({ file }) => file), ...named])];
}
