import { MIXIN, snapshot, type MixinDefinition, type Options } from './definitions.js';
import type { AnyField } from './field.js';
import type {
  Fields,
  FieldsOf,
  IsFiltered,
  Mixin,
  Mixins,
  NoFields,
  OptionName,
  Override,
  SharedOptions,
  Variants,
  Written,
} from './options.js';

/** The twin that uses a mixin, as given to the mixin's `fields` function. `t.ref(() => twin, …)` refers to it. */
export interface Host {
  readonly name: string;
  readonly source: string | { readonly query: string };
  /** The twin's target table, as `schema.table`. */
  readonly target: string;
  readonly key: readonly string[];
}

type InReach<Used extends Mixins, Own, Needs extends string> = Override<
  Record<Needs | Used[number]['~needs'], AnyField>,
  FieldsOf<Used, Own>
>;

/**
 * When `fields` is a function, the compiler first checks the other options without knowing its result. This type
 * accepts any field name during that pass.
 */
type SoFar<Own, Given> = [keyof Own, 'fields'] extends [never, Given] ? Fields : Own;

/** Defines fields and options that twins share through `use`. To give a mixin parameters, wrap it in a function. */
export function mixin<
  const Used extends Mixins = [],
  Own extends Fields = NoFields,
  const Needs extends string = never,
  Split = NoFields,
  Given extends OptionName | 'requires' = never,
>(
  name: string,
  options: {
    readonly fields?: Own | ((twin: Host) => Own);
    /** Fields that the twin, or another of its mixins, must have. */
    readonly requires?: readonly Needs[];
  } & SharedOptions<Used, InReach<Used, SoFar<Own, Given>, Needs>, Variants, Split> &
    Written<Given>,
): Mixin<FieldsOf<Used, Own>, NoInfer<Needs> | Used[number]['~needs'], IsFiltered<Used, Given>> {
  return createMixin({ name, options: options as Options });
}

export function createMixin<Sort extends Mixins[number]>(definition: MixinDefinition): Sort {
  const made: object = Object.freeze({ [MIXIN]: snapshot(definition), name: definition.name });
  return made as Sort;
}
