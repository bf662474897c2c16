import { fold } from '../catalog/database.js';
import { fail } from '../errors.js';
import { rowKey } from '../values/order.js';
import { BIGINT, commonType, FLOAT, isInteger } from '../values/types.js';
import { AGGREGATES, Grouping, ordering, Windows } from './aggregates.js';
import { compile, contains } from './expression.js';
import { compileFrom } from './from.js';
import {
  coerce,
  collect,
  type Context,
  evaluate,
  filterRows,
  type Link,
  mapRows,
  type Relation,
  Scope,
} from './scope.js';

const BATCH_ROWS = 2000;
const atSlot = ({ type, nullable }, slot: number) => ({ type, nullable, run: (row) => row[slot] });

export function* inBatches(rows) {
  for (let at = 0; at < rows.length; at += BATCH_ROWS) yield rows.slice(at, at + BATCH_ROWS);
}

/** The select list as named expressions, with `*` spelled out. */
export function compileItems(items, scope: Scope) {
  return items.flatMap((item) => {
    if (!item.star)
      return [
        {
          ...compile(item.value, scope),
          name: item.name ?? (item.value.is === 'column' ? item.value.path.at(-1) : undefined),
          node: item.value,
        },
      ];
    const sources = scope.sourcesNamed(item.star);
    if (sources.length === 0) fail(item.star.length > 0 ? 107 : 263, 'Must specify table to select from.');
    return sources.flatMap((source) =>
      source.columns.map((column) => ({ ...scope.read(source, column), name: column.name })),
    );
  });
}

/** A number or a bare name means a column of the result; anything else is compiled by `otherwise`. */
function orderTerms(order, outputs, context: Context, otherwise) {
  return order.map(({ value, descending }) => {
    const name = value.is === 'column' && value.path.length === 1 && fold(context.database, value.path[0]);
    let at = outputs.findIndex(
      (output) => output.name !== undefined && fold(context.database, output.name) === name,
    );
    if (value.is === 'number') {
      at = Number(value.text) - 1;
      if (!outputs[at])
        fail(
          108,
          `The ORDER BY position number ${value.text} is out of range of the number of items in the select list.`,
        );
    }
    return { descending, value: outputs[at] ?? otherwise(value) };
  });
}

function distinctFilter(columns) {
  const key = rowKey(columns.map(({ type }, slot) => ({ type, slot })));
  const seen = new Set();
  return (row) => seen.size < seen.add(key(row)).size;
}

/** Applies OFFSET and TOP. `tied` tells whether two rows sort alike. */
export function limiter({ top, offset }, context: Context, link?: Link) {
  const scope = new Scope(context, link);
  const amount = (node, type) => {
    const value = compile(node, scope);
    if (type === BIGINT && !isInteger(value.type) && node.is !== 'number')
      fail(
        1060,
        'The number of rows provided for a TOP or FETCH clauses row count parameter must be an integer.',
      );
    return coerce(value, type, scope);
  };
  const [count, skip] = [
    top && amount(top.count, top.percent ? FLOAT : BIGINT),
    offset && amount(offset, BIGINT),
  ];
  return async function* (batches, tied?) {
    let toSkip = skip ? Number(await evaluate(skip)) : 0;
    let wanted = count ? Number((await evaluate(count)) ?? -1) : Infinity;
    if (toSkip < 0) fail(10742, 'The offset specified in a OFFSET clause may not be negative.');
    if (wanted < 0) fail(1014, 'A TOP or FETCH clause contains an invalid value.');
    if (wanted === 0) return;
    if (top?.percent || top?.ties) {
      const rows = await collect(batches);
      if (top.percent) wanted = Math.ceil((rows.length * wanted) / 100);
      while (top.ties && wanted < rows.length && tied(rows[wanted - 1], rows[wanted])) wanted++;
      return yield* inBatches(rows.slice(0, wanted));
    }
    for await (const rows of batches) {
      const kept = toSkip === 0 && wanted >= rows.length ? rows : rows.slice(toSkip, toSkip + wanted);
      toSkip = Math.max(0, toSkip - rows.length);
      wanted -= kept.length;
      if (kept.length > 0) yield kept;
      if (wanted === 0) return;
    }
  };
}

/** The column of a table that a result's column shows as it is. */
function originOf({ origin, source, name }) {
  return source.relation.table ? { table: source.relation.table, name } : origin;
}

/** Computes the result's rows from `input`, then removes duplicates, sorts and limits. */
function finish(node, { outputs, terms, sorted, input }, context: Context, link?: Link): Relation {
  const order = ordering(terms);
  const limit = limiter(node, context, link);
  const sorts = terms.length > 0 && (!sorted || node.top?.ties);
  if (node.distinct) distinctFilter(outputs);
  const project = (row) => outputs.map((output) => output.run(row));
  async function* results() {
    const isNew = node.distinct && distinctFilter(outputs);
    for await (const rows of input()) {
      const projected = await mapRows(rows, sorts ? (row) => [...project(row), order.keysOf(row)] : project);
      yield isNew ? projected.filter(isNew) : projected;
    }
  }
  // While it is being sorted, a row carries its sort keys after its values.
  const byKeys = (a, b) => order.compare(a[outputs.length], b[outputs.length]);
  async function* inOrder() {
    yield* inBatches((await collect(results())).sort(byKeys));
  }
  return {
    columns: outputs.map(({ name, type, nullable, masked, column }) => ({
      name,
      type,
      nullable,
      masked,
      identity: column?.identity,
      origin: column && originOf(column),
    })),
    rows: () => limit(sorts ? inOrder() : results(), (a, b) => byKeys(a, b) === 0),
  };
}

