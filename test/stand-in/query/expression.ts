import { fail, SqlError, unknown, UNKNOWN_TO_STAND_IN } from '../errors.js';
import { fromHex } from '../values/bytes.js';
import { collation, encodingOf } from '../values/collations.js';
import { converter } from '../values/convert.js';
import { parseExact } from '../values/numbers.js';
import { commonType, FLOAT, INT, makeType, MAX } from '../values/types.js';
import { AGGREGATES } from './aggregates.js';
import { arithmetic, unary } from './arithmetic.js';
import { CONDITIONS } from './conditions.js';
import { callFunction, callMember } from './functions/index.js';
import {
  cached,
  coerce,
  combine,
  constant,
  conversionIn,
  derive,
  type Expression,
  Link,
  Scope,
} from './scope.js';
import { compileQuery } from './select.js';

function numberLiteral({ text }) {
  if (text.startsWith('$')) return constant(makeType('money'), parseExact(text.slice(1), 4));
  if (/e/i.test(text)) {
    return Number.isFinite(+text)
      ? constant(FLOAT, +text)
      : fail(
          168,
          `The floating point value '${text}' is out of the range of computer representation (8 bytes).`,
        );
  }
  const [whole, fraction] = text.replace(/^0+/, '').split('.');
  if (fraction === undefined && +text < 2 ** 31)
    return { ...constant(INT, +text), digits: whole.length || 1 };
  const scale = fraction?.length ?? 0;
  if (whole.length + scale > 38)
    fail(1007, `The number '${text}' is out of the range for numeric representation (maximum precision 38).`);
  return constant(makeType('numeric', [whole.length + scale || 1, scale]), parseExact(text, scale));
}

function stringLiteral({ text, unicode }, scope: Scope) {
  const type = scope.text(unicode ? 'nvarchar' : 'varchar', MAX);
  const { narrow, encode, multibyte } = encodingOf(type);
  const length = multibyte ? encode(text).length : text.length;
  return constant({ ...type, length: length > (unicode ? 4000 : 8000) ? MAX : length || 1 }, narrow(text));
}

function column({ path }, scope: Scope) {
  // In `shape.STSrid` the last part is a property, not a column.
  const owner =
    path.length > 1 && scope.sourcesNamed(path.slice(0, -1)).length === 0 && scope.find(path.slice(0, -1));
  if (owner?.type?.kind === 'clr') return callMember(owner, path.at(-1), [], scope);
  const found = scope.find(path);
  if (found) return found;
  if (path.length > 1) fail(4104, `The multi-part identifier "${path.join('.')}" could not be bound.`);
  fail(207, `Invalid column name '${path[0]}'.`);
}

function cast({ operand, type: { path, args }, style, lenient }, scope: Scope) {
  const value = compile(operand, scope);
  const target =
    makeType(path.at(-1), args, scope.context.database.collation, 30) ??
    fail(243, `Type ${path.join('.')} is not a defined system type.`);
  if (target.kind === 'text' && value.type.kind === 'text') {
    Object.assign(target, { collation: value.type.collation, strength: value.type.strength });
  }
  const how = { explicit: true, ...conversionIn(scope) };
  const byStyle = new Map([[undefined, converter(value.type, target, how)]]);
  // Style 3 dates from 2016, and a style that a server does not know counts as 0.
  const lacksStyle3 = value.type.kind === 'float' && scope.context.session.version.major < 13;
  const strict = (from, written) => {
    const number = written === 3 && lacksStyle3 ? 0 : written;
    if (!byStyle.has(number)) byStyle.set(number, converter(value.type, target, { ...how, style: number }));
    return byStyle.get(number)(from);
  };
  const forgiving = (from, number) => {
    try {
      return strict(from, number);
    } catch (error) {
      if (error instanceof SqlError && error.number !== UNKNOWN_TO_STAND_IN) return null;
      throw error;
    }
  };
  return derive(
    target,
    style ? [value, coerce(compile(style, scope), INT, scope)] : [value],
    lenient ? forgiving : strict,
  );
}

function collate(node, scope: Scope) {
  const value = compile(node.operand, scope);
  if (value.type.kind !== 'text')
    fail(447, `Expression type ${value.type.name} is invalid for COLLATE clause.`);
  const name = /^(database|catalog)_default$/i.test(node.collation)
    ? scope.context.database.collation
    : collation(node.collation).name;
  const result = coerce(value, { ...value.type, collation: name, strength: 2 }, scope);
  return name === value.type.collation ? { ...result, column: value.column } : result;
}

/** Brings expressions to their common type. */
export function unify(expressions: Expression[], scope: Scope, operation: string) {
  const type = commonType(
    expressions.map((expression) => expression.type),
    operation,
  );
  return expressions.map((expression) => coerce(expression, type, scope));
}

