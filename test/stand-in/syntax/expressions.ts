import { fail, unknown } from '../errors.js';
import { MAX } from '../values/types.js';
import { query } from './queries.js';
import type { Tokens } from './tokens.js';

const COMPARISONS = {
  '=': '=',
  '<>': '<>',
  '!=': '<>',
  '<': '<',
  '>': '>',
  '<=': '<=',
  '>=': '>=',
  '!<': '>=',
  '!>': '<=',
};
const CONDITIONS = new Set([
  'and',
  'or',
  'not',
  'compare',
  'isNull',
  'in',
  'inQuery',
  'like',
  'exists',
  'distinct',
]);
const RESERVED_FUNCTIONS = new Set(['COALESCE', 'NULLIF', 'LEFT', 'RIGHT']);
const WITHOUT_PARENTHESES = new Set([
  'CURRENT_TIMESTAMP',
  'CURRENT_USER',
  'SESSION_USER',
  'SYSTEM_USER',
  'USER',
]);
const TAKE_DATE_PART = new Set(['DATEADD', 'DATEDIFF', 'DATEDIFF_BIG', 'DATEPART', 'DATENAME']);

export function typeName(tokens: Tokens) {
  if (tokens.take('DOUBLE', 'PRECISION')) return { path: ['float'], args: [] };
  const path = tokens.path();
  if (tokens.take('VARYING')) path[0] = path[0].toLowerCase() === 'binary' ? 'varbinary' : 'varchar';
  return {
    path,
    args: tokens.sees('(') ? tokens.tuple(() => (tokens.take('MAX') ? MAX : tokens.integer())) : [],
  };
}

// T-SQL has no boolean values: a condition and a scalar can never take each other's place.
export function condition(tokens: Tokens) {
  return asCondition(disjunction(tokens), tokens);
}

export function scalar(tokens: Tokens) {
  return asScalar(sum(tokens), tokens);
}

function asCondition(node, tokens: Tokens) {
  if (CONDITIONS.has(node.is)) return node;
  const near = tokens.peek().text ?? tokens.peek(-1).text;
  fail(
    4145,
    `An expression of non-boolean type specified in a context where a condition is expected, near '${near}'.`,
  );
}

const asScalar = (node, tokens: Tokens) => (CONDITIONS.has(node.is) ? tokens.reject() : node);

function chain(tokens: Tokens, word: string, operand) {
  const terms = [operand(tokens)];
  while (tokens.take(word)) terms.push(operand(tokens));
  return terms.length === 1
    ? terms[0]
    : { is: word.toLowerCase(), terms: terms.map((term) => asCondition(term, tokens)) };
}

const disjunction = (tokens: Tokens) => chain(tokens, 'OR', () => chain(tokens, 'AND', negation));
const not = (operand) => ({ is: 'not', operand });
const compare = (operator, left, right) => ({ is: 'compare', operator, left, right });
const seesQuery = (tokens: Tokens) => tokens.sees('(', 'SELECT');

function negation(tokens: Tokens) {
  if (tokens.take('NOT')) return not(asCondition(negation(tokens), tokens));
  if (tokens.take('EXISTS')) return { is: 'exists', query: tokens.inParentheses(query) };
  const left = sum(tokens);
  if (CONDITIONS.has(left.is)) return left;
  if (COMPARISONS[tokens.peek().key]) return compare(COMPARISONS[tokens.next().key], left, scalar(tokens));
  const is = tokens.take('IS');
  const negated = (is || ['IN', 'LIKE', 'BETWEEN'].includes(tokens.peek(1).key)) && tokens.take('NOT');
  const test = is ? identityTest(tokens, left) : membershipTest(tokens, left);
  return negated ? not(test) : test;
}

function identityTest(tokens: Tokens, left) {
  if (tokens.take('DISTINCT', 'FROM')) return { is: 'distinct', left, right: scalar(tokens) };
  tokens.expect('NULL');
  return { is: 'isNull', operand: left };
}

function membershipTest(tokens: Tokens, left) {
  if (tokens.take('BETWEEN')) {
    const low = scalar(tokens);
    tokens.expect('AND');
    return { is: 'and', terms: [compare('>=', left, low), compare('<=', left, scalar(tokens))] };
  }
  if (tokens.take('LIKE'))
    return { is: 'like', left, pattern: scalar(tokens), escape: tokens.take('ESCAPE') && scalar(tokens) };
  if (!tokens.take('IN')) return left;
  if (seesQuery(tokens)) return { is: 'inQuery', left, query: tokens.inParentheses(query) };
  return { is: 'in', left, items: tokens.tuple(scalar) };
}

function operations(tokens: Tokens, operators: string[], operand) {
  let left = operand(tokens);
  while (operators.includes(tokens.peek().key)) {
    asScalar(left, tokens);
    left = { is: 'arithmetic', operator: tokens.next().key, left, right: asScalar(operand(tokens), tokens) };
  }
  return left;
}

const sum = (tokens: Tokens) => operations(tokens, ['+', '-', '&', '|', '^'], product);
const product = (tokens: Tokens) => operations(tokens, ['*', '/', '%'], signed);
const callArguments = (tokens: Tokens) => (tokens.take('(', ')') ? [] : tokens.tuple(scalar));

