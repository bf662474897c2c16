import type { StampSpec, ValueKind } from './spec.js';

// The definitions that `t`, `twin` and `mixin` record. They are checked only when the mappings are loaded, because an
// error can then name its twin and field.

/** Registered symbols, so that a twin made by another installed copy of twinsync is still known. */
export const FIELD = Symbol.for('twinsync.field');
export const TWIN = Symbol.for('twinsync.twin');
export const MIXIN = Symbol.for('twinsync.mixin');

export type Options = Readonly<Record<string, unknown>>;
export type UserFunction = (value: unknown) => unknown;

export interface Schema {
  safeParse(value: unknown): { success: boolean; error?: { issues: readonly { code?: string }[] } };
}

export type Origin =
  | { readonly from: 'column'; readonly kind: ValueKind; readonly column: string }
  | { readonly from: 'constant'; readonly value: unknown }
  | { readonly from: 'computed'; readonly inputs: Options; readonly compute: UserFunction }
  | { readonly from: 'members'; readonly members: Options }
  | { readonly from: 'ref'; readonly parent: unknown; readonly parts: unknown; readonly options: unknown }
  /** A variant's reference to the row that the same source row gives in another output. */
  | { readonly from: 'base'; readonly output: string }
  | { readonly from: 'lookup'; readonly options: unknown }
  | { readonly from: 'generated'; readonly by: unknown }
  | { readonly from: 'stamp'; readonly stamp: StampSpec['stamp']; readonly kind: ValueKind };

export type Step =
  | { readonly name: 'default'; readonly value: unknown }
  | { readonly name: 'map'; readonly map: UserFunction; readonly inverse?: UserFunction }
  | { readonly name: 'as'; readonly kind: ValueKind }
  | { readonly name: 'oneOf'; readonly values: Options }
  | { readonly name: 'check'; readonly schema: Schema }
  | { readonly name: 'trim' | 'trimEnd' }
  | { readonly name: 'zone'; readonly zone: string }
  | { readonly name: 'offsetMinutes' | 'utc' }
  | { readonly name: 'hash'; readonly options: Options }
  | { readonly name: 'redact'; readonly value: unknown }
  | { readonly name: 'nullIf'; readonly values: readonly unknown[] };

export interface FieldDefinition {
  readonly origin: Origin;
  readonly steps: readonly Step[];
  readonly nullable: boolean;
  readonly columns?: readonly string[];
  readonly sqlType?: string;
  readonly onInsert?: boolean;
}

export interface MixinDefinition {
  readonly name: string;
  readonly options: Options;
  readonly companion?: Companion;
}

export type Companion =
  | { readonly is: 'history'; readonly target?: string }
  | {
      readonly is: 'outbox';
      readonly target?: string;
      readonly firstCopy: boolean;
      readonly retentionMs?: number;
    }
  | { readonly is: 'closure'; readonly target?: string; readonly parent: string };

export interface FamilyInstance {
  readonly family: string;
  readonly label: string;
}

export interface TwinDefinition {
  readonly name: string;
  readonly options: Options;
  /** The twin that this one extends. */
  readonly base?: TwinDefinition;
  readonly instance?: FamilyInstance;
  /** Where `twin()` or `extend()` was called. */
  readonly file?: string;
  readonly line?: number;
}

function tagged(value: unknown, tag: symbol): unknown {
  return typeof value === 'object' && value !== null ? Reflect.get(value, tag) : undefined;
}

export function fieldIn(value: unknown): FieldDefinition | undefined {
  return tagged(value, FIELD) as FieldDefinition | undefined;
}

export function twinIn(value: unknown): TwinDefinition | undefined {
  return tagged(value, TWIN) as TwinDefinition | undefined;
}

export function mixinIn(value: unknown): MixinDefinition | undefined {
  return tagged(value, MIXIN) as MixinDefinition | undefined;
}

export function isPlainObject(value: unknown): value is Options {
  if (typeof value !== 'object' || value === null) return false;
  const prototype: unknown = Object.getPrototypeOf(value);
  return prototype === null || prototype === Object.prototype;
}

/** A frozen copy of nested arrays and plain objects, so that later edits to them change no mapping. */
export function snapshot<Value>(value: Value): Value {
  if (Array.isArray(value)) return Object.freeze(value.map(snapshot)) as Value;
  if (!isPlainObject(value) || twinIn(value) || mixinIn(value)) return value;
  const entries = Object.entries(value).map(([name, item]) => [name, snapshot(item)]);
  return Object.freeze(Object.fromEntries(entries)) as Value;
}
