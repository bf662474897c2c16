import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { format } from 'prettier';
import ts from 'typescript';
import { expect } from 'vitest';
import { createProject } from '../support/cli.js';
import { createSource, createTarget } from '../support/databases.js';

/** A source made by a script, a target made by another, and an empty project that points at both. */
export async function setUp({ sourceSql, targetSql, collation, files = {} }) {
  const [source, target] = await Promise.all([createSource({ collation }), createTarget()]);
  if (sourceSql) await source.run(sourceSql);
  if (targetSql) await target.query(targetSql);
  const project = createProject(files);
  const dir = join(project.dir, 'mappings');
  return {
    source,
    target,
    project,
    dir,
    options: { cwd: project.dir, env: {}, sourceUrl: source.url, targetUrl: target.url, logLevel: 'silent' },
    read: (name) => project.read(`mappings/${name}`),
    paths: () => readdirSync(dir).map((name) => join(dir, name)),
  };
}

export function prettified(code) {
  return format(code, { parser: 'typescript', singleQuote: true, printWidth: 110 });
}

/** What a strict compiler has to say about these files. */
export function typeErrors(paths) {
  const inRepository = (path) => fileURLToPath(new URL(`../../${path}`, import.meta.url));
  const program = ts.createProgram(paths, {
    strict: true,
    noUnusedLocals: true,
    noEmit: true,
    target: ts.ScriptTarget.ES2023,
    module: ts.ModuleKind.NodeNext,
    lib: ['lib.es2023.d.ts'],
    types: ['node'],
    typeRoots: [inRepository('node_modules/@types')],
    paths: { twinsync: [inRepository('src/model/index.ts')] },
  });
  return paths
    .map((path) => program.getSourceFile(path))
    .flatMap((file) => [...program.getSyntacticDiagnostics(file), ...program.getSemanticDiagnostics(file)])
    .map(
      ({ file, messageText }) => `${file?.fileName}: ${ts.flattenDiagnosticMessageText(messageText, ' ')}`,
    );
}

export async function foreignKeysOf(target) {
  const rows = await target.query(`
    SELECT conrelid::regclass || ' ' || regexp_replace(pg_get_constraintdef(oid), '^FOREIGN KEY | (ON|DEFERRABLE).*', '', 'g') AS text
    FROM pg_constraint WHERE contype = 'f' AND connamespace::regnamespace::text NOT LIKE 'twinsync%'`);
  return rows.map(({ text }) => text.replace(' REFERENCES', '')).sort();
}

/** Rows as arrays, in the order of the first columns. */
export async function rowsOf(target, table, columns = '*') {
  const rows = await target.query(`SELECT ${columns} FROM ${table} AS x ORDER BY x::text`);
  return rows.map((row) => Object.values(row));
}

/** A query's rows as one line: "1,a 2,b", with nothing for NULL. */
export async function linesOf(target, sql) {
  return (await target.query(sql)).map((row) => Object.values(row).join()).join(' ');
}

/** Fails unless Prettier would leave these files alone. */
export async function expectPretty(paths) {
  for (const code of paths.map((path) => readFileSync(path, 'utf8')))
    expect(code).toBe(await prettified(code));
}
