import type { UserFunction } from './definitions.js';
import {
  createField,
  type AnyField,
  type Field,
  type Generated,
  type Link,
  type Reference,
  type ValueOfKind,
} from './field.js';
import type { IdFormat } from './generated.js';
import type { Fields, RowOfFields } from './options.js';
import type { ValueKind } from './spec.js';

type Part = string | AnyField;
/** Columns or fields in the order of the parent's key, or by the names of the parent's fields. */
type Parts = Part | readonly Part[] | Readonly<Record<string, Part | readonly Part[]>>;
type Sought = Readonly<Record<string, unknown>>;
type ConstantValue<Value> = Value extends Buffer ? Buffer : Value extends bigint | object ? string : Value;

function reading<Kind extends ValueKind>(kind: Kind): (column: string) => Field<ValueOfKind<Kind>> {
  return (column) => createField({ from: 'column', kind, column });
}

/** Reads a column that holds JSON, or builds one document from several fields. The value is JSON text. */
function json(from: string | Fields): Field<string> {
  return typeof from === 'object' ? createField({ from: 'members', members: from }) : reading('json')(from);
}

/** The same value in every row. */
function constant<const Value extends string | number | bigint | boolean | object | null>(
  value: Value,
): Field<ConstantValue<Value>> {
  return createField({ from: 'constant', value }, { nullable: value === null });
}

/** Computes a value from other fields. It has their kind if they agree, otherwise text. `.as(kind)` sets another. */
function computed<Inputs extends Fields, Result>(
  inputs: Inputs,
  compute: (inputs: RowOfFields<Inputs>) => Result,
): Field<NonNullable<Result>> {
  return createField({ from: 'computed', inputs, compute: compute as UserFunction });
}

/** Generates a value once for each new row, as an ORM's client would. Give an id format or a function. */
function generated(by: IdFormat | (() => string | number | bigint | boolean | object)): Generated {
  return createField({ from: 'generated', by });
}

/**
 * Stores the primary key of the parent row that these source columns identify: `t.ref(() => Customer, 'CUST_NO')`.
 * The callback's type is loose on purpose, so that twins can refer to each other without circular types.
 */
function ref(
  parent: CallableFunction | { readonly table: string; readonly by: string | readonly string[] },
  from: Parts,
  options?: {
    /** The parent's fields to match, instead of its key; or `'sourceKey'`, for the key of its source table. */
    readonly by?: string | readonly string[];
    /** One of the parent's variants or split parts, instead of its main table. */
    readonly part?: string;
  },
): Reference<Sought> {
  return createField({ from: 'ref', parent, parts: from, options });
}

/** Stores the primary key of the row in `target` that matches on `key`, and inserts that row if it is missing. */
function lookup<Own extends Fields>(options: {
  readonly target: string;
  readonly key: readonly NoInfer<keyof Own & string>[];
  readonly fields: Own;
}): Link<RowOfFields<Own>> {
  return createField({ from: 'lookup', options });
}

/** Makes fields. Most take the name of a source column. */
export const t = Object.freeze({
  text: reading('text'),
  int: reading('int'),
  bigint: reading('bigint'),
  decimal: reading('decimal'),
  float: reading('float'),
  boolean: reading('boolean'),
  date: reading('date'),
  time: reading('time'),
  timestamp: reading('timestamp'),
  timestamptz: reading('timestamptz'),
  uuid: reading('uuid'),
  binary: reading('binary'),
  xml: reading('xml'),
  hierarchyid: reading('hierarchyid'),
  geography: reading('geography'),
  geometry: reading('geometry'),
  /** A sql_variant column, as text. */
  variant: reading('text'),
  json,
  constant,
  computed,
  generated,
  ref,
  lookup,
});
