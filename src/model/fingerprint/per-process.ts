import { dirname, isAbsolute } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { types } from 'node:util';
import type { AnyNode } from 'acorn';
import { calleeOf, childrenOf, isFunction, nameOf } from './syntax.js';
import { variableNamed, type Variable } from './variables.js';

// Some constants differ in each process or on each machine. If they counted, no two processes would agree.

const VARYING_CALL = /^(?:now|hrtime|uptime|hostname|random(?:UUID|Bytes|Int)?|getRandomValues)$/;
const PLACE_CALL = /^(?:cwd|homedir|tmpdir|resolve)$/;
const PLACE_NAME = /^__(?:dirname|filename|vite_ssr_import_meta__)$/;
const ISO_TIME = /^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{3}Z$/;

/** Whether a value is a time since this process started. A whole minute is assumed to be a literal, not the clock. */
export function isClockReading(value: unknown): boolean {
  let time = value;
  if (types.isDate(value)) time = value.getTime();
  else if (typeof value === 'string' && ISO_TIME.test(value)) time = Date.parse(value);
  return (
    typeof time === 'number' && time >= performance.timeOrigin && time <= Date.now() && time % 60_000 !== 0
  );
}

/** Whether a variable's declaration derives the member at `path` from the clock, a random value or a file's path. */
export function variesByProcess(
  variable: Variable,
  path: readonly string[],
  value: unknown,
  url: string,
): boolean {
  if (PLACE_NAME.test(variable.name) || isMadeFrom(isVarying, variable, path, new Set())) return true;
  // What is read from a file beside the mapping counts. Only the path itself does not.
  if (typeof value !== 'string' || !(isAbsolute(value) || value.startsWith('file:'))) return false;
  const file = url.startsWith('file:') ? fileURLToPath(url) : url;
  // The loader replaces `import.meta` expressions with these literals.
  const places = [file, dirname(file), pathToFileURL(file).href];
  const isPlace = (node: AnyNode): boolean =>
    node.type === 'MetaProperty' ||
    (node.type === 'Literal' && places.includes(String(node.value))) ||
    (node.type === 'Identifier' && PLACE_NAME.test(node.name)) ||
    PLACE_CALL.test(calleeOf(node) ?? '');
  return isMadeFrom(isPlace, variable, path, new Set());
}

function isVarying(node: AnyNode): boolean {
  if (node.type === 'NewExpression')
    return nameOf(node.callee, false) === 'Date' && node.arguments.length === 0;
  if (node.type !== 'MemberExpression') return VARYING_CALL.test(calleeOf(node) ?? '');
  return nameOf(node.object, false) === 'process' && nameOf(node.property, node.computed) === 'pid';
}

function isMadeFrom(
  isSource: (node: AnyNode) => boolean,
  variable: Variable,
  path: readonly string[],
  seen: Set<Variable>,
): boolean {
  const declaration = variable.declaration?.node;
  if (declaration?.type !== 'VariableDeclarator' || !declaration.init || seen.has(variable)) return false;
  seen.add(variable);
  const search = (node: AnyNode, members: readonly string[]): boolean => {
    if (isFunction(node)) return false;
    if (isSource(node)) return true;
    if (node.type === 'Identifier')
      return isMadeFrom(isSource, variableNamed(node.name, variable.scope), members, seen);
    if (node.type === 'MemberExpression') {
      const name = nameOf(node.property, node.computed);
      return name === undefined
        ? search(node.object, []) || search(node.property, [])
        : search(node.object, [name, ...members]);
    }
    if (node.type === 'Property') {
      const [first, ...rest] = members;
      return (first === undefined || first === nameOf(node.key, node.computed)) && search(node.value, rest);
    }
    const passesOn =
      node.type === 'ObjectExpression' || node.type === 'AssignmentExpression' || calleeOf(node) === 'freeze';
    return childrenOf(node).some((child) => search(child, passesOn ? members : []));
  };
  const { id, init } = declaration;
  if (id.type === 'Identifier') return search(init, path);
  // For a destructuring, only the initialiser as a whole is tested, so one varying member does not exclude the rest.
  return isSource(init);
}