export function signed(tokens: Tokens) {
  const operator = tokens.takeAny('-', '+', '~');
  if (operator) return { is: 'unary', operator, operand: asScalar(signed(tokens), tokens) };
  let node = primary(tokens);
  for (;;) {
    if (tokens.take('.'))
      node = {
        is: 'member',
        target: node,
        name: tokens.name(),
        args: tokens.sees('(') ? callArguments(tokens) : [],
      };
    else if (tokens.take('COLLATE')) node = { is: 'collate', operand: node, collation: tokens.name() };
    else if (tokens.take('AT', 'TIME', 'ZONE'))
      node = { is: 'call', name: 'AT TIME ZONE', args: [node, primary(tokens)] };
    else return node;
  }
}

function primary(tokens: Tokens) {
  const { kind, key, text, unicode } = tokens.peek();
  if (kind === 'number' || kind === 'string' || kind === 'binary')
    return { is: tokens.next().kind, text, unicode };
  if (kind === 'variable') {
    tokens.next();
    return text.startsWith('@@')
      ? { is: 'call', name: text.toUpperCase(), args: [] }
      : { is: 'variable', name: text };
  }
  if (tokens.take('NULL')) return { is: 'null' };
  if (tokens.take('CASE')) return caseExpression(tokens);
  if (seesQuery(tokens)) return { is: 'subquery', query: tokens.inParentheses(query) };
  if (tokens.take('(')) {
    const inner = disjunction(tokens);
    if (tokens.sees(',')) asCondition(inner, tokens);
    tokens.expect(')');
    return inner;
  }
  if (WITHOUT_PARENTHESES.has(key)) return { is: 'call', name: tokens.word(), args: [] };
  if (kind === 'word' && tokens.peek(1).key === '(') {
    if (SPECIAL_CALLS[key]) return SPECIAL_CALLS[tokens.word()](tokens, key);
    if (tokens.seesName() || RESERVED_FUNCTIONS.has(key)) return call(tokens, tokens.word());
  }
  const path = tokens.path();
  if (tokens.take('::')) {
    return {
      is: 'call',
      name: `${path.at(-1)}::${tokens.name()}`.toUpperCase(),
      args: callArguments(tokens),
    };
  }
  if (!tokens.sees('(')) return { is: 'column', path };
  if (path.at(-2)?.toLowerCase() === 'sys') return call(tokens, `sys.${path.at(-1)}`.toUpperCase());
  if (path.length === 1) tokens.reject();
  return {
    is: 'member',
    target: { is: 'column', path: path.slice(0, -1) },
    name: path.at(-1),
    args: callArguments(tokens),
  };
}

function caseExpression(tokens: Tokens) {
  const subject = tokens.sees('WHEN') ? undefined : scalar(tokens);
  const branches = [];
  do {
    tokens.expect('WHEN');
    const when = subject ? compare('=', subject, scalar(tokens)) : condition(tokens);
    tokens.expect('THEN');
    branches.push({ when, result: scalar(tokens) });
  } while (tokens.sees('WHEN'));
  const otherwise = tokens.take('ELSE') ? scalar(tokens) : { is: 'null' };
  tokens.expect('END');
  return { is: 'case', branches, otherwise };
}

const cast = (tokens: Tokens, word: string) =>
  tokens.inParentheses(() => {
    const operand = scalar(tokens);
    tokens.expect('AS');
    return { is: 'cast', operand, type: typeName(tokens), lenient: word.startsWith('TRY_') };
  });

const conversion = (tokens: Tokens, word: string) =>
  tokens.inParentheses(() => {
    const type = typeName(tokens);
    tokens.expect(',');
    return {
      is: 'cast',
      type,
      operand: scalar(tokens),
      style: tokens.take(',') && scalar(tokens),
      lenient: word.startsWith('TRY_'),
    };
  });

const iif = (tokens: Tokens) =>
  tokens.inParentheses(() => {
    const when = condition(tokens);
    const [result, otherwise] = [0, 1].map(() => (tokens.expect(','), scalar(tokens)));
    return { is: 'case', written: 'IIF', branches: [{ when, result }], otherwise };
  });

const SPECIAL_CALLS = { CAST: cast, TRY_CAST: cast, CONVERT: conversion, TRY_CONVERT: conversion, IIF: iif };

export function orderBy(tokens: Tokens) {
  if (!tokens.take('ORDER', 'BY')) return [];
  return tokens.list(() => ({ value: scalar(tokens), descending: tokens.takeAny('ASC', 'DESC') === 'DESC' }));
}

function call(tokens: Tokens, name: string) {
  tokens.expect('(');
  const distinct = tokens.takeAny('DISTINCT', 'ALL') === 'DISTINCT';
  const args = [];
  if (TAKE_DATE_PART.has(name)) {
    args.push({ is: 'string', text: tokens.name() });
    tokens.expect(',');
  }
  const star = tokens.take('*');
  if (!star && !tokens.sees(')')) args.push(...tokens.list(scalar));
  tokens.expect(')');
  const within = tokens.take('WITHIN', 'GROUP') ? tokens.inParentheses(orderBy) : [];
  if (!tokens.take('OVER')) return { is: 'call', name, args, distinct, star, within };
  return tokens.inParentheses(() => {
    const partition = tokens.take('PARTITION', 'BY') ? tokens.list(scalar) : [];
    const order = orderBy(tokens);
    if (tokens.takeAny('ROWS', 'RANGE')) unknown('window frames');
    return { is: 'window', name, args, star, within, partition, order };
  });
}
