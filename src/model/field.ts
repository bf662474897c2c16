import { FIELD, snapshot, type FieldDefinition, type Origin, type Schema, type Step } from './definitions.js';
import type { Options, UserFunction } from './definitions.js';
import type { ValueKind } from './spec.js';

/** The JS type of each kind. Decimals, 64-bit integers and times are strings, so that no digit is lost. */
export type ValueOfKind<Kind extends ValueKind> = Kind extends 'int' | 'float'
  ? number
  : Kind extends 'boolean'
    ? boolean
    : Kind extends 'binary'
      ? Buffer
      : string;

/**
 * The value's type after `.as(kind)`. A list stays a list of the new kind, except that `json` makes it one document.
 */
type Converted<Value, Kind extends ValueKind> = [NonNullable<Value>, Kind] extends [
  readonly unknown[],
  Exclude<ValueKind, 'json'>,
]
  ? ValueOfKind<Kind>[]
  : ValueOfKind<Kind>;

export type Literal = string | number | bigint | boolean | Buffer;

type Widened<Value> = Value extends string
  ? string
  : Value extends number
    ? number
    : Value extends boolean
      ? boolean
      : Value;

/** Anything that may be listed under `fields`. `~value` exists only for the compiler. */
export interface AnyField<Value = unknown> {
  readonly '~value': Value;
}

/**
 * A field that gives a value. Each modifier returns a new field, and they apply in the order written. NULL passes
 * unchanged through all of them except `.default()`.
 */
export interface Field<Value> extends AnyField<Value> {
  /** Allows NULL. Without this, a row with NULL here is a bad row, and is parked by default. */
  nullable(): Field<Value | null>;
  /** Replaces NULL with this value, so the field is no longer nullable. */
  default<Default extends Widened<NonNullable<Value>>>(value: Default): Field<NonNullable<Value> | Default>;
  /** Turns these values into NULL, and allows NULL: `.nullIf('1900-01-01')`. */
  nullIf(...values: [Literal, ...Literal[]]): Field<Value | null>;
  /** Transforms each value that is not NULL. Add `.as(kind)` if the kind changes. Only `toSource` uses `inverse`. */
  map<Result>(
    map: (value: NonNullable<Value>) => Result,
    inverse?: (value: NonNullable<Result>) => NonNullable<Value>,
  ): Field<NonNullable<Result> | Extract<Value, null>>;
  /** Converts the value to another kind, as in `.as('date')`. A value that cannot be converted makes a bad row. */
  as<Kind extends ValueKind>(kind: Kind): Field<Converted<Value, Kind> | Extract<Value, null>>;
  /** Translates codes: `.oneOf({ A: 'active' })`. A row with any other code is a bad row. */
  oneOf<const Result extends string | number | boolean | null>(
    values: Readonly<Record<string, Result>>,
  ): Field<Result | Extract<Value, null>>;
  /** A row whose value fails this zod schema is a bad row. The value is not changed. */
  check(schema: Schema): Field<Value>;
  /** Removes white space from both ends. */
  trim(): Field<Value>;
  /** Removes the spaces that pad fixed-width text, and keeps those in front. */
  trimEnd(): Field<Value>;
  /** Reads a timestamp as local time in this IANA zone, and gives a timestamptz. */
  zone(zone: string): Field<Value>;
  /** Gives a timestamptz as a timestamp in UTC, for a column that has no zone. */
  utc(): Field<Value>;
  /**
   * Replaces the value with 64 hex digits, its HMAC-SHA256 under TWINSYNC_HASH_SECRET. Trailing spaces are ignored, and
   * so is letter case unless `caseSensitive` is set.
   */
  hash(options?: { readonly caseSensitive?: boolean }): Field<string | Extract<Value, null>>;
  /** Replaces every value but NULL: by default with `***`, zero, false or the first day of 1970. */
  redact(
    replacement?: Widened<NonNullable<Value>>,
  ): Field<Widened<NonNullable<Value>> | Extract<Value, null>>;
  /** The offset of a timestamptz, in minutes east of UTC. */
  offsetMinutes(): Field<number | Extract<Value, null>>;
  /** Names the target column. */
  column(name: string): Field<Value>;
  /** The Postgres type to create the column with. */
  sqlType(type: string): Field<Value>;
  /**
   * Writes the column only when the row is inserted. It is never updated or compared, so the application may edit it.
   */
  onInsert(): Field<Value>;
}

