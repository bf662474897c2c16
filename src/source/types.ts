import type { SourceColumn, SourceRow, TableName } from '../common/values.js';
import type { FeedChoice } from '../model/spec.js';
import type { QueryParts } from './query-text.js';
import type { RawRows } from './tds/result-reader.js';

export interface SourceKey {
  readonly primary: boolean;
  readonly columns: readonly string[];
}

export interface SourceForeignKey {
  readonly columns: readonly string[];
  readonly parent: TableName;
  readonly parentColumns: readonly string[];
  readonly enabled: boolean;
  /** False when it is disabled or untrusted, and so may have orphans. */
  readonly trusted: boolean;
}

/** A table, view or query, as the server describes it. */
export interface SourceRelation {
  readonly kind: 'table' | 'view' | 'query';
  /** For messages: `dbo.AR_CUST`, or `the query`. */
  readonly label: string;
  readonly table?: TableName;
  readonly query?: string;
  readonly parts?: QueryParts;
  /** For a synonym: the name of its base, if the login may read that directly. */
  readonly standsFor?: string;
  readonly objectId?: number;
  readonly columns: readonly SourceColumn[];
  /** The names of columns that `columns` leaves out, because the login may not read them. */
  readonly unreadable?: readonly string[];
  /** The primary key first, then unique indexes that are unfiltered, enabled and all NOT NULL. */
  readonly keys: readonly SourceKey[];
  /** Unique indexes that are unfiltered and enabled, but allow NULL. They take it as one value like any other. */
  readonly nullableKeys?: readonly SourceKey[];
  readonly foreignKeys: readonly SourceForeignKey[];
  /** The columns that lead an index. */
  readonly indexed: readonly string[];
  readonly estimatedRows: number | null;
}

/** What is read of a relation. Rows hold the key's values first, then those of `others`. */
export interface Selection {
  readonly relation: SourceRelation;
  /** Empty for a table with no key, which can only be read whole. */
  readonly key: readonly SourceColumn[];
  readonly others: readonly SourceColumn[];
  /** A T-SQL condition. A row that does not meet it counts as absent. */
  readonly where?: string;
}

/** A key's exact values as text (binary in hex, and a reserved text for NULL), fit to be stored and given back. */
export type KeyText = readonly string[];

/** From above `after` up to and including `upTo`, in the source's own order (NULL first); null is open. */
export interface KeyRange {
  readonly after: KeyText | null;
  readonly upTo: KeyText | null;
}

/** No key occurs twice in one batch. A later batch holds the later state. */
export interface ChangeBatch {
  readonly rows: readonly SourceRow[];
  /** The key's values only. */
  readonly deletedKeys: readonly SourceRow[];
  /** For members of `rows` and `deletedKeys`, from the feeds that know: Change Tracking and CDC. */
  readonly origins?: ReadonlyMap<SourceRow, ChangeOrigin>;
}

export interface ChangeOrigin {
  /** Names the source transaction that last changed the row. */
  readonly transaction: string;
  /** The row was inserted since the position, so an earlier row with its key was another record. */
  readonly inserted: boolean;
}

/** Rows that have arrived, and have not been decoded yet. */
export interface RowBatch {
  readonly raw: RawRows;
  /** With all their values, or the first `width` of each; from the row `first` up to but without `end`. */
  readonly rows: (width?: number, first?: number, end?: number) => SourceRow[];
  /** With the values at these places, and NULL at the others. */
  readonly rowsWith: (places: readonly number[]) => SourceRow[];
}

/** Reads on one connection, one at a time. Batches are bounded by rows and by bytes. */
export interface SourceSession {
  /** Whether everything read in this session shows one moment. */
  readonly consistent: boolean;
  /** How long the server has taken to send this selection's rows and changes. */
  secondsSpentOn(selection: Selection): number;
  /** The rows that have these keys now, matched as the source matches them; absent keys give nothing. */
  readKeys(selection: Selection, keys: readonly KeyText[]): AsyncIterable<readonly SourceRow[]>;
  /** Throws SOURCE_SCHEMA_CHANGED when a selected column is gone, replaced, or not of the planned type. */
  assertUnchanged(selections: readonly Selection[]): Promise<void>;
}

export type FeedKind = 'changeTracking' | 'cdc' | 'rowversion' | 'cursor' | 'scan';

/** Where a feed stands. Plain JSON that only the feed understands; it names its own kind. */
export interface Position {
  readonly feed: FeedKind;
  readonly [part: string]: string | number | boolean | null;
}

export interface Warning {
  readonly message: string;
  readonly remedy: string;
}

/** The column that a `rowversion` or `cursor` feed follows. */
export interface Watch {
  readonly column: SourceColumn;
  /** The time of day, where `column` holds only the day. */
  readonly time?: SourceColumn;
  /** How far below its position a window begins. */
  readonly overlap: number;
  /** The mapping set no overlap, so it may be widened for numbers that look like dates. */
  readonly overlapIsDefault?: boolean;
}

/** The feed that one selection uses. */
export interface Feed {
  readonly kind: FeedKind;
  readonly selection: Selection;
  readonly watches?: Watch;
  /** The watched column has no index, so each look for changes reads every row. */
  readonly looksAtEveryRow?: boolean;
  /** A row may come to meet the selection's condition, or cease to, with no change that the feed shows. */
  readonly needsScans?: boolean;
  /** The selected columns of which the login gets only masks. */
  readonly masked?: readonly string[];
  /** Why this feed was chosen, in a sentence. */
  readonly reason: string;
  /** What it sees and guarantees, in a sentence. */
  readonly guarantee: string;
  readonly seesDeletes: boolean;
  /** T-SQL that would enable a better feed, or this one's full guarantee. */
  readonly upgrade: readonly string[];
  readonly warnings: readonly Warning[];
  /** How long the source keeps changes; null where they never expire. */
  readonly retentionSeconds: number | null;
}

