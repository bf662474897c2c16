import type { Registry } from './registry.js';
import type { LookupSpec, RefSpec, ValueSpec } from './spec.js';
import type { Slot } from './table.js';
import type { ValuePlan } from './value-field.js';

/** A field that is filled from the source, checked and with its references followed. */
export interface FieldPlan {
  readonly spec: ValueSpec | RefSpec | LookupSpec;
  /** All that decides its values, for the fingerprint. */
  readonly identity: unknown;
  readonly value?: ValuePlan;
  /** For a reference or a lookup: the field behind each item of a match. */
  readonly items?: readonly FieldPlan[];
  /** For a reference: the child's column or field that takes the place of each of the parent's source columns. */
  readonly substitutes?: ReadonlyMap<string, string | ValuePlan>;
}

/** How a field is used, where that is not simply as it is declared. */
export interface Use {
  /** The place that its errors name, instead of the field's own. */
  readonly place?: string;
  /**
   * When true, the field returns NULL instead of throwing even if it is not nullable, so that the caller can decide.
   */
  readonly allowNull?: boolean;
}

export interface Planner {
  readonly registry: Registry;
  plan(slot: Slot, use?: Use): FieldPlan;
}

/** A field's result as a mapping's author sees it: a match becomes an object, by field name. */
export function present({ items }: FieldPlan, result: unknown): unknown {
  if (!items || !Array.isArray(result)) return result;
  return Object.fromEntries(items.map((item, index) => [item.spec.name, present(item, result[index])]));
}
