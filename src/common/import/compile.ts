import { parse, tokTypes, type Token } from 'acorn';
import type { TransformOptions } from 'jiti';
import { readCodeFile } from '../text-file.js';
import type { Transform } from './cache.js';
import { compileDecorators } from './decorators.js';
import type { Tsconfigs } from './tsconfig.js';

/** Each compiled file calls this module on its first line, to replace its `require` and `import` with ours. */
export const REROUTE = 'twinsync:reroute';

export const IN_PACKAGE = /[\\/]node_modules[\\/]/;

/**
 * jiti takes some minified packages for ES modules, Prisma's runtime among them, and would run them again for each
 * importer. So Node is asked first. It fails on a package that needs an ES module or the running twinsync.
 */
const TRY_NODE = `try { module.exports = require('node:module').createRequire(__filename)(__filename); return; } catch {} `;

const IS_STRICT = /^(?:\s|\/\/[^\n]*\n|\/\*(?:[^*]|\*(?!\/))*\*\/)*['"]use strict['"]/;

/** A file as the body of the function that jiti runs. */
export function compile(file: TransformOptions, transform: Transform, tsconfigs: Tsconfigs): string {
  const { filename = '' } = file;
  // The file is read again here, because jiti assumes UTF-8 and it may be UTF-16.
  const source = readCodeFile(filename).replace(/^#!/, '//');
  const script = /\.c?js$/.test(filename) ? asCommonJs(source) : undefined;
  const lowered = file.ts ? compileDecorators(source, filename, tsconfigs) : undefined;
  const code = script ?? transform({ ...file, source: lowered ?? source });
  const directive = script === undefined || IS_STRICT.test(script) ? "'use strict'; " : '';
  const given = `{ require, jitiImport, file: __filename, isCommonJs: ${script !== undefined} }`;
  const first = script !== undefined && IN_PACKAGE.test(filename) ? TRY_NODE : '';
  return `${directive}${first}({ require, jitiImport } = require('${REROUTE}')(${given})); ${code}`;
}

/** CommonJS needs no compiler, which would take seconds over a generated client. Undefined for any other code. */
function asCommonJs(source: string): string | undefined {
  const imports: number[] = [];
  const onToken = ({ type, start }: Token): void => {
    if (type === tokTypes._import) imports.push(start);
  };
  try {
    parse(source, { ecmaVersion: 'latest', sourceType: 'script', allowReturnOutsideFunction: true, onToken });
  } catch {
    return undefined;
  }
  // In a script the keyword can only be the `import(…)` that jiti must carry out.
  return imports.reduceRight(
    (code, at) => `${code.slice(0, at)}jitiImport${code.slice(at + 'import'.length)}`,
    source,
  );
}