export interface Follower {
  readonly feed: Feed;
  readonly position: Position;
}

export type PollResult =
  /** Nothing changed up to `next`, which may be stored as it is. */
  | { readonly quiet: true; readonly next: Position }
  /** There are changes, or may be, or the position is no longer valid: a window will tell. */
  | { readonly quiet: false };

/** Why changes since a position can no longer be had, in a sentence. The way on is a scan. */
export interface LostPosition {
  readonly lost: string;
  /** The source's keys may now stand for other records, as after a truncation or a restore. */
  readonly broken?: boolean;
}

export interface WindowPart {
  /** Where the feed stands once all of `changes` is applied. */
  readonly next: Position;
  /** The window holds only the first part of a backlog. */
  readonly hasMore?: boolean;
  changes(): AsyncIterable<ChangeBatch>;
}

/** The changes of several feeds up to one moment. */
export interface Window {
  readonly session: SourceSession;
  /** One for each follower, in order. */
  readonly parts: readonly (WindowPart | LostPosition)[];
  /** To call after reading and before committing. Throws SOURCE_BUSY if cleanup overtook the read. */
  confirm(): Promise<void>;
}

export interface WindowOptions {
  /** A large CDC backlog may be cut at the end of a source transaction. Its parts then have `hasMore`. */
  readonly inSteps?: boolean;
  /** The factor by which a step is larger than `rangeRows`. */
  readonly stepScale?: number;
}

export interface Source {
  readonly label: string;
  /** Tells this database from any other, as far as the login may see. A restore keeps it. */
  identity(): Promise<SourceIdentity>;
  server(): Promise<SourceServer>;
  /** Another database on the same server, with the same login. It closes with this one. */
  inDatabase(name: string): Source;
  /** Every table, view and synonym that the login can see, in a fixed number of queries. Never cached. */
  readCatalog(): Promise<SourceCatalog>;
  /** A cheap checksum that changes when the catalog does. Undefined where the server cannot give one. */
  catalogSign(): Promise<string | undefined>;
  /** Gives a view or a synonym the columns that it returns now. */
  describe(relation: SourceRelation): Promise<SourceRelation>;
  describeQuery(query: string): Promise<SourceRelation>;
  /** Throws MAPPING_INVALID unless the server accepts the selection's condition. */
  checkCondition(selection: Selection): Promise<void>;
  /** One feed or one refusal (FEED_UNAVAILABLE) for each request, in a fixed number of queries. */
  chooseFeeds(requests: readonly FeedRequest[]): Promise<(Feed | Error)[]>;
  /** Positions from which a scan that starts afterwards misses nothing. */
  startPositions(feeds: readonly Feed[]): Promise<Position[]>;
  /**
   * Resolves once everything committed before the call is visible to these feeds: at once for all but CDC.
   * Throws CAPTURE_STOPPED rather than waiting for ever, and INTERRUPTED when the signal fires.
   */
  awaitCapture(feeds: readonly Feed[], signal: AbortSignal): Promise<void>;
  /** For Change Tracking and CDC, a fixed number of queries however many followers there are. */
  poll(followers: readonly Follower[]): Promise<PollResult[]>;
  /** Ranges of about `rowsEach` rows that cover every possible key. */
  cutRanges(selection: Selection, rowsEach: number): Promise<KeyRange[]>;
  /** For a key that no index backs. Throws SOURCE_KEY_NOT_UNIQUE on a repeated key; NULL equals NULL. */
  assertKeyIsUnique(selection: Selection): Promise<void>;
  /** Whether a row refers to a parent that is not there. It may read the whole table. */
  hasOrphans(relation: SourceRelation, foreignKey: SourceForeignKey): Promise<boolean>;
  /** Throws SOURCE_SCHEMA_CHANGED after the last batch if the columns have changed, so commit nothing earlier. */
  readRange(
    selection: Selection,
    range: KeyRange,
    onSeconds?: (spentBySource: number) => void,
  ): AsyncIterable<RowBatch>;
  /** Under snapshot isolation where the database, and the relation that will be read, allow it. */
  withSession<Result>(work: (session: SourceSession) => Promise<Result>, reads?: Selection): Promise<Result>;
  /** With no followers the window offers only its session. A `scan` follower gets no changes, only breaks. */
  withWindow<Result>(
    followers: readonly Follower[],
    work: (window: Window) => Promise<Result>,
    options?: WindowOptions,
  ): Promise<Result>;
  /** Ends all reads at once. */
  close(): Promise<void>;
}

export interface SourceIdentity {
  readonly server: string;
  readonly database: string;
  readonly guid: string | null;
}

export interface SourceServer {
  /** Its version and edition. */
  readonly title: string;
  /** The session's language, in which views are read. */
  readonly language: string;
  readonly isEncrypted: boolean;
}

export interface FeedRequest {
  readonly selection: Selection;
  readonly choice: FeedChoice;
}

export interface SourceCatalog {
  readonly relations: readonly SourceRelation[];
  /** Resolves `dbo.X`, `X` or `[a b].[c]` as the server would. Throws SOURCE_TABLE_MISSING with the nearest name. */
  relation(name: string): SourceRelation;
  /** Resolves a column's name as the server would. Throws SOURCE_COLUMN_MISSING. */
  column(relation: SourceRelation, name: string): SourceColumn;
  /** A catalog of other versions of the same relations. */
  with(relations: readonly SourceRelation[]): SourceCatalog;
}
