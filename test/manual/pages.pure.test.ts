import { expect, test } from 'vitest';
import { fencesOf, isFile, linksOf, PAGES, proseOf, readPage, shellLinesOf, USER_PAGES } from './pages.js';

/** The test that runs a page's examples in each language. Shell examples go by their lines, below. */
const RUN_BY = {
  'README.md': { ts: 'manual/twins' },
  'docs/commands.md': { json: 'manual/commands' },
  'docs/dba.md': { sql: 'manual/dba', ts: 'manual/twins' },
  'docs/events.md': { ts: 'operating/events', sql: 'operating/events' },
  'docs/existing-application.md': { ts: 'orms/guide', sql: 'orms/guide', prisma: 'orms/guide' },
  'docs/feeds.md': { ts: 'manual/twins' },
  'docs/init.md': { ts: 'manual/init', text: 'manual/init' },
  'docs/library.md': { ts: 'manual/library' },
  'docs/mappings.md': { ts: 'manual/twins' },
  'docs/operations.md': { sql: 'monitor/privileges', json: 'operating/alerts', yaml: 'monitor/metrics' },
  'docs/recipes.md': { ts: 'recipes/recipes', sql: 'recipes/recipes' },
  'docs/service.md': { ini: 'manual/service' },
  'docs/settings.md': { ts: 'manual/settings.pure', text: 'manual/settings.pure' },
};
const SHELL_LINES_RUN_BY = [
  [/^(npx )?twinsync /, 'manual/commands'],
  [/^[A-Z_]+=/, 'manual/settings.pure'],
  [/^(kill -HUP|sudo -u twinsync node) /, 'manual/service'],
  [/^npm install /, 'package/main'],
  [/^npm ci && npm (run demo|test)$/, 'demo/demo.pure'],
];
/** These need Docker, Windows, a running systemd or Prisma's own command, and their pages say that they were not run. */
const NOT_RUN = /^(docker |sudo (useradd|chown|chmod|systemctl|journalctl) |cd \/opt|npx prisma |bat$)/;

const isTest = (name) => isFile(`test/${name}.test.ts`) || isFile(`test/${name}.ts`);

test.each(USER_PAGES)('every example of %s has a test that runs it', (page) => {
  const languages = fencesOf(readPage(page)).flatMap(({ language }) => (language === 'sh' ? [] : language));
  const untested = [
    ...languages.filter((language) => !isTest(RUN_BY[page]?.[language])),
    ...shellLinesOf(page).filter(
      (line) => !isTest(SHELL_LINES_RUN_BY.find(([start]) => start.test(line))?.[1]),
    ),
  ];
  expect(untested.filter((example) => !NOT_RUN.test(example))).toEqual([]);
});

/** As GitHub makes them from the headings. */
const anchorsOf = (page) =>
  proseOf(page)
    .match(/(?<=^#+ ).*/gm)
    .map((heading) =>
      heading
        .toLowerCase()
        .replace(/[^\w -]/g, '')
        .replaceAll(' ', '-'),
    );

test.each(PAGES)('every link of %s leads somewhere', (page) => {
  const broken = linksOf(page).filter(
    ({ file, anchor }) => !isFile(file) || (anchor !== undefined && !anchorsOf(file).includes(anchor)),
  );
  expect(broken).toEqual([]);
});