/** A lone MIN or MAX needs only the first value of an index. */
function extremeReader(node, grouping: Grouping, plan) {
  const [{ name, argument } = {}, other] = grouping.aggregates;
  if (other || node.groups.length > 0 || !['MIN', 'MAX'].includes(name) || !argument.column) return undefined;
  const reading = plan([{ value: argument, descending: name === 'MAX' }], 1);
  if (!reading.ordered) return undefined;
  return async function* () {
    for await (const rows of reading.rows()) {
      yield rows;
      if (rows.some((row) => argument.run(row) !== null)) return;
    }
  };
}

function compileSelect(node, context: Context, link?: Link): Relation {
  const scope = new Scope(context, link);
  const plan = compileFrom(node.from, node.where, scope);
  const aggregated = contains(
    [node.items, node.order],
    (part) => part.is === 'call' && !!AGGREGATES[part.name],
  );
  const grouping = (aggregated || node.having || node.groups.length > 0) && new Grouping(node.groups, scope);
  scope.grouping = grouping || undefined;
  const having = node.having ? [compile(node.having, scope)] : [];
  const windows = (scope.windows = new Windows(scope));
  const outputs = compileItems(node.items, scope);
  const terms = orderTerms(node.order, outputs, context, (value) => {
    const term = compile(value, scope);
    const selected = (output) =>
      term.column
        ? output.column?.at === term.column.at
        : JSON.stringify(output.node) === JSON.stringify(value);
    if (node.distinct && !outputs.some(selected))
      fail(145, 'ORDER BY items must appear in the select list if SELECT DISTINCT is specified.');
    return term;
  });

  const windowed = windows.all.length > 0;
  const few = node.top?.count.is === 'number' && !node.offset && !grouping && !windowed;
  const firstPage = few ? Math.min(Math.max(Math.floor(node.top.count.text), 1), 500) : undefined;
  const reading = plan(grouping ? [] : windowed ? windows.numberingOrder : terms, firstPage);
  let input = reading.rows;
  if (grouping) {
    const rows = extremeReader(node, grouping, plan) ?? input;
    input = async function* () {
      yield* inBatches(await filterRows(await grouping.apply(rows()), having));
    };
  }
  if (windowed) {
    const rows = input;
    input = async function* () {
      yield* (reading.ordered && windows.numberingOrder) || windows.numbersInAnyOrder
        ? windows.number(rows())
        : inBatches(await windows.apply(await collect(rows())));
    };
  }
  return finish(
    node,
    { outputs, terms, sorted: reading.ordered && !grouping && !windowed, input },
    context,
    link,
  );
}

/** Brings relations to common column types. */
export function align(relations: Relation[], context: Context) {
  const [{ columns: first }] = relations;
  if (relations.some(({ columns }) => columns.length !== first.length)) {
    fail(
      205,
      'All queries combined using a UNION, INTERSECT or EXCEPT operator must have an equal number of expressions in their target lists.',
    );
  }
  const scope = new Scope(context);
  const columns = first.map(({ name }, at) => ({
    name,
    type: commonType(
      relations.map((relation) => relation.columns[at].type),
      'UNION',
    ),
    nullable: relations.some((relation) => relation.columns[at].nullable),
    masked: relations.some((relation) => relation.columns[at].masked),
  }));
  const readers = relations.map((relation) => {
    const values = relation.columns.map((column, at) => coerce(atSlot(column, at), columns[at].type, scope));
    return async function* () {
      for await (const rows of relation.rows())
        yield rows.map((row) => values.map((value) => value.run(row)));
    };
  });
  return { columns, readers };
}

function compileSetOperation(node, context: Context, link?: Link): Relation {
  const sides = [node.right];
  let { left } = node;
  for (; left.operator === node.operator && !left.top && node.operator.startsWith('UNION'); left = left.left)
    sides.unshift(left.right);
  const { columns, readers } = align(
    [left, ...sides].map((side) => compileQuery(side, context, link)),
    context,
  );
  const outputs = columns.map((column, at) => ({
    ...atSlot(column, at),
    name: column.name,
    masked: column.masked,
  }));
  const terms = orderTerms(node.order, outputs, context, () =>
    fail(
      104,
      'ORDER BY items must appear in the select list if the statement contains a UNION, INTERSECT or EXCEPT operator.',
    ),
  );
  async function* input() {
    if (node.operator.startsWith('UNION')) {
      for (const reader of readers) yield* reader();
      return;
    }
    const key = rowKey(columns.map(({ type }, slot) => ({ type, slot })));
    const right = new Set((await collect(readers[1]())).map(key));
    for await (const rows of readers[0]())
      yield rows.filter((row) => right.has(key(row)) === (node.operator === 'INTERSECT'));
  }
  return finish(
    { ...node, distinct: node.operator !== 'UNION ALL' },
    { outputs, terms, input },
    context,
    link,
  );
}

export const compileQuery = (node, context: Context, link?: Link): Relation =>
  (node.is === 'select' ? compileSelect : compileSetOperation)(node, context, link);
