import { parse, type ParserPlugin } from '@babel/parser';

type File = ReturnType<typeof parse>;
type Statement = File['program']['body'][number];
type Expression = Extract<Statement, { type: 'ExpressionStatement' }>['expression'];
export type ObjectLiteral = Extract<Expression, { type: 'ObjectExpression' }>;

/** Where a piece of code is in its file. */
export interface Span {
  readonly start: number;
  readonly end: number;
}

export const spanOf = ({ start, end }: { start?: number | null; end?: number | null }): Span => ({
  start: start ?? 0,
  end: end ?? 0,
});

const PLUGINS: ParserPlugin[] = ['typescript', 'decorators-legacy'];

/** A mapping file, read as far as is needed to add fields to its twins. */
export class MappingSyntax {
  readonly #file: File;
  readonly #nodes: Expression[] = [];

  /** Throws where the text is not TypeScript or JavaScript. */
  constructor(readonly text: string) {
    this.#file = parse(text, {
      sourceType: 'unambiguous',
      plugins: PLUGINS,
      attachComment: false,
      errorRecovery: true,
    });
    const collect = (value: unknown): void => {
      if (typeof value !== 'object' || value === null) return;
      if ('type' in value) this.#nodes.push(value as Expression);
      for (const [name, child] of Object.entries(value)) if (name !== 'loc') collect(child);
    };
    collect(this.#file.program);
  }

  get #imports(): Extract<Statement, { type: 'ImportDeclaration' }>[] {
    return this.#file.program.body.filter((statement) => statement.type === 'ImportDeclaration');
  }

  /** Where a further import can go; undefined in a file that has none, such as CommonJS. */
  get endOfImports(): number | undefined {
    return this.#imports.at(-1)?.end ?? undefined;
  }

  /** What the file calls something that it imports by name. */
  localName(exported: string, isFrom: (specifier: string) => boolean): string | undefined {
    return this.#imports
      .filter(({ source, importKind }) => isFrom(source.value) && importKind !== 'type')
      .flatMap(({ specifiers }) => specifiers)
      .find(
        (one) =>
          one.type === 'ImportSpecifier' && one.importKind !== 'type' && nameOf(one.imported) === exported,
      )?.local.name;
  }

  /** Whether this name occurs anywhere, so that an import of it might clash. */
  uses(name: string): boolean {
    return this.#nodes.some((node) => node.type === 'Identifier' && node.name === name);
  }

  /** The options in `twin('name', { … })`. */
  optionsOf(name: string): ObjectLiteral | undefined {
    const maker = this.localName('twin', (from) => from === 'twinsync') ?? 'twin';
    const [options, other] = this.#nodes.flatMap((node) => {
      if (node.type !== 'CallExpression') return [];
      const [first, second] = node.arguments;
      const callee = node.callee.type === 'MemberExpression' ? node.callee.property : node.callee;
      const isIt = nameOf(callee) === maker && first?.type === 'StringLiteral' && first.value === name;
      return (isIt && objectIn(second)) || [];
    });
    return other ? undefined : options;
  }

  commentsIn({ start, end }: Span): (Span & { readonly text: string })[] {
    return (this.#file.comments ?? [])
      .map((comment) => ({ ...spanOf(comment), text: comment.value.trim() }))
      .filter((comment) => comment.start >= start && comment.end <= end);
  }
}

function nameOf(node: { type: string }): string | undefined {
  const known = node as Expression;
  return known.type === 'Identifier' ? known.name : known.type === 'StringLiteral' ? known.value : undefined;
}

/** The literal in `{ … }`, `{ … } as const` or `(host) => ({ … })`. */
export function objectIn(node: { type: string } | undefined): ObjectLiteral | undefined {
  const known = node as Expression | undefined;
  if (known?.type === 'ArrowFunctionExpression') return objectIn(known.body);
  if (known?.type === 'TSAsExpression' || known?.type === 'TSSatisfiesExpression')
    return objectIn(known.expression);
  return known?.type === 'ObjectExpression' ? known : undefined;
}

/** A member's value, or the member itself where it is a method. */
export function memberOf({ properties }: ObjectLiteral, name: string): { type: string } | undefined {
  const member = properties.findLast(
    (one) => one.type !== 'SpreadElement' && !one.computed && nameOf(one.key) === name,
  );
  return member?.type === 'ObjectProperty' ? member.value : member;
}
