import type TypeScript from 'typescript';
import type { Tsconfigs } from './tsconfig.js';
import { lineOf, textOf, typescript } from './typescript.js';

// jiti's own compiler cannot make an instance of a class with decorated fields, and knows no standard decorators. So
// files with decorators go through TypeScript first.

/** An `@` that begins a word, other than the tag of a doc comment. */
const MAY_BE_DECORATOR = /(?<![\w'"`]|\* )@[\p{L}_$(]/u;

/** The options to use when there is no tsconfig. They are those that TypeORM and NestJS need. */
const WITHOUT_TSCONFIG = {
  experimentalDecorators: true,
  emitDecoratorMetadata: true,
  useDefineForClassFields: false,
};

/** The file as JavaScript, with its imports as they are. Undefined if it has no decorators. */
export function compileDecorators(
  source: string,
  fileName: string,
  tsconfigs: Tsconfigs,
): string | undefined {
  if (!/\bclass\b/.test(source) || !MAY_BE_DECORATOR.test(source)) return undefined;
  const ts = typescript();
  const isDecorated = (node: TypeScript.Node): boolean =>
    ts.isDecorator(node) || ts.forEachChild(node, isDecorated) === true;
  if (!isDecorated(ts.createSourceFile(fileName, source, ts.ScriptTarget.Latest))) return undefined;

  const compilerOptions = {
    ...decoratorOptions(fileName, tsconfigs),
    target: ts.ScriptTarget.ES2022,
    module: ts.ModuleKind.Preserve,
  };
  const { outputText, diagnostics } = ts.transpileModule(source, {
    fileName,
    compilerOptions,
    reportDiagnostics: true,
  });
  const fault = diagnostics?.find(({ file }) => file);
  // In the form of jiti's own syntax errors.
  if (fault) throw new Error(`${textOf(fault)}\n ${fileName}:${lineOf(fault)}:0`);
  return outputText;
}

function decoratorOptions(file: string, tsconfigs: Tsconfigs): TypeScript.CompilerOptions {
  const tsconfig = tsconfigs.of(file);
  if (!tsconfig) return WITHOUT_TSCONFIG;
  const {
    experimentalDecorators,
    emitDecoratorMetadata,
    useDefineForClassFields,
    target = 0,
  } = tsconfig.options;
  // The two kinds of decorators look alike, so which one is meant cannot be guessed.
  if (tsconfig.fault && experimentalDecorators === undefined) throw tsconfig.fault;
  return {
    experimentalDecorators,
    emitDecoratorMetadata,
    useDefineForClassFields: useDefineForClassFields ?? target >= typescript().ScriptTarget.ES2022,
    // This option changes the emitted metadata: with it, the type of `string | null` is Object.
    strictNullChecks: tsconfig.options.strictNullChecks ?? tsconfig.options.strict,
  };
}
