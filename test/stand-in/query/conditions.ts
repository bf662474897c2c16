import { fail } from '../errors.js';
import { folder, trimSpaces } from '../values/collations.js';
import { type Conversion, converter, roundsTicks } from '../values/convert.js';
import { comparable } from '../values/order.js';
import {
  BIT,
  commonType,
  isComparableTime,
  isNumber,
  isUnicode,
  makeType,
  type Type,
  winningCollation,
} from '../values/types.js';
import { compile, subquery } from './expression.js';
import { asText } from './functions/arguments.js';
import { collect, combine, conversionIn, derive, type Expression, type Scope } from './scope.js';

const TESTS = {
  '=': (a, b) => a === b,
  '<>': (a, b) => a !== b,
  '<': (a, b) => a < b,
  '<=': (a, b) => a <= b,
  '>': (a, b) => a > b,
  '>=': (a, b) => a >= b,
};

/** The type in which two values are compared. It is wide enough to round neither. */
function comparisonType(left: Type, right: Type): Type {
  const type = commonType([left, right], 'equal to');
  if (type.kind === 'exact' && isNumber(left) && isNumber(right)) {
    return { name: 'numeric', kind: 'exact', precision: 76, scale: Math.max(left.scale, right.scale) };
  }
  if (type.kind !== 'time') return type;
  if (!isComparableTime(left, right))
    fail(402, `The data types ${left.name} and ${right.name} are incompatible in the equal to operator.`);
  if (['time', 'datetime2', 'datetimeoffset'].includes(type.name)) return makeType(type.name);
  return type;
}

/** Converts values of `from` for comparing in `type`. From level 130, a datetime keeps its exact tick. */
export function widener(from: Type, type: Type, how: Conversion = {}) {
  const alike =
    from.kind === type.kind &&
    (['text', 'binary'].includes(type.kind) || (type.kind === 'time' && type.name !== 'datetimeoffset'));
  return alike && !roundsTicks(from, type, how)
    ? (value) => value
    : converter(from, type.kind === 'binary' ? makeType('varbinary', [-1]) : type, how);
}

/** `value` in the comparison's type, and `key` as a primitive that compares as that type does. */
function operand(expression: Expression, type: Type, scope: Scope) {
  const value = derive(type, [expression], widener(expression.type, type, conversionIn(scope)));
  const primitive = comparable(type);
  return { original: expression, value, key: primitive ? derive(type, [value], primitive) : value };
}

/** The result also shows its parts, from which joins and seeks are planned. */
export function compare(operator: string, first: Expression, second: Expression, scope: Scope) {
  const type = comparisonType(first.type, second.type);
  const [left, right] = [operand(first, type, scope), operand(second, type, scope)];
  const test = TESTS[operator];
  const run = (row) => {
    const a = left.key.run(row);
    const b = a === null ? null : right.key.run(row);
    return b === null ? null : test(a, b);
  };
  return { ...combine(BIT, [first, second], run), comparison: { operator, left, right, type } };
}

/** AND is decided by a false term, OR by a true one. */
function junction(terms: Expression[], decider: boolean) {
  return combine(BIT, terms, (row) => {
    let result = !decider;
    for (const term of terms) {
      const value = term.run(row);
      if (value === decider) return decider;
      if (value === null) result = null;
    }
    return result;
  });
}

const lookIn = (keys: Set<unknown>, key) =>
  keys.size > 0 && (key === null ? null : keys.has(key) || (keys.has(null) ? null : false));

function inList(node, scope: Scope) {
  const left = compile(node.left, scope);
  const any = node.items.map((item) => compare('=', left, compile(item, scope), scope));
  const [{ comparison }] = any;
  const alike = ({ comparison: { type, right } }) =>
    right.key.fixed && ['name', 'scale', 'collation'].every((part) => type[part] === comparison.type[part]);
  if (!any.every(alike)) return { ...junction(any, true), any };
  let keys;
  const run = (row) =>
    lookIn(
      (keys ??= new Set(any.map((term) => term.comparison.right.key.run()))),
      comparison.left.key.run(row),
    );
  return { type: BIT, run, any };
}

function inQuery(node, scope: Scope) {
  const left = compile(node.left, scope);
  const keys = subquery(
    node.query,
    scope,
    async (batches) => new Set((await collect(batches)).map(comparison.right.key.run)),
  );
  const { comparison } = compare('=', left, { type: keys.type, run: (row) => row[0] }, scope);
  return { type: BIT, run: (row) => lookIn(keys.run(row), comparison.left.key.run(row)) };
}

async function hasRows(batches) {
  for await (const batch of batches) if (batch.length > 0) return true;
  return false;
}

/** The source of a regular expression that matches what a LIKE pattern matches. */
export function likeSource(pattern: string, escape?: string) {
  const literal = (character = '') =>
    character.replace(/[^\p{L}\p{N}]/u, (c) =>
      c.length > 1 ? c : `\\u${c.charCodeAt(0).toString(16).padStart(4, '0')}`,
    );
  let source = '';
  for (let at = 0; at < pattern.length; at++) {
    const character = pattern[at];
    if (character === escape) source += literal(pattern[++at]);
    else if (character !== '[') source += { '%': '.*?', _: '.' }[character] ?? literal(character);
    else {
      const end = pattern.indexOf(']', at + 1);
      if (end < 0) return '[]';
      source += `[${pattern.slice(at + 1, end).replaceAll('\\', '\\\\')}]`;
      at = end;
    }
  }
  return source;
}

function like(node, scope: Scope) {
  const args = [node.left, node.pattern, node.escape]
    .filter(Boolean)
    .map((part) => asText(compile(part, scope), scope));
  const fold = folder(
    winningCollation(
      args.slice(0, 2).map(({ type }) => type),
      'like',
    ).collation,
  );
  const unicode = args.some(({ type }) => isUnicode(type));
  const patterns = new Map();
  return derive(BIT, args, (text, pattern, escape) => {
    if (!patterns.has(pattern))
      patterns.set(pattern, new RegExp(`^${likeSource(fold(pattern), escape && fold(escape))}$`, 's'));
    return (
      patterns.get(pattern).test(fold(text)) ||
      (!unicode && patterns.get(pattern).test(fold(trimSpaces(text))))
    );
  });
}

export const CONDITIONS = {
  and({ terms }, scope) {
    const all = terms.map((term) => compile(term, scope));
    return { ...junction(all, false), all };
  },
  or({ terms }, scope) {
    const any = terms.map((term) => compile(term, scope));
    return { ...junction(any, true), any };
  },
  not: (node, scope) => derive(BIT, [compile(node.operand, scope)], (value) => !value),
  compare: ({ operator, left, right }, scope) =>
    compare(operator, compile(left, scope), compile(right, scope), scope),
  isNull(node, scope) {
    const value = compile(node.operand, scope);
    return combine(BIT, [value], (row) => value.run(row) === null);
  },
  distinct(node, scope) {
    const { left, right } = compare(
      '=',
      compile(node.left, scope),
      compile(node.right, scope),
      scope,
    ).comparison;
    return { type: BIT, run: (row) => left.key.run(row) !== right.key.run(row) };
  },
  exists: ({ query }, scope) => ({ ...subquery(query, scope, hasRows, { scalar: false }), type: BIT }),
  in: inList,
  inQuery,
  like,
};

/** The terms that must all hold for a condition to hold. */
export const conjuncts = (condition) => (condition.all ? condition.all.flatMap(conjuncts) : [condition]);
