import type { TwinsyncError } from '../common/errors.js';
import type { SourceRow } from '../common/values.js';
import type { Match, OutputSpec, TwinSpec } from '../model/spec.js';
import type { Feed, Selection, Source, Warning } from '../source/types.js';
import type { Link } from '../state/links.js';
import type { RewrittenColumn } from '../state/rewrites.js';
import type { SyncedWith } from '../state/synced-with.js';
import type { EventField } from '../state/touched.js';
import type { CopyColumn } from '../target/binary/copy.js';
import type { TargetColumn, TargetTable } from '../target/catalog.js';
import type { Closure } from '../target/closure.js';
import type { TableChange } from '../target/ddl.js';
import type { Encoder } from '../target/encoding.js';
import type { Looseness } from '../target/find.js';
import type { Outbox } from '../target/outbox.js';
import type { Layout } from '../target/rows.js';
import type { Cell, Cells } from '../target/sql.js';

/** One item of a match: a value, or whatever another finder gives. */
export type FinderPart = { readonly columns: readonly TargetColumn[]; readonly matched: boolean } & (
  | { readonly encode: Encoder; readonly looseness: Looseness; readonly ignoredMarks?: string }
  | { readonly finder: Finder }
);

/** Turns what a reference or a lookup looks for into the values that it stores. */
export interface Finder {
  readonly table: TargetTable;
  readonly parts: readonly FinderPart[];
  readonly returns: readonly TargetColumn[];
  readonly isLookup: boolean;
  /** A row that is missing is made, under this lock. */
  readonly creates?: { readonly lock: string; readonly generated: Layout['generated'] };
  /** The output that a reference leads to, unless that one's twin could not be planned. */
  readonly parent?: () => OutputPlan | undefined;
  /** What is matched is the parent's key, so that its key map knows the spellings. */
  readonly isKey?: boolean;
  /** A match names the parent's source key, which this packs and its key map knows. There are no `parts` then. */
  readonly sourceKeyOf?: (match: Match) => string;
}

/** A reference or a lookup. */
export interface Reference {
  readonly label: string;
  /** Where its values go in a row of cells. */
  readonly at: readonly number[];
  readonly match: (row: SourceRow) => Match | null;
  readonly finder: Finder;
  /** The output that it refers to. */
  readonly parent?: string;
  /** Its parent may be written after it. */
  cyclic: boolean;
}

export interface OutputPlan {
  /** 0 until it is registered. */
  readonly id: number;
  readonly spec: OutputSpec;
  readonly layout: Layout;
  /** The table's name, for messages and for rows that wait. */
  readonly label: string;
  /** Null for a row that does not belong here. The cells of references are left NULL. */
  readonly map: (row: SourceRow) => Cell[] | null;
  /** The same for the key alone, which a row may have although another field fails. */
  readonly mapKey: (row: SourceRow) => Cell[] | null;
  /** Gives a `map` that leaves all other columns NULL. */
  readonly mapperOf: (columns: readonly TargetColumn[]) => (row: SourceRow) => Cell[] | null;
  readonly references: readonly Reference[];
  /** From cells that start with the key. */
  readonly normalise: (cells: Cells) => string;
  /** For each key column, how its source matches text. */
  readonly keyLooseness: readonly Looseness[];
  readonly history?: TargetTable;
  readonly closure?: Closure;
  readonly outbox?: Outbox;
  /** What its change events show of a row. Absent where nobody wants any. */
  readonly eventFields?: readonly EventField[];
  /** The outputs that compete with it for rows of its table, itself included. */
  coOwners: readonly OutputPlan[];
  /** The ids of the outputs that fill columns in its rows. */
  columnWriters: readonly number[];
  links: readonly Link[];
  /** The distinct ways in which references find its rows, other than by their key. */
  foundBy: readonly Finder[];
  /** Whether a row can take a new key and stay the same row. */
  canMove: boolean;
}

/** What lets a scan do less than map and compare every row. */
export interface ShortCuts {
  readonly sourceKeyIsNumber: boolean;
  /** The twin has one table, whose key is that very number. */
  readonly keyIsSameNumber: boolean;
  /** Where a binary COPY can fill its one table. */
  readonly direct?: {
    /** Those of the layout, then those that twinsync fills, and then the generated ones. */
    readonly columns: readonly CopyColumn[];
    /** The key, and the columns that are not source columns as they are. */
    readonly mapped: readonly TargetColumn[];
    /** The places in a source row of the values that those need. */
    readonly reads: readonly number[];
  };
}

export interface TwinPlan {
  /** 0 until it is registered. */
  readonly id: number;
  readonly name: string;
  readonly spec: TwinSpec;
  readonly source: Source;
  readonly selection: Selection;
  readonly feed: Feed;
  /** No index vouches for the source key. */
  readonly keyIsDeclared: boolean;
  /** The folded, packed key of a row or of a key. */
  readonly keyOf: (row: SourceRow) => string;
  readonly outputs: readonly OutputPlan[];
  readonly shortCuts: ShortCuts;
  /** The target tables that it writes or searches. */
  readonly tables: readonly TargetTable[];
  /** The twins that it cannot run without. */
  readonly needs: readonly string[];
  /** The present, in the form in which it is stored. */
  readonly syncedWith: SyncedWith;
  /** Its jobs may only run while the state names this as its current mapping. */
  readonly currentMapping: string;
  readonly warnings: readonly Warning[];
  /** Mapped columns that a trigger has been seen to rewrite, and still may. */
  readonly rewritten: readonly RewrittenColumn[];
  /** How many values were repaired since this was last asked. */
  readonly takeRepairs: () => number;
}

export interface Finding {
  readonly twin: string;
  readonly error: TwinsyncError;
  /** The twin's file and line, if they are known. */
  readonly place?: string;
}

/** Twins that advance together. */
export interface Group {
  /** That of its first twin by name. */
  readonly name: string;
  readonly members: readonly string[];
  /** Those that can run, parents first. */
  readonly twins: readonly TwinPlan[];
  /** By twin, those that come before it and that it refers to. */
  readonly parents: ReadonlyMap<string, readonly string[]>;
  /** Why the others cannot. */
  readonly findings: readonly Finding[];
  /** By twin, the tables that twinsync makes or has made for it. */
  readonly tables: ReadonlyMap<string, readonly TableChange[]>;
}

export interface Plan {
  readonly groups: readonly Group[];
  /** Ids by twin name, for those that are registered. */
  readonly ids: ReadonlyMap<string, number>;
  /** Names the state that those ids belong to. */
  readonly installation: string;
}
