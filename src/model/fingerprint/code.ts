import { parseExpressionAt, type Expression } from 'acorn';
import { describe } from './text.js';

const LAYOUT = new Set(['start', 'end', 'raw', 'shorthand']);
const described = new Map<string, string>();

export function sourceOf(value: CallableFunction): string {
  return Function.prototype.toString.call(value);
}

/** A function's own code, without its comments and layout. */
export function describeCode(value: CallableFunction): string {
  const source = sourceOf(value);
  let description = described.get(source);
  if (description === undefined) {
    const tree = parseFunction(source);
    description = tree ? describe(simplify(tree)) : source.replace(/\s+/g, '');
    described.set(source, description);
  }
  return description;
}

/**
 * Also tries the text inside braces, since a method alone is no expression. Returns undefined for a native function.
 */
export function parseFunction(source: string): Expression | undefined {
  return parse(source) ?? parse(`{${source}}`);
}

function parse(source: string): Expression | undefined {
  try {
    const options = {
      ecmaVersion: 'latest',
      allowImportExportEverywhere: true,
      checkPrivateFields: false,
    } as const;
    return parseExpressionAt(`(${source})`, 0, options);
  } catch {
    return undefined;
  }
}

type Node = Record<string, unknown>;

/** Strips from a syntax tree whatever a formatter may change. */
function simplify(tree: unknown): unknown {
  if (Array.isArray(tree))
    return tree.filter((node: Node | null) => node?.type !== 'EmptyStatement').map(simplify);
  if (typeof tree !== 'object' || tree === null) return tree;
  const node = { ...tree } as Node;
  // Whether a regular expression has a value depends on the engine.
  if (node.regex) return node.regex;
  if (node.type === 'Property' && !node.computed) {
    const key = node.key as { name?: string; value?: string | number };
    node.key = key.name ?? String(key.value);
  }
  if (node.type === 'BlockStatement') {
    const body = simplify(node.body) as Node[];
    return body.length === 1 ? body[0] : body;
  }
  const kept = Object.entries(node).filter(([name]) => !LAYOUT.has(name));
  return Object.fromEntries(kept.map(([name, child]) => [name, simplify(child)]));
}
