import type { AnyNode } from 'acorn';
import { accessAt, childrenOf, isFunction, namesVariable, type Access, type Site } from './syntax.js';

export interface Scope {
  readonly site: Site;
  readonly parent?: Scope;
  /** Whether its code runs by itself, as that of a function does, and not as a block of its parent. */
  readonly isBody: boolean;
  readonly variables: Map<string, Variable>;
}

export interface Variable {
  readonly name: string;
  readonly scope: Scope;
  /** Absent for a global variable, and for `this`. */
  readonly declaration?: Site;
  readonly mentions: Mention[];
}

export interface Mention extends Access {
  readonly variable: Variable;
  readonly site: Site;
  readonly scope: Scope;
}

const BLOCK = /^(?:BlockStatement|StaticBlock|For\w*Statement|SwitchStatement|CatchClause|ClassExpression)$/;

export function bodyAround(scope: Scope): Scope {
  return scope.isBody || !scope.parent ? scope : bodyAround(scope.parent);
}

export function variableNamed(name: string, scope: Scope): Variable {
  const known = scope.variables.get(name);
  if (known) return known;
  if (scope.parent) return variableNamed(name, scope.parent);
  const global = { name, scope, mentions: [] };
  scope.variables.set(name, global);
  return global;
}

/** Every mention of a variable in a syntax tree, in the order of the text. */
export function mentionsIn(tree: AnyNode): Mention[] {
  const declared = new Set<AnyNode>();
  const found: { name: string; site: Site; scope: Scope }[] = [];

  function declare(pattern: AnyNode | null | undefined, scope: Scope, declaration: Site): void {
    for (const identifier of identifiersIn(pattern)) {
      const { name } = identifier;
      declared.add(identifier);
      scope.variables.set(name, { name, scope, declaration, mentions: [] });
    }
  }

  function walk(site: Site, outer: Scope): void {
    const { node, parent } = site;
    if (node.type === 'ThisExpression') found.push({ name: 'this', site, scope: outer });
    if (node.type === 'Identifier') {
      if (!declared.has(node) && namesVariable(site)) found.push({ name: node.name, site, scope: outer });
      return;
    }
    const isBody = isFunction(node) || (node.type === 'PropertyDefinition' && !node.static);
    const scope =
      isBody || BLOCK.test(node.type) ? { site, parent: outer, isBody, variables: new Map() } : outer;
    if (node.type === 'VariableDeclarator') {
      const isVar = parent?.node.type === 'VariableDeclaration' && parent.node.kind === 'var';
      declare(node.id, isVar ? bodyAround(scope) : scope, site);
    } else if ('id' in node) declare(node.id, node.type.endsWith('Declaration') ? outer : scope, site);
    if (isFunction(node)) for (const parameter of node.params) declare(parameter, scope, site);
    if (node.type === 'CatchClause') declare(node.param, scope, site);
    if (node.type.startsWith('Import') && 'local' in node) declare(node.local, scope, site);
    for (const child of childrenOf(node)) walk({ node: child, parent: site }, scope);
  }

  walk({ node: tree }, { site: { node: tree }, isBody: true, variables: new Map() });
  // Names are resolved last, as a variable may be mentioned above its declaration.
  return found
    .sort((a, b) => a.site.node.start - b.site.node.start)
    .map(({ name, site, scope }) => {
      const mention = { variable: variableNamed(name, scope), site, scope, ...accessAt(site) };
      mention.variable.mentions.push(mention);
      return mention;
    });
}

function identifiersIn(pattern: AnyNode | null | undefined): Extract<AnyNode, { type: 'Identifier' }>[] {
  if (!pattern) return [];
  if (pattern.type === 'Identifier') return [pattern];
  if (pattern.type === 'AssignmentPattern') return identifiersIn(pattern.left);
  if (pattern.type === 'Property') return identifiersIn(pattern.value);
  return childrenOf(pattern).flatMap(identifiersIn);
}