/** A value that is generated once for each new row. It does not appear in `Row` or in the result of `toTarget`. */
export interface Generated extends AnyField<undefined> {
  /** Sets the kind of value that the generating function returns. The default is text. */
  as(kind: ValueKind): Generated;
  /** Names the target column. */
  column(name: string): Generated;
  /** The Postgres type to create the column with. */
  sqlType(type: string): Generated;
}

/**
 * A reference or a lookup. In a mapped row its value is the fields to search by. The target column stores the primary
 * key of the row that is found.
 */
export interface Link<Value> extends AnyField<Value> {
  /** Allows a row to have no parent. */
  nullable(): Link<Value | null>;
  /** Names the target column. */
  column(name: string): Link<Value>;
  /**
   * Writes the column only when the row is inserted. It is never updated or compared, so the application may edit it.
   */
  onInsert(): Link<Value>;
}

export interface Reference<Value> extends Link<Value> {
  nullable(): Reference<Value | null>;
  /** Treats these codes as "no parent", and makes the reference nullable: `.nullIf(0, '')`. */
  nullIf(...values: [Literal, ...Literal[]]): Reference<Value | null>;
  /** Trims the source's codes before they are matched. A blank code means "no parent", which needs `.nullable()`. */
  trim(): Reference<Value>;
  /** Removes trailing spaces from the source's codes. A blank code means "no parent", which needs `.nullable()`. */
  trimEnd(): Reference<Value>;
  onInsert(): Reference<Value>;
  /** Names the target columns, one for each column of the parent's primary key. */
  column(...names: [string, ...string[]]): Reference<Value>;
}

/** One builder serves every sort of field. The interfaces above say which modifiers suit which. */
class Builder {
  readonly [FIELD]: FieldDefinition;

  constructor(definition: FieldDefinition) {
    this[FIELD] = snapshot(definition);
    Object.freeze(this);
  }

  #with(change: Partial<FieldDefinition>): Builder {
    return new Builder({ ...this[FIELD], ...change });
  }

  #then(step: Step, nullable = this[FIELD].nullable): Builder {
    return this.#with({ steps: [...this[FIELD].steps, step], nullable });
  }

  nullable(): Builder {
    return this.#with({ nullable: true });
  }

  default(value: unknown): Builder {
    return this.#then({ name: 'default', value }, false);
  }

  nullIf(...values: unknown[]): Builder {
    return this.#then({ name: 'nullIf', values }, true);
  }

  map(map: UserFunction, inverse?: UserFunction): Builder {
    return this.#then({ name: 'map', map, inverse });
  }

  as(kind: ValueKind): Builder {
    return this.#then({ name: 'as', kind });
  }

  oneOf(values: Record<string, unknown>): Builder {
    const givesNull = Object.values({ ...values }).includes(null);
    return this.#then({ name: 'oneOf', values }, givesNull || this[FIELD].nullable);
  }

  check(schema: Schema): Builder {
    return this.#then({ name: 'check', schema });
  }

  trim(): Builder {
    return this.#then({ name: 'trim' });
  }

  trimEnd(): Builder {
    return this.#then({ name: 'trimEnd' });
  }

  utc(): Builder {
    return this.#then({ name: 'utc' });
  }

  hash(options: Options = {}): Builder {
    return this.#then({ name: 'hash', options });
  }

  redact(value?: unknown): Builder {
    return this.#then({ name: 'redact', value });
  }

  onInsert(): Builder {
    return this.#with({ onInsert: true });
  }

  zone(zone: string): Builder {
    return this.#then({ name: 'zone', zone });
  }

  offsetMinutes(): Builder {
    return this.#then({ name: 'offsetMinutes' });
  }

  column(...columns: string[]): Builder {
    return this.#with({ columns });
  }

  sqlType(sqlType: string): Builder {
    return this.#with({ sqlType });
  }
}

export function createField<Sort extends AnyField>(origin: Origin, more?: Partial<FieldDefinition>): Sort {
  const builder: object = new Builder({ origin, steps: [], nullable: false, ...more });
  return builder as Sort;
}

export const MODIFIERS = Object.getOwnPropertyNames(Builder.prototype).filter(
  (name) => name !== 'constructor',
);
