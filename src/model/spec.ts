import type { SourceColumn, SourceRow, TableName } from '../common/values.js';

// A twin as flat, plain data: all that the layers above know of a mapping.

export type FeedChoice =
  | 'auto'
  | 'changeTracking'
  | 'cdc'
  | 'rowversion'
  | 'scan'
  /**
   * Finds changes by a column that rises on every write, or by a day column and a time column. `overlap` is how far
   * back each read starts: in seconds, or in the column's own units if the cursor is a single number.
   */
  | { readonly cursor: string | readonly [day: string, time: string]; readonly overlap?: number };

/** When the daemon may read a twin's source. */
export interface Schedule {
  /** The time from one read to the next. */
  readonly everyMs?: number;
  /** `from` and `until` are minutes since midnight in `zone`. The period may pass midnight. */
  readonly hours?: { readonly from: number; readonly until: number; readonly zone: string };
}

export type ValueKind =
  | 'text'
  | 'int'
  | 'bigint'
  | 'decimal'
  | 'float'
  | 'boolean'
  | 'date'
  | 'time'
  | 'timestamp'
  | 'timestamptz'
  | 'uuid'
  | 'binary'
  | 'json'
  | 'xml'
  | 'hierarchyid'
  | 'geography'
  | 'geometry';

/** A mapped value: a source value's form, for `json` the document as JSON text, or a list for an array column. */
export type MappedValue = string | number | boolean | Buffer | null | readonly MappedValue[];

export const isList = (value: unknown): value is readonly MappedValue[] => Array.isArray(value);

/** What every field has that is filled from the source. */
interface Mapped {
  /** When true, the column is written only when the row is inserted, and is never updated or compared. */
  readonly onInsert?: boolean;
}

/** A target column that takes a mapped value. */
export interface ValueSpec extends Mapped {
  readonly is: 'value';
  readonly name: string;
  readonly column: string;
  readonly kind: ValueKind;
  readonly nullable: boolean;
  /** The Postgres type to create it with, where the mapping names one. */
  readonly sqlType?: string;
  /** Every value it can have, after `oneOf`. */
  readonly choices?: readonly string[];
  /** The source column whose length, precision and collation still describe the value. */
  readonly shapedLike?: string;
  /** True if the field uses `.hash()` or `.redact()`. */
  readonly isHidden?: boolean;
  /** Set if the field copies one source column unchanged (`whole`), or only trims it. */
  readonly verbatim?: 'whole' | 'trim' | 'trimEnd';
  readonly reads: readonly string[];
  /** Makes the function that computes the field's value from the columns in `reads`. */
  readonly bind: Binder<MappedValue>;
}

/** Target columns that take the primary key of a row found by source values. */
export interface RefSpec extends Mapped {
  readonly is: 'ref';
  readonly name: string;
  /** One column; several where the parent's primary key has several and the mapping names them. */
  readonly columns: readonly string[];
  readonly nullable: boolean;
  readonly parent: { readonly twin: string; readonly output: string } | { readonly table: TableName };
  /** The parent's columns that are matched. Empty where the mapping says `by: 'sourceKey'`. */
  readonly by: readonly string[];
  /** A name that is unique among all references. It stays the same when this one is nested in another's match. */
  readonly id: string;
  /** What the parent is matched by. `key` is the default, which a foreign key in the source may overrule. */
  readonly matches: 'key' | 'fields' | 'sourceKey';
  /** Pairs the child's source columns with the parent's. `own` is undefined where the child gives a field instead. */
  readonly pairs: readonly { readonly own: string | undefined; readonly parents: string }[];
  readonly reads: readonly string[];
  /**
   * Gives the value to look for in each column of `by`, mapped by the parent's own fields, or null for no parent.
   * Where a parent's field is itself a reference, that item is a nested match.
   * If the reference holds the parent's source key, the items are the source values of `pairs`.
   */
  readonly bind: Binder<Match | null>;
}

export type Match = readonly (MappedValue | Match)[];

/** A target column that takes the primary key of a row that is found or made. */
export interface LookupSpec extends Mapped {
  readonly is: 'lookup';
  readonly name: string;
  readonly column: string;
  readonly nullable: boolean;
  readonly table: TableName;
  /** The names of the `fields` that identify the row. */
  readonly key: readonly string[];
  readonly fields: readonly (ValueSpec | LookupSpec)[];
  /** The `t.generated` columns, which get a value when a row is created. */
  readonly generated: readonly StampSpec[];
  readonly reads: readonly string[];
  /** One item for each of `fields`; null for no row. */
  readonly bind: Binder<Match | null>;
}

/** A target column whose value does not come from the source. It takes no part in comparisons. */
export interface StampSpec {
  readonly is: 'stamp';
  readonly name: string;
  readonly column: string;
  /**
   * `id`: a generated primary key; `generated`: another value that is made once; `inserted` and `written`: the time of
   * the first and of the latest write.
   */
  readonly stamp: 'id' | 'generated' | 'inserted' | 'written';
  readonly kind: ValueKind;
  /** Makes the value for a new row. If it is absent, the target supplies the value. */
  readonly make?: () => MappedValue;
  readonly nullable?: boolean;
  readonly sqlType?: string;
}

