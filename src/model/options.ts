import type { AnyField, Literal } from './field.js';
import type { ChangeEvents, FeedChoice } from './spec.js';

// The types of the options of twins and mixins. Members that begin with `~` exist only at compile time.

export type Fields = Readonly<Record<string, AnyField>>;

/** Drops a type's alias. Editors then show its members, and a package's declarations need no name from here. */
type Plain<Type> = Type extends unknown ? { [Name in keyof Type]: Type[Name] } : never;

export type NoFields = Plain<Record<never, never>>;

/** A column whose value does not come from the source, and that is therefore in no mapped row. */
export type Stamp = Plain<AnyField<undefined>>;

type ValueOf<Field> = Field extends AnyField<infer Value> ? Value : never;

export type RowOfFields<Own> = Plain<{
  -readonly [Name in keyof Own as Own[Name] extends Stamp ? never : Name]: ValueOf<Own[Name]>;
}>;

/** A row as the target has it. There, references hold ids, and stamps have values. */
type StoredRow<Own> = Plain<{
  [Name in keyof Own]: Own[Name] extends { map: unknown } ? ValueOf<Own[Name]> : unknown;
}>;

export type Override<Earlier, Later> = Plain<{
  [Name in keyof Earlier | keyof Later]: Name extends keyof Later
    ? Later[Name]
    : Earlier[Name & keyof Earlier];
}>;

export interface Mixin<Own = NoFields, Needs extends string = never, Filtered extends boolean = false> {
  readonly name: string;
  readonly '~fields': Own;
  readonly '~needs': Needs;
  readonly '~filtered': Filtered;
}

export type Mixins = readonly Mixin<unknown, string, boolean>[];

type Intersection<Union> = (Union extends unknown ? (all: Union) => void : never) extends (
  all: infer All,
) => void
  ? All
  : never;

export type FieldsOf<Used extends Mixins, Own> = Override<Intersection<Used[number]['~fields']>, Own>;

export type IsFiltered<Used extends Mixins, Given> = 'filter' extends Given
  ? true
  : true extends Used[number]['~filtered']
    ? true
    : false;

/** Lets the compiler note which options were written. */
export type Written<Given extends string> = { readonly [Name in Given]?: unknown };

/** Makes it a compile error to leave out a field that a mixin requires. */
export type Supplying<Missing extends string> = [Missing] extends [never]
  ? unknown
  : { readonly fields: { readonly [Name in Missing]: AnyField } };

type Index<Name> = Name | readonly Name[] | { readonly fields: readonly Name[]; readonly unique?: boolean };

/** The options that apply to one target table: a twin's main table or a split part. */
export interface TableOptions<Name, Row, Indexable = Name> {
  /**
   * The target table, as `table` or `schema.table`. The default is the twin's name in snake_case, in `public`. For a
   * split part it is `<table>_<part>`.
   */
  readonly target?: string;
  /** The fields that identify a row in the target. With `[]` the table is replaced whole. */
  readonly key?: readonly Name[];
  /** Which rows belong in the target: a function of the mapped row, or a boolean field. */
  readonly filter?: ((row: Row) => boolean | null) | AnyField<boolean | null>;
  /**
   * What happens to a row that is deleted in the source. `hard`, the default, deletes it. `soft` sets `deleted_at`, and
   * `{ soft: 'column' }` sets another column. `ignore` keeps the row as it was.
   */
  readonly deletes?: 'hard' | 'soft' | 'ignore' | { readonly soft: string };
  /** With `utc`, times of writes and soft deletes are stored in UTC, not server time, in columns that have no zone. */
  readonly stored?: 'utc';
  readonly indexes?: readonly Index<Indexable>[];
  /** How a field's name becomes its column's. The default is `snake_case`. */
  readonly naming?: 'snake_case' | 'preserve' | ((field: string) => string);
  /** With `columns`, the twin only fills its columns in rows that another twin inserts and deletes. Default: `rows`. */
  readonly owns?: 'rows' | 'columns';
  /**
   * Two key fields of a link that goes both ways. Each row is also written with them swapped, unless the source has
   * that row too.
   */
  readonly symmetric?: readonly [Name, Name];
  /** The field that the table is list-partitioned by. */
  readonly partitionBy?: Name;
}

