import { callerPlace, type Place } from './call-site.js';
import { snapshot, TWIN, type Options, type TwinDefinition } from './definitions.js';
import { currentInstance } from './family.js';
import { noteTwin } from './forgotten.js';
import type {
  Fields,
  FieldsOf,
  IsFiltered,
  Mixins,
  NoFields,
  OptionName,
  Override,
  RowOfFields,
  SharedOptions,
  Supplying,
  VariantRow,
  Variants,
  Written,
} from './options.js';
import { toSource } from './to-source.js';
import { toTarget } from './to-target.js';

export interface AnyTwin {
  readonly name: string;
  toTarget(row: Readonly<Record<string, unknown>>): object | null;
}

/** The mapped row of a twin: `Row<typeof Customer>`. */
export type Row<Of extends AnyTwin> = NonNullable<ReturnType<Of['toTarget']>>;

type TwinOptions<Used extends Mixins, Own, All, Cases, Split> = SharedOptions<Used, All, Cases, Split> & {
  readonly fields?: Own;
} & NoInfer<Supplying<Exclude<Used[number]['~needs'], keyof All>>>;

type Extended<All, Used extends Mixins, Own> = Override<All, FieldsOf<Used, Own>>;
type MappedRow<All, Cases> = [Cases] extends [never]
  ? RowOfFields<All>
  : RowOfFields<All> & VariantRow<Cases>;

export interface Twin<All = NoFields, Filtered extends boolean = false, Cases = never> {
  readonly name: string;
  /** Maps one source row, keyed by column name, without a database. Returns null if the filter leaves the row out. */
  toTarget(
    row: Readonly<Record<string, unknown>>,
  ): MappedRow<All, Cases> | (Filtered extends true ? null : never);
  /** Returns a source `row` that would map to the given one. `notInverted` lists the fields that cannot be reversed. */
  toSource(row: Partial<MappedRow<All, Cases>>): { row: Record<string, unknown>; notInverted: string[] };
  /**
   * Returns a twin that replaces this one, with options and fields overridden or added. The original is not changed.
   */
  extend<
    const Used extends Mixins = [],
    Own extends Fields = NoFields,
    NewCases extends Variants<keyof Extended<All, Used, Own>> = never,
    Split = NoFields,
    Given extends OptionName = never,
  >(
    options: TwinOptions<Used, Own, Extended<All, Used, Own>, NewCases, Split> & Written<Given>,
  ): Twin<
    Extended<All, Used, Own>,
    Filtered extends true ? true : IsFiltered<Used, Given>,
    [NewCases] extends [never] ? Cases : NewCases
  >;
}

/** Defines how the rows of a SQL Server table become rows of a Postgres table. */
export function twin<
  const Used extends Mixins = [],
  Own extends Fields = NoFields,
  Cases extends Variants<keyof FieldsOf<Used, Own>> = never,
  Split = NoFields,
  Given extends OptionName = never,
>(
  name: string,
  options: TwinOptions<Used, Own, FieldsOf<Used, Own>, Cases, Split> & Written<Given>,
): Twin<FieldsOf<Used, Own>, IsFiltered<Used, Given>, Cases> {
  return createTwin(name, options as Options, callerPlace(twin)) as Twin<
    FieldsOf<Used, Own>,
    IsFiltered<Used, Given>,
    Cases
  >;
}

function createTwin(name: string, options: Options, place: Place | undefined, base?: TwinDefinition): object {
  const instance = currentInstance() ?? base?.instance;
  const definition: TwinDefinition = Object.freeze({
    name: instance && instance.label !== base?.instance?.label ? `${instance.label}_${name}` : name,
    options: snapshot(options),
    base,
    instance,
    ...place,
  });
  noteTwin(definition, place);
  const extend = (more: Options): object =>
    createTwin(definition.name, more, callerPlace(extend), definition);
  return Object.freeze({
    [TWIN]: definition,
    name: definition.name,
    toTarget: (row: Options) => toTarget(definition, row),
    toSource: (row: Options) => toSource(definition, row),
    extend,
  });
}
