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
  /** Set for a lookup that inserts missing rows. It holds `lock` while it does so. */
  readonly creates?: { readonly lock: string; readonly generated: Layout['generated'] };
  /** The output that a reference leads to, unless that one's twin could not be planned. */
  readonly parent?: () => OutputPlan | undefined;
  /** True if the match is on the parent's key, so that the parent's key map can resolve other spellings. */
  readonly isKey?: boolean;
  /** Set for a match by source key, and turns the match into the key map's form of that key. `parts` is then empty. */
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
  /** True if the parent's output may be written after this one, as in a cycle or a reference to its own table. */
  cyclic: boolean;
}

export interface OutputPlan {
  /** 0 until it is registered. */
  readonly id: number;
  readonly spec: OutputSpec;
  readonly layout: Layout;
  /** The table's name, for messages and for rows that wait. */
  readonly label: string;
  /** Maps a source row to cells, or to null if it does not belong in this output. References are left NULL. */
  readonly map: (row: SourceRow) => Cell[] | null;
  /** Like `map`, but maps only the key, so it works for a row in which another field is bad. */
  readonly mapKey: (row: SourceRow) => Cell[] | null;
  /** Returns a `map` that fills only these columns, and leaves the others NULL. */
  readonly mapperOf: (columns: readonly TargetColumn[]) => (row: SourceRow) => Cell[] | null;
  readonly references: readonly Reference[];
  /** Returns the normalised key of a row, given cells that start with its key. */
  readonly normalise: (cells: Cells) => string;
  /** For each key column, how its source matches text. */
  readonly keyLooseness: readonly Looseness[];
  readonly history?: TargetTable;
  readonly closure?: Closure;
  readonly outbox?: Outbox;
  /** The fields that change events show. Absent if there is neither an outbox nor `onChange`. */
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
  /** True if the twin has one table, whose key is the source's integer key unchanged. */
  readonly keyIsSameNumber: boolean;
  /** Set if a binary COPY can fill the twin's one table. */
  readonly direct?: {
    /** The layout's columns, then those that twinsync fills, and then the generated ones. */
    readonly columns: readonly CopyColumn[];
    /** The columns that go through the mapper: the key, and every column that is not copied unchanged. */
    readonly mapped: readonly TargetColumn[];
    /** The indexes in a source row of the values that the `mapped` columns need. */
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
  /** True if the source key comes from the mapping, and no index in the source guarantees that it is unique. */
  readonly keyIsDeclared: boolean;
  /** Returns the source key of a row, or of a bare key, as one string with letter case and padding normalised. */
  readonly keyOf: (row: SourceRow) => string;
  readonly outputs: readonly OutputPlan[];
  readonly shortCuts: ShortCuts;
  /** The target tables that it writes or searches. */
  readonly tables: readonly TargetTable[];
  /** The twins that it cannot run without. */
  readonly needs: readonly string[];
  /** The present mapping and catalogs, in the form that the state stores as the twin's synced-with. */
  readonly syncedWith: SyncedWith;
  /** A hash of the mapping and the databases. The twin's jobs run only while the state holds the same hash. */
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
  /** The name of the member that sorts first. */
  readonly name: string;
  readonly members: readonly string[];
  /** The members that can run, parents first. */
  readonly twins: readonly TwinPlan[];
  /** For each twin, the twins that it depends on and that come before it in `members`. */
  readonly parents: ReadonlyMap<string, readonly string[]>;
  /** Why the members that are not in `twins` cannot run. */
  readonly findings: readonly Finding[];
  /** By twin, the tables that twinsync makes or has made for it. */
  readonly tables: ReadonlyMap<string, readonly TableChange[]>;
}

export interface Plan {
  readonly groups: readonly Group[];
  /** Ids by twin name, for those that are registered. */
  readonly ids: ReadonlyMap<string, number>;
  /** The id of the target's state, to which `ids` belong. */
  readonly installation: string;
}
