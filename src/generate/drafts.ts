import type { SourceColumn, TableName } from '../common/values.js';
import type { SourceRelation } from '../source/types.js';
import type { TargetTable } from '../target/index.js';
import type { List } from './code.js';

// Twins as they take shape, before they are code.

export interface FieldDraft {
  readonly name: string;
  readonly columns: readonly string[];
  /** The source columns that the field reads. */
  readonly reads: readonly string[];
  nullable: boolean;
  /** The member of `t` that makes it. */
  readonly maker: string;
  /** The code of the maker's argument, for a field that reads no column. */
  readonly given?: string;
  /** Modifiers, but for `.column()` and `.nullable()`. */
  readonly steps?: readonly List[];
  /** `by` names fields of a twin, or columns of a table. It is empty for the twin's source key. */
  readonly refersTo?: { readonly parent: Parent | TableName; readonly by: readonly string[] };
  /** Whether its column could not have the plain name. */
  readonly renamed?: boolean;
  /** True if the field rests on a guess, and not on a declared key or an equal name. */
  readonly guessed?: boolean;
  readonly comments: string[];
}

/** A child's source columns, and the parent's that they hold the values of. */
export interface Link {
  readonly columns: readonly string[];
  readonly parentColumns: readonly string[];
}

/** A twin that others can refer to: a new one, or one that is already in the mappings. */
export interface Parent {
  readonly relation: SourceRelation;
  readonly identifier: string;
  /** Relative to the mappings' folder, with forward slashes. */
  readonly file: string;
  readonly table: TableName;
  /** The target columns that a reference to it receives. */
  primary: readonly string[];
  /** The source key, if the mapping declares one. */
  readonly sourceKey?: readonly string[];
  key: readonly string[];
  /** True if its key may match one of the application's own rows instead of a synced one, as a generated id can. */
  sharesKeys?: boolean;
  fields: FieldDraft[];
}

export interface IndexDraft {
  readonly fields: readonly string[];
  readonly unique: boolean;
}

export interface TwinDraft extends Parent {
  /** The table that it fills, where that exists. */
  readonly paired?: TargetTable;
  /** Whether its table could not have the plain name. */
  readonly renamed?: boolean;
  readonly comments: string[];
  /** Lists of fields by which references find its rows. */
  readonly matchedBy: (readonly string[])[];
  readonly indexes: IndexDraft[];
  /** Calls of stock mixins, and the target columns that each fills. */
  readonly stock: {
    readonly name: string;
    readonly options: readonly string[];
    readonly columns: readonly string[];
  }[];
  /** Why source columns that have a namesake in the target are not read. */
  readonly reasons: Map<string, string>;
  /** The unread source columns whose type the target column of the same name cannot take. */
  readonly unfit: string[];
  /** `notes` are for the user to read, and `todo` lists what the user must do. */
  readonly notes: string[];
  readonly todo: string[];
  adopt?: false;
}

/** The parts of a draft that begin empty. */
export function blankDraft(): Pick<
  TwinDraft,
  'comments' | 'matchedBy' | 'indexes' | 'stock' | 'reasons' | 'unfit' | 'notes' | 'todo'
> {
  return {
    comments: [],
    matchedBy: [],
    indexes: [],
    stock: [],
    reasons: new Map(),
    unfit: [],
    notes: [],
    todo: [],
  };
}

export function isTwin(parent: Parent | TableName): parent is Parent {
  return 'relation' in parent;
}

export function isDraft(parent: Parent): parent is TwinDraft {
  return 'matchedBy' in parent;
}

/**
 * Whether a twin is written commented out: its table exists but has no usable key, so a sync would replace it whole.
 */
export function isOnHold(twin: Parent): boolean {
  return isDraft(twin) && twin.paired !== undefined && twin.key.length === 0;
}

export function tableId({ schema, name }: TableName): string {
  return `${schema}\0${name}`;
}

export function tableOf(relation: SourceRelation): TableName {
  return relation.table ?? { schema: 'dbo', name: relation.label };
}

export function anyNullable(relation: SourceRelation, names: readonly string[]): boolean {
  return relation.columns.some((column) => column.nullable && names.includes(column.name));
}

export function sameSet(one: readonly string[], other: readonly string[]): boolean {
  return one.every((item) => other.includes(item)) && other.every((item) => one.includes(item));
}

export function fieldsNamed(twin: Parent, names: readonly string[]): FieldDraft[] {
  return names.flatMap((name) => twin.fields.filter((field) => field.name === name));
}

/** The field that has this target column, and no other. */
export function fieldAt(twin: Parent, column: string): FieldDraft | undefined {
  return twin.fields.find(({ columns }) => columns.length === 1 && columns[0] === column);
}

export function readsOf(fields: readonly FieldDraft[]): string[] {
  return [...new Set(fields.flatMap(({ reads }) => reads))];
}

export function columnNamed({ columns }: SourceRelation, name: string | undefined): SourceColumn | undefined {
  return columns.find((column) => column.name === name);
}

/** The source columns that identify a twin's rows. */
export function sourceKeyOf(twin: Parent): readonly string[] {
  if (twin.key.length === 0) return [];
  return twin.sourceKey ?? twin.relation.keys[0]?.columns ?? readsOf(fieldsNamed(twin, twin.key));
}