export type FieldSpec = ValueSpec | RefSpec | LookupSpec | StampSpec;

/** Finds a source column by its name in the mapping, and returns its index in a row and its catalog entry. */
export interface Locate {
  (name: string): { readonly index: number; readonly column: SourceColumn };
  /** Whether the source's foreign key shows that a reference, named by its id, holds its parent's source key. */
  readonly holdsSourceKey?: (reference: string) => boolean;
}

/**
 * Does the setup once, and returns the function to run on each row. Binding throws MAPPING_INVALID if a column's type
 * does not suit. The row function throws VALUE_INVALID, naming the field and never the value. `onRepair` is called for
 * each value in which a NUL or half a surrogate pair became U+FFFD.
 */
export type Binder<Result> = (locate: Locate, onRepair: () => void) => (row: SourceRow) => Result;

export interface IndexSpec {
  readonly columns: readonly string[];
  readonly unique: boolean;
}

/** A table that is kept beside an output's, in the same transaction. */
export type CompanionSpec =
  | { readonly is: 'history'; readonly table: TableName }
  | {
      readonly is: 'outbox';
      readonly table: TableName;
      readonly firstCopy: boolean;
      readonly retentionMs?: number;
    }
  /** `parent` names a reference from the output to itself. */
  | { readonly is: 'closure'; readonly table: TableName; readonly parent: string };

/** The part of a twin that fills one target table. */
export interface OutputSpec {
  /** The twin's name for its main output, otherwise `Twin.part`. Stored, so it must stay stable. */
  readonly name: string;
  readonly table: TableName;
  /** The names of the `fields` that identify a row. Empty for a table with no key, which is replaced whole. */
  readonly key: readonly string[];
  readonly fields: readonly FieldSpec[];
  /** Whether a source row belongs here: filters and variants. Throws VALUE_INVALID for an unknown variant. */
  readonly accepts?: { readonly reads: readonly string[]; readonly bind: Binder<boolean> };
  /** The column that marks a soft delete; absent for hard deletes. */
  readonly softDelete?: string;
  /** When true, a row stays in the target after its source row is deleted (`deletes: 'ignore'`). */
  readonly keepsDeleted: boolean;
  /** The times of writes and of soft deletes are in UTC where their columns have no zone. */
  readonly storesUtc: boolean;
  /** `columns`: it fills its columns in rows that another twin inserts and deletes. */
  readonly owns: 'rows' | 'columns';
  /** Set on the mirror of a symmetric link, and names the main output. If both give a key, the main one's row wins. */
  readonly yieldsTo?: string;
  readonly indexes: readonly IndexSpec[];
  readonly companions: readonly CompanionSpec[];
  /** The column that the table is list-partitioned by. */
  readonly partitionBy?: string;
  /** A hash that changes whenever the mapping may give different keys. Renaming a twin does not change it. */
  readonly keyFingerprint: string;
}

/** What one transaction did to one target row. */
export interface RowChange<Row = Record<string, unknown>> {
  readonly operation: 'insert' | 'update' | 'delete';
  /** The fields of the twin's key. */
  readonly key: Partial<Row>;
  /**
   * The row as the transaction leaves it in the target, by field name. For a delete, it is the row as it was before.
   */
  readonly row: Row;
  /** The fields that an update changed. Empty for the other operations. */
  readonly changed: readonly string[];
  /** `schema.table`, which tells apart the variants and split parts of a twin. */
  readonly table: string;
}

export interface ChangeEvents<Row = Record<string, unknown>> {
  readonly changes: readonly RowChange<Row>[];
  /** Runs a statement in the transaction of the changes, and gives its rows. */
  readonly query: <Result = Record<string, unknown>>(
    sql: string,
    values?: readonly unknown[],
  ) => Promise<Result[]>;
}

export interface TwinSpec {
  readonly name: string;
  readonly file?: string;
  /** The file and line that define it, for messages. */
  readonly place?: string;
  readonly source: { readonly table: string } | { readonly query: string };
  /** Source columns that identify a row, where the mapping declares them. */
  readonly sourceKey?: readonly string[];
  readonly sourceDatabase: string;
  readonly targetDatabase: string;
  readonly feed: FeedChoice;
  readonly schedule?: Schedule;
  /** A T-SQL condition on the source's rows. */
  readonly where?: string;
  readonly onChange?: (batch: ChangeEvents) => unknown;
  readonly onBadRow: 'park' | 'stop';
  /**
   * Whether rows that twinsync did not write are taken over. If unset, a generated key limits that to the first copy.
   */
  readonly adopt?: boolean;
  /**
   * Whether a source row that gets another key keeps its target row. If unset, it does unless a reload is suspected.
   */
  readonly renames?: boolean;
  /** Parents first. */
  readonly outputs: readonly OutputSpec[];
  /** A hash that changes whenever the mapping may give different rows. Comments and layout do not count. */
  readonly fingerprint: string;
  /** The fingerprint as state format 1 stored it, which tells whether the mapping was edited during an upgrade. */
  readonly formerFingerprint: () => string;
}