export interface Variants<Name = string> {
  /** The field whose mapped value tells the cases apart. */
  readonly by: Name | AnyField;
  readonly layout: 'oneTable' | 'tableEach' | 'childTables';
  readonly cases: Readonly<Record<string, Case>>;
}

interface Case {
  readonly when: Literal | null | readonly (Literal | null)[];
  readonly target?: string;
  readonly fields?: Fields;
  readonly variants?: Variants;
  /** For `childTables`: the column or columns that store the primary key of the row in the base table. */
  readonly baseColumn?: string | readonly string[];
}

type EachCase<Split> = Split extends { readonly cases: infer Cases } ? Cases[keyof Cases] : never;

type CaseFields<Each> =
  | (Each extends { readonly fields: infer Own } ? Own : never)
  | (Each extends { readonly variants: infer Nested } ? CaseFields<EachCase<Nested>> : never);

type NamesIn<Union> = Union extends unknown ? keyof Union : never;
type ValueIn<Union, Name> = Union extends unknown ? ValueOf<Union[Name & keyof Union]> : never;

/** The fields that only some variants have. */
export type VariantRow<Split, All = CaseFields<EachCase<Split>>> = Plain<{
  [Name in NamesIn<All>]?: ValueIn<All, Name> | null;
}>;

type Parts<Split> = {
  readonly [Part in keyof Split]: {
    readonly use?: Mixins;
    readonly fields: Split[Part];
  } & TableOptions<NoInfer<keyof Split[Part] & string>, NoInfer<RowOfFields<Split[Part]>>>;
};

/** The options that twins and mixins share. `All` is every field that they may name, including those from mixins. */
export interface SharedOptions<Used, All, Cases, Split> extends TableOptions<
  NoInfer<keyof All & string>,
  NoInfer<RowOfFields<All>>,
  NoInfer<(keyof All | NamesIn<CaseFields<EachCase<Cases>>>) & string>
> {
  /** The table or view to read, as in `'dbo.AR_CUST'`, or `{ query: 'SELECT …' }`. */
  readonly source?: string | { readonly query: string };
  /** The source columns that identify a row. Name them for a view, a query or a table that has no key. */
  readonly sourceKey?: readonly string[];
  /**
   * A T-SQL condition that picks the rows to sync, as in `'YEAR >= 2020'`. Of other rows, at most the keys are read.
   */
  readonly where?: string;
  /** Runs in the transaction that wrote the changes, before it commits. If it throws, nothing is committed. */
  readonly onChange?: (events: ChangeEvents<NoInfer<StoredRow<All>>>) => unknown;
  readonly use?: Used;
  /** How changes are found. The default is `auto`. */
  readonly feed?: FeedChoice;
  /**
   * Limits how often, and in which hours, the daemon reads the source:
   * `{ every: '15m', during: '22:00-06:00', zone: 'Europe/Paris' }`.
   */
  readonly schedule?: { readonly every?: string; readonly during?: string; readonly zone?: string };
  /** With `park`, the default, a bad row is set aside and the others go on. With `stop`, the twin stops. */
  readonly onBadRow?: 'park' | 'stop';
  /**
   * Whether twinsync takes over a row that it did not write but that has a source row's key. By default it does, but if
   * the target generates the key, only during the first copy.
   */
  readonly adopt?: boolean;
  /**
   * Whether a source row that gets another key keeps its target row. By default it does, unless the table seems to
   * have been reloaded. With `false`, rows are matched by `key` alone.
   */
  readonly renames?: boolean;
  readonly variants?: Cases;
  /** Further target tables that are filled from the same source rows, each with its own `key` and `fields`. */
  readonly split?: Parts<Split>;
  readonly sourceDatabase?: string;
  readonly targetDatabase?: string;
  /** Change it to have every row mapped again, after an edit that twinsync cannot see. */
  readonly version?: string | number;
}

export type OptionName = keyof SharedOptions<never, never, never, never> | 'fields';