function caseExpression({ branches, otherwise }, scope: Scope) {
  const tests = branches.map(({ when }) => compile(when, scope));
  const results = unify(
    [...branches.map(({ result }) => result), otherwise].map((node) => compile(node, scope)),
    scope,
    'CASE',
  );
  if (results[0].type.untyped)
    fail(
      8133,
      'At least one of the result expressions in a CASE specification must be an expression other than the NULL constant.',
    );
  const run = (row) => results.at(tests.findIndex((test) => test.run(row))).run(row);
  return combine(
    results[0].type,
    [...tests, ...results],
    run,
    results.some((result) => result.nullable),
  );
}

const spell = (value) =>
  typeof value === 'object' && value ? `${value.type.name}:${value.value}` : `${typeof value}:${value}`;

/** `run` gives what `digest` makes of the subquery's rows, computed once for each set of outer values. */
export function subquery(node, scope: Scope, digest, { scalar = true } = {}) {
  const link = new Link(scope);
  const relation = compileQuery(node, scope.context, link);
  if (scalar && relation.columns.length > 1) {
    fail(
      116,
      'Only one expression can be specified in the select list when the subquery is not introduced with EXISTS.',
    );
  }
  scope.masked ||= scalar && !!relation.columns[0].masked;
  const lookUp = cached((row) => {
    link.row = row;
    return digest(relation.rows());
  });
  const run = (row) => lookUp(link.reads.map((read) => spell(read.run(row))).join('\0'), row);
  return { type: relation.columns[0].type, nullable: true, run };
}

async function onlyValue(batches) {
  const rows = [];
  for await (const batch of batches) {
    if (rows.push(...batch.slice(0, 2)) < 2) continue;
    fail(
      512,
      'Subquery returned more than 1 value. This is not permitted when the subquery follows =, !=, <, <= , >, >= or when the subquery is used as an expression.',
    );
  }
  return rows[0]?.[0] ?? null;
}

const compileAll = (nodes, scope: Scope) => nodes.map((node) => compile(node, scope));

const VALUES = {
  null: () => constant({ ...INT, untyped: true }, null),
  number: numberLiteral,
  string: stringLiteral,
  binary({ text }) {
    const bytes = fromHex(text.slice(2));
    return constant(makeType('varbinary', [bytes.length > 8000 ? MAX : bytes.length || 1]), bytes);
  },
  variable({ name }, { context }) {
    const variable =
      context.frame?.variables.get(name.toLowerCase()) ??
      fail(137, `Must declare the scalar variable "${name}".`);
    return { type: variable.type, nullable: true, fixed: !context.assigns, run: () => variable.value };
  },
  assignment({ name, value }, scope) {
    const variable = scope.context.frame.variables.get(name.toLowerCase());
    const { run } = coerce(compile(value, scope), variable.type, scope);
    return { type: variable.type, run: (row) => (variable.value = run(row)) };
  },
  default: () => fail(156, "Incorrect syntax near the keyword 'DEFAULT'."),
  column,
  cast,
  collate,
  case: caseExpression,
  subquery: ({ query }, scope) => subquery(query, scope, onlyValue),
  unary: ({ operator, operand }, scope) => unary(operator, compile(operand, scope)),
  arithmetic: ({ operator, left, right }, scope) =>
    arithmetic(operator, compile(left, scope), compile(right, scope), scope),
  member: ({ target, name, args }, scope) =>
    callMember(compile(target, scope), name, compileAll(args, scope), scope),
  window: (node, scope) =>
    scope.windows?.add(node) ??
    fail(4108, 'Windowed functions can only appear in the SELECT or ORDER BY clauses.'),
  call(node, scope) {
    if (!AGGREGATES[node.name]) return callFunction(node.name, compileAll(node.args, scope), scope);
    return scope.grouping?.add(node) ?? fail(147, 'An aggregate may not appear in this clause.');
  },
};

/** Types an expression or a condition, and turns it into a function of a row. */
export function compile(node, scope: Scope): Expression {
  const { uses, masked, grouping } = scope;
  scope.uses = 0;
  scope.masked = false;
  if (grouping?.isGroupedBy(node)) scope.grouping = undefined;
  const expression = (VALUES[node.is] ?? CONDITIONS[node.is] ?? unknown(`${node.is} expressions`))(
    node,
    scope,
  );
  const result = { ...expression, uses: scope.uses, masked: scope.masked };
  scope.uses |= uses;
  scope.masked ||= masked;
  scope.grouping = grouping;
  return result;
}

/** For what a table's definition holds: computed columns, defaults, checks and index filters. */
export function compileForTable(session, table, node) {
  const scope = new Scope({ session, database: table.database });
  scope.add({ table, columns: table.columns }, [table.name]);
  return compile(node, scope);
}

/** Whether any part of an expression, outside its subqueries, passes the test. */
export function contains(node, test): boolean {
  if (!node || typeof node !== 'object') return false;
  return test(node) || Object.entries(node).some(([key, part]) => key !== 'query' && contains(part, test));
}
