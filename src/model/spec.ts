import type { SourceColumn, SourceRow, TableName } from '../common/values.js';

// A twin as flat, plain data: all that the layers above know of a mapping.

export type FeedChoice =
  | 'auto'
  | 'changeTracking'
  | 'cdc'
  | 'rowversion'
  | 'scan'
  /** A cursor is one column, or a day and a time. `overlap` is in seconds, but for one number in its own units. */
  | { readonly cursor: string | readonly [day: string, time: string]; readonly overlap?: number };

/** When the daemon may read a twin's source. */
export interface Schedule {
  /** The time from one read to the next. */
  readonly everyMs?: number;
  /** In minutes since midnight, in the zone. It may pass midnight. */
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
  /** It is written when the row is inserted, and from then on is the application's. */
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
  /** It is hashed or redacted. */
  readonly isHidden?: boolean;
  /** It gives the value of its one column as it is, or only trimmed. */
  readonly verbatim?: 'whole' | 'trim' | 'trimEnd';
  readonly reads: readonly string[];
  /** The field's own work on one value of each column in `reads`, or on none. */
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
  /** Names it among all references, also where it is part of what another one looks for. */
  readonly id: string;
  /** What the mapping says to match. For `key` it says nothing, so the source's foreign key may overrule it. */
  readonly matches: 'key' | 'fields' | 'sourceKey';
  /** For each value that it gives: its own source column, if that is all it is, and the parent's that it stands for. */
  readonly pairs: readonly { readonly own: string | undefined; readonly parents: string }[];
  readonly reads: readonly string[];
  /**
   * What to look for in each of `by`, already through the parent's own fields; null for no parent.
   * Where one of the parent's fields is itself a reference, that item is what this reference looks for.
   * Where it holds the parent's source key, the items are the source values of `pairs`.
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
  /** Names among `fields`. */
  readonly key: readonly string[];
  readonly fields: readonly (ValueSpec | LookupSpec)[];
  /** Further columns, for which each new row has a value made. */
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
  /** Gives a new row its value. Without it, the target does. */
  readonly make?: () => MappedValue;
  readonly nullable?: boolean;
  readonly sqlType?: string;
}

export type FieldSpec = ValueSpec | RefSpec | LookupSpec | StampSpec;

/** Where a source column, named as the mapping names it, is in a row, and what it is. */
export interface Locate {
  (name: string): { readonly index: number; readonly column: SourceColumn };
  /** Whether the source's foreign key shows that a reference, named by its id, holds its parent's source key. */
  readonly holdsSourceKey?: (reference: string) => boolean;
}

/**
 * Prepares once the work that is done for every row. Binding throws MAPPING_INVALID where a column's type does
 * not suit; the result throws VALUE_INVALID, naming the field and never the value. `onRepair` hears of each
 * value in which a NUL or half a surrogate pair became U+FFFD.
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

/** One target table's share of a source row. */
export interface OutputSpec {
  /** The twin's name for its main output, otherwise `Twin.part`. Stored, so it must stay stable. */
  readonly name: string;
  readonly table: TableName;
  /** Names among `fields`. Empty for a table with no key, which is replaced whole. */
  readonly key: readonly string[];
  readonly fields: readonly FieldSpec[];
  /** Whether a source row belongs here: filters and variants. Throws VALUE_INVALID for an unknown variant. */
  readonly accepts?: { readonly reads: readonly string[]; readonly bind: Binder<boolean> };
  /** The column that marks a soft delete; absent for hard deletes. */
  readonly softDelete?: string;
  /** A row stays when its source row is gone. */
  readonly keepsDeleted: boolean;
  /** The times of writes and of soft deletes are in UTC where their columns have no zone. */
  readonly storesUtc: boolean;
  /** `columns`: it fills its columns in rows that another twin inserts and deletes. */
  readonly owns: 'rows' | 'columns';
  /** The mirror of a symmetric link: it gives way where the output named here has the same key. */
  readonly yieldsTo?: string;
  readonly indexes: readonly IndexSpec[];
  readonly companions: readonly CompanionSpec[];
  /** The column that the table is list-partitioned by. */
  readonly partitionBy?: string;
  /** Changes when the keys that it gives may change. The names of twins do not count. */
  readonly keyFingerprint: string;
}

/** What one transaction did to one target row. */
export interface RowChange<Row = Record<string, unknown>> {
  readonly operation: 'insert' | 'update' | 'delete';
  /** The fields of the twin's key. */
  readonly key: Partial<Row>;
  /** As it is in the target now, by field name. For a delete, as it was. */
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
  /** Whether a row that twinsync did not write may be taken over. Unset, that depends on the key. */
  readonly adopt?: boolean;
  /** Whether a source row that gets another key keeps its target row. Unset, it does unless there is doubt. */
  readonly renames?: boolean;
  /** Parents first. */
  readonly outputs: readonly OutputSpec[];
  /** Changes when the rows that it gives may change; comments and layout do not count. */
  readonly fingerprint: string;
  /** The fingerprint as state format 1 stored it, which tells whether the mapping was edited during an upgrade. */
  readonly formerFingerprint: () => string;
}
