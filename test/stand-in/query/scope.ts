import { fold } from '../catalog/database.js';
import { fail, unknown } from '../errors.js';
import { converter, type Conversion } from '../values/convert.js';
import { makeType, type Type } from '../values/types.js';

export type Row = unknown[];

export interface Expression {
  type: Type;
  /** A condition gives true, false or null. */
  run(row?: Row): unknown;
  nullable?: boolean;
  /** The same for every row of the statement. */
  fixed?: boolean;
  /** One bit for each source of the FROM clause that it reads. */
  uses?: number;
  /** It reads a masked column. */
  masked?: boolean;
  /** Where it is nothing but a column: which. */
  column?: { source: object; slot: number };
}

export interface Relation {
  /** Without `slot`, a column is at its own position. */
  columns: { name?: string; type: Type; nullable?: boolean; slot?: number }[];
  rows(): AsyncIterable<Row[]> | Iterable<Row[]>;
}

/** What a statement is compiled in. */
export interface Context {
  session: object;
  database: object;
  frame?: object;
  /** Common table expressions, by folded name. */
  tables?: Map<string, (link?: Link) => Relation>;
  /** Inside a view, whose owner's permissions apply. */
  trusted?: boolean;
}

/** Ties a subquery to the row of the query around it. */
export class Link {
  row: Row;
  readonly reads: Expression[] = [];

  constructor(readonly scope: Scope) {}
}

/** The columns that expressions can name. A row holds those of all sources side by side. */
export class Scope {
  readonly sources = [];
  width = 0;
  uses = 0;
  masked = false;
  /** Set while compiling what follows GROUP BY, and where window functions may stand. */
  grouping;
  windows;

  constructor(
    readonly context: Context,
    readonly outer?: Link,
  ) {}

  add(relation, path: string[]) {
    const { database } = this.context;
    if (this.sources.length === 30) unknown('joins of more than 30 tables');
    const columns = relation.columns.map((column, at) => ({
      slot: at,
      ...column,
      key: column.name && fold(database, column.name),
    }));
    const width = relation.table?.width ?? relation.width ?? columns.length;
    const names = path.map((part) => fold(database, part));
    if (names.length > 0 && this.sources.some((other) => other.names.join('.') === names.join('.'))) {
      fail(
        1013,
        `The objects "${path.at(-1)}" and "${path.at(-1)}" in the FROM clause have the same exposed names.`,
      );
    }
    const source = { relation, names, columns, width, offset: this.width, bit: 1 << this.sources.length };
    this.width += width;
    this.sources.push(source);
    return source;
  }

  sourcesNamed(qualifier: string[]) {
    const wanted = qualifier.map((part) => fold(this.context.database, part));
    return this.sources.filter(({ names }) =>
      wanted.every((part, at) => part === '' || part === names.at(at - wanted.length)),
    );
  }

  read(source, column): Expression {
    const at = source.offset + column.slot;
    this.uses |= source.bit;
    this.masked ||= !!column.masked;
    this.grouping?.check(at, column.name);
    source.relation.checkColumn?.(column);
    const type =
      column.type.kind === 'text' ? { ...column.type, strength: column.type.strength || 1 } : column.type;
    const nullable = !!source.optional || column.nullable !== false;
    return {
      type,
      nullable,
      masked: column.masked,
      run: (row) => row[at],
      column: { ...column, source, at },
    };
  }

  find(path: string[]): Expression | undefined {
    const key = fold(this.context.database, path.at(-1));
    const sources = this.sourcesNamed(path.slice(0, -1));
    const found = sources.flatMap((source) =>
      source.columns.filter((column) => column.key === key).map((column) => [source, column]),
    );
    if (found.length > 1) fail(209, `Ambiguous column name '${path.at(-1)}'.`);
    if (found.length === 1) return this.read(...found[0]);
    if (path.length > 1 && sources.length > 0) fail(207, `Invalid column name '${path.at(-1)}'.`);
    const { outer } = this;
    const column = outer?.scope.find(path);
    if (!column) return undefined;
    outer.reads.push(column);
    this.masked ||= !!column.masked;
    return { type: column.type, nullable: column.nullable, run: () => column.run(outer.row) };
  }

  /** A text type in the database's collation. */
  text(name: string, length: number) {
    return makeType(name, [length], this.context.database.collation);
  }
}

/**
 * Expressions run synchronously. One that needs data throws this; whoever runs it awaits `load`, which
 * fills the expression's cache, and runs it again.
 */
class NeedsData {
  constructor(readonly load: () => Promise<unknown>) {}
}

export async function mapRows(rows, compute) {
  const results = [];
  while (results.length < rows.length) {
    try {
      for (let at = results.length; at < rows.length; at++) results.push(compute(rows[at]));
    } catch (signal) {
      if (!(signal instanceof NeedsData)) throw signal;
      await signal.load();
    }
  }
  return results;
}

export async function filterRows(rows: Row[], conditions: Expression[]) {
  if (conditions.length === 0) return rows;
  const kept = await mapRows(rows, (row) => conditions.every((condition) => condition.run(row)));
  return rows.filter((_, at) => kept[at]);
}

export const evaluate = async (expression: Expression, row: Row = []) =>
  (await mapRows([row], expression.run))[0];

export async function collect(batches): Promise<Row[]> {
  const rows = [];
  for await (const batch of batches) for (const row of batch) rows.push(row);
  return rows;
}

/** Makes an asynchronous lookup usable in an expression. Each key is looked up once. */
export function cached(load: (...args) => Promise<unknown>) {
  const results = new Map();
  return (key: unknown, ...args) => {
    if (results.has(key)) return results.get(key);
    throw new NeedsData(async () => results.set(key, await load(...args)));
  };
}

export const constant = (type: Type, value): Expression => ({
  type,
  run: () => value,
  fixed: true,
  nullable: value === null,
});

/** An expression over others that is computed only once if they are all fixed. */
export function combine(type: Type, args: Expression[], run, nullable = true): Expression {
  if (!args.every((argument) => argument.fixed)) return { type, run, nullable };
  let value;
  return { type, nullable, fixed: true, run: () => (value === undefined ? (value = run()) : value) };
}

/** Like `combine`, for a function of the arguments' values that gives NULL where any of them is NULL. */
export function derive(type: Type, args: Expression[], compute): Expression {
  const [first] = args;
  const unary = (row) => {
    const value = first.run(row);
    return value === null ? null : compute(value);
  };
  const general = (row) => {
    const values = args.map((argument) => argument.run(row));
    return values.includes(null) ? null : compute(...values);
  };
  return combine(type, args, args.length === 1 ? unary : general);
}

/** The settings of the session and of the database that conversions follow. */
export const conversionIn = ({ context: { session, database } }: Scope): Conversion => ({
  dateFormat: session.options.DATEFORMAT.toLowerCase(),
  level: database.compatibility,
});

export function coerce(expression: Expression, type: Type, scope: Scope, how: Conversion = {}): Expression {
  return {
    ...derive(type, [expression], converter(expression.type, type, { ...conversionIn(scope), ...how })),
    nullable: expression.nullable,
  };
}
