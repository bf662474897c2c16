import { types } from 'node:util';
import { calleeOf, isCalled, nameOf, type Site } from './syntax.js';
import { bodyAround, variableNamed, type Mention, type Scope, type Variable } from './variables.js';

// Tells constants from state, such as counters and caches, by what the code of their file does to them.

/** Finds the writes to a variable that may happen after the function at `start` is in use, as opposed to setup. */
export function laterWrites(variable: Variable, start: number): Mention[] {
  const home = bodyAround(variable.scope);
  return variable.mentions.filter(({ writes, scope, site }) => {
    if (!writes) return false;
    if (writes !== 'variable') return runsWith(scope) !== home;
    return (
      bodyAround(scope) !== home || (site.node.start > start && !declaresEnum(site) && !decoratesClass(site))
    );
  });
}

/** Whether a method such as `add` or `set` changes this value, and is not just a helper of that name. */
export function isCollection(value: unknown): boolean {
  return (
    Array.isArray(value) ||
    ArrayBuffer.isView(value) ||
    [types.isMap, types.isSet, types.isDate].some((test) => test(value))
  );
}

/**
 * Finds the function or file body that runs this code. A `forEach` callback, for example, runs as part of its caller.
 */
function runsWith(scope: Scope): Scope {
  const body = bodyAround(scope);
  const { site, parent } = body;
  if (!parent) return body;
  if (isCalled(site) || /^(?:forEach|reduce)$/.test(calleeOf(site.parent?.node) ?? ''))
    return runsWith(parent);
  const outer = bodyAround(parent);
  const calls = privateName(site, parent)?.mentions;
  return calls?.every((call) => isCalled(call.site) && bodyAround(call.scope) === outer) ? outer : body;
}

/**
 * Finds the variable that holds a function. Returns undefined if it is exported, since other files may then call it.
 */
function privateName(site: Site, scope: Scope): Variable | undefined {
  const declaration = site.node.type === 'FunctionDeclaration' ? site : site.parent;
  const node = declaration?.node;
  if (node?.type !== 'FunctionDeclaration' && node?.type !== 'VariableDeclarator') return undefined;
  if (node.type === 'FunctionDeclaration' && declaration !== site) return undefined;
  const statement = declaration === site ? site : declaration?.parent;
  const name = node.id && nameOf(node.id, false);
  return name && !statement?.parent?.node.type.startsWith('Export') ? variableNamed(name, scope) : undefined;
}

/** TypeScript writes an enum or a namespace as `(function (E) { … })(E || (E = {}))`. */
function declaresEnum({ parent }: Site): boolean {
  const either = parent?.parent;
  const call = either?.parent?.node;
  return (
    either?.node.type === 'LogicalExpression' &&
    call?.type === 'CallExpression' &&
    call.callee.type === 'FunctionExpression'
  );
}

/** TypeScript assigns a decorated class to its name again, as `A = A_1 = __decorate(…)` or `A = _classThis`. */
function decoratesClass({ parent }: Site): boolean {
  let value = parent?.node;
  while (value?.type === 'AssignmentExpression') value = value.right;
  const source = value?.type === 'MemberExpression' ? value.object : value;
  return /^(?:__decorate|_classThis|_classDescriptor)/.test(
    calleeOf(source) ?? (source && nameOf(source, false)) ?? '',
  );
}
