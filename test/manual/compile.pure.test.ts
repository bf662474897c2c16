import { fileURLToPath } from 'node:url';
import ts from 'typescript';
import { expect, test } from 'vitest';
import { RECIPES } from '../recipes/manual.js';
import { examplesOf } from './pages.js';

const path = (relative) => fileURLToPath(new URL(`../../${relative}`, import.meta.url));

/** An example that begins with a path in a comment is that file. */
const filesOf = (page) =>
  examplesOf(page, 'ts').map((code, at) => [
    `${page}/${/^\/\/ (\S+)\n/.exec(code)?.[1] ?? `${at}.ts`}`,
    code,
  ]);

test('the examples that are whole files compile under strict settings', () => {
  const inProject = (file) => path(`test/manual/project/${file.replace('node_modules', 'packages')}`);
  const examples = [
    ...Object.values(RECIPES).flatMap(({ files }) => Object.entries(files)),
    ...['README.md', 'docs/library.md', 'docs/events.md', 'docs/settings.md'].flatMap(filesOf),
  ];
  const files = new Map(examples.map(([file, code]) => [inProject(file), code]));
  const { config } = ts.readConfigFile(path('tsconfig.json'), ts.sys.readFile);
  const { options } = ts.convertCompilerOptionsFromJson(config.compilerOptions, path(''));
  options.paths = {
    twinsync: [path('src/index.ts')],
    'erp-twins': [inProject('packages/erp-twins/index.ts')],
  };
  const host = ts.createCompilerHost(options);
  host.fileExists = (file) => files.has(file) || ts.sys.fileExists(file);
  host.directoryExists = (dir) => dir.startsWith(inProject('')) || ts.sys.directoryExists(dir);
  host.readFile = (file) => files.get(file) ?? ts.sys.readFile(file);
  const program = ts.createProgram([...files.keys()], { ...options, noUnusedLocals: true }, host);
  const errors = [...files.keys()].flatMap((file) => {
    const source = program.getSourceFile(file);
    return [...program.getSyntacticDiagnostics(source), ...program.getSemanticDiagnostics(source)];
  });
  expect(files.size).toBeGreaterThan(25);
  expect(ts.formatDiagnostics(errors, host)).toBe('');
});
