import type { AnyNode, MemberExpression } from 'acorn';

/** A node, with the way up to the root of its tree. */
export interface Site {
  readonly node: AnyNode;
  readonly parent?: Site;
}

/** What a mention of a variable does with it. */
export interface Access {
  /** The members that it names: `['a', 'b']` in `x.a.b[key].c`. */
  readonly path: readonly string[];
  /** `method` means a call such as `push`, which is a write only if the value turns out to be a collection. */
  readonly writes?: 'variable' | 'member' | 'method';
}

const CHANGING_METHOD =
  /^(?:add|clear|copyWithin|delete|fill|pop|push|reverse|shift|sort|splice|unshift|(?:set|write)(?:[A-Z]\w*)?)$/;

export function childrenOf(node: AnyNode): AnyNode[] {
  return Object.values(node)
    .flat()
    .filter((child: Partial<AnyNode> | null): child is AnyNode => typeof child?.type === 'string');
}

export function isFunction(node: AnyNode | undefined): node is Extract<AnyNode, { params: unknown }> {
  return node !== undefined && 'params' in node;
}

/** The name of a member, unless it is known only when the code runs. */
export function nameOf(key: AnyNode, computed: boolean): string | undefined {
  if (key.type === 'Literal') return String(key.value);
  return key.type === 'Identifier' && !computed ? key.name : undefined;
}

export function isCalled({ node, parent }: Site): boolean {
  return parent?.node.type === 'CallExpression' && parent.node.callee === node;
}

/** The name of the function or method that a call calls. */
export function calleeOf(node: AnyNode | undefined): string | undefined {
  if (node?.type !== 'CallExpression') return undefined;
  // Compilers write a call of an imported `f` as `(0, module.f)()`.
  const callee = node.callee.type === 'SequenceExpression' ? node.callee.expressions.at(-1) : node.callee;
  if (callee?.type === 'MemberExpression') return nameOf(callee.property, callee.computed);
  return callee && nameOf(callee, false);
}

/** Whether an identifier stands for a variable, and not for a member or a label. */
export function namesVariable({ node, parent }: Site): boolean {
  const holder: Record<string, unknown> = { ...parent?.node };
  if (holder.key === node || holder.property === node) return holder.computed === true;
  return (
    holder.local === node || ![holder.label, holder.meta, holder.imported, holder.exported].includes(node)
  );
}

export function accessAt(site: Site): Access {
  const names: (string | undefined)[] = [];
  let whole = site;
  while (whole.parent?.node.type === 'MemberExpression' && whole.parent.node.object === whole.node) {
    whole = whole.parent;
    const { property, computed } = whole.node as MemberExpression;
    names.push(nameOf(property, computed));
  }
  const unknown = names.indexOf(undefined);
  const path = (unknown < 0 ? names : names.slice(0, unknown)) as string[];
  if (isAssigned(whole)) return { path, writes: names.length === 0 ? 'variable' : 'member' };
  if (isFilledByObjectAssign(whole)) return { path, writes: 'member' };
  const mayChange = unknown < 0 && isCalled(whole) && CHANGING_METHOD.test(path.at(-1) ?? '');
  return { path, writes: mayChange ? 'method' : undefined };
}

function isAssigned({ node, parent }: Site): boolean {
  switch (parent?.node.type) {
    case 'AssignmentExpression':
    case 'AssignmentPattern':
    case 'ForInStatement':
    case 'ForOfStatement':
      return parent.node.left === node;
    case 'UpdateExpression':
    case 'ArrayPattern':
    case 'RestElement':
      return true;
    case 'UnaryExpression':
      return parent.node.operator === 'delete';
    case 'Property':
      return parent.node.value === node && parent.parent?.node.type === 'ObjectPattern';
    default:
      return false;
  }
}

function isFilledByObjectAssign({ node, parent }: Site): boolean {
  const call = parent?.node;
  if (call?.type !== 'CallExpression' || call.arguments[0] !== node) return false;
  const { callee } = call;
  return (
    callee.type === 'MemberExpression' &&
    nameOf(callee.object, false) === 'Object' &&
    calleeOf(call) === 'assign'
  );
}
