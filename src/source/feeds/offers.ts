import type { SourceColumn } from '../../common/values.js';
import { selectedColumns } from '../row-codec.js';
import { literal, quote, relationSql } from '../sql.js';
import type { Feed, Selection, SourceKey, Warning, Watch } from '../types.js';
import { withAdvice } from './advice.js';
import {
  defaultOverlap,
  isDayCursor,
  isNumberCursor,
  isTimeCursor,
  LOCAL_TIME_OVERLAP,
} from './cursor-values.js';
import type { Survey } from './survey.js';

// For each kind of feed: what it would give a selection, or what stands in its way.

export type Offer = Omit<Feed, 'selection' | 'reason'>;

export interface Obstacle {
  readonly obstacle: string;
  /** T-SQL that would remove the obstacle; empty where none would. */
  readonly cure: readonly string[];
  readonly remedy?: string;
  /** The feed might work, but might miss changes. A mapping that asks for it gets a safe feed, with a warning. */
  readonly isDoubt?: boolean;
}

const DAY = 86_400;
/** The cleanup job's default. Its real setting is in msdb, which a reader may not see. */
const CDC_RETENTION = 3 * DAY;
const KEPT_FOR_A_WEEK = 'CHANGE_RETENTION = 7 DAYS, AUTO_CLEANUP = ON';
const WHOLE_TRANSACTIONS = 'Sees every insert, update and delete, in whole transactions.';
export const PARTS_OF_TRANSACTIONS =
  'Sees every insert, update and delete, but a transaction may arrive in two steps.';

const blocked = (obstacle: string, ...cure: string[]): Obstacle => ({ obstacle, cure });
const REPLICA = blocked('the database is read-only, and may be a replica');
const NO_KEY = blocked('it has no key');

export function offerChangeTracking(survey: Survey, selection: Selection): Offer | Obstacle {
  const { relation } = selection;
  const [table, database] = [relationSql(relation), quote(survey.database)];
  if (relation.kind !== 'table') return blocked('it is not a table');
  if (!survey.canTrack) return blocked('the server does not have it');
  if (survey.compatibilityLevel < 90) return blocked("the database's compatibility level is below 90");
  if (!relation.keys.some((key) => key.primary && isKeyOf(selection, key))) {
    return blocked(
      relation.keys[0]?.primary ? 'its source key is not the primary key' : 'it has no primary key',
    );
  }
  if (!survey.writable) return REPLICA;

  const snapshot = survey.snapshot ? [] : [allowSnapshotSql(survey)];
  const grant =
    survey.user === 'dbo' ? [] : [`GRANT VIEW CHANGE TRACKING ON ${table} TO ${quote(survey.user)};`];
  const track = [`ALTER TABLE ${table} ENABLE CHANGE_TRACKING;`, ...grant];
  if (!survey.tracking) {
    const turnOn = `ALTER DATABASE ${database} SET CHANGE_TRACKING = ON (${KEPT_FOR_A_WEEK});`;
    return blocked('it is off for the database', turnOn, ...snapshot, ...track);
  }
  const tracked = survey.tracking.tables.get(table);
  if (!tracked) return blocked('it is off for the table', ...snapshot, ...track);
  if (tracked.min_version === null || survey.untrackable.has(tracked.object_id)) {
    return blocked('the login lacks VIEW CHANGE TRACKING', ...grant);
  }

  const { retentionSeconds } = survey.tracking;
  const warnings: Warning[] = [];
  const upgrade = [...snapshot];
  if (!survey.snapshot) {
    warnings.push({
      message:
        'Snapshot isolation is not allowed, so reads wait for writers and a transaction may arrive in two steps.',
      remedy: withAdvice(snapshot),
    });
  }
  if (retentionSeconds !== null && retentionSeconds < 2 * DAY) {
    const keepLonger = `ALTER DATABASE ${database} SET CHANGE_TRACKING (${KEPT_FOR_A_WEEK});`;
    upgrade.push(keepLonger);
    warnings.push({
      message: `The retention of Change Tracking is only ${retentionSeconds / 60} minutes. A longer outage means reading everything again.`,
      remedy: `Have this run: ${keepLonger}`,
    });
  }
  const guarantee = survey.snapshot ? WHOLE_TRANSACTIONS : PARTS_OF_TRANSACTIONS;
  return { kind: 'changeTracking', guarantee, seesDeletes: true, upgrade, warnings, retentionSeconds };
}

export function offerCdc(survey: Survey, selection: Selection): Offer | Obstacle {
  const { relation, key } = selection;
  if (relation.kind !== 'table' || !relation.table) return blocked('it is not a table');
  if (![...relation.keys, ...(relation.nullableKeys ?? [])].some((one) => isKeyOf(selection, one)))
    return blocked('no unique index backs its source key');
  if (key.some((column) => column.computed)) return blocked('its key is computed');

  const { schema, name } = relation.table;
  const grant = survey.user === 'dbo' ? [] : [`GRANT SELECT ON SCHEMA::cdc TO ${quote(survey.user)};`];
  const enable = `EXEC sys.sp_cdc_enable_table @source_schema = ${literal(schema)}, @source_name = ${literal(name)}, @role_name = NULL;`;
  if (!survey.cdcIsOn && !survey.canCapture) return blocked("the server's edition does not have it");
  if (!survey.cdcIsOn)
    return blocked('it is off for the database', 'EXEC sys.sp_cdc_enable_db;', enable, ...grant);
  const { captured } = survey;
  const instances = survey.capture.instances.get(relationSql(relation)) ?? [];
  const [newest] = instances;
  if (!newest || !captured)
    return blocked('it is off for the table, or hidden from the login', enable, ...grant);
  if (!instances.every(({ changeTableId }) => survey.readableChangeTables.has(changeTableId))) {
    return blocked('the login may not read its change table', ...grant);
  }
  if (!key.every((column) => captured.holds(newest, column))) return blocked('its key is not captured');
  if (key.some((column) => captured.recodes(column)))
    return {
      ...blocked('its key has another code page than the database, so CDC may change its letters'),
      isDoubt: true,
    };

  const warnings: Warning[] = [];
  const upgrade: string[] = [];
  const doubtful = selectedColumns(selection).filter((column) => !captured.vouchesFor(newest, column));
  if (!captured.isOrdered(newest)) {
    warnings.push({
      message: `CDC on this server does not record the order of commands, so changed rows of ${relation.label} are read from the table, and may be ahead of other tables.`,
      remedy: 'Use Change Tracking, or have the server updated.',
    });
  } else if (doubtful.length > 0) {
    warnings.push({
      message: `CDC does not reliably capture ${namesOf(doubtful)} of ${relation.label}, so changed rows are read from the table, and may be ahead of other tables.`,
      remedy: 'Use Change Tracking. A column that was added later needs only a new capture instance.',
    });
  }
  if (!survey.seesLogScans) {
    const grantState = `GRANT VIEW DATABASE STATE TO ${quote(survey.user)};`;
    upgrade.push(grantState);
    warnings.push({
      message:
        'The login cannot see the capture job, so on an idle database "sync once" may wait five minutes for it.',
      remedy: `Have this run: ${grantState}`,
    });
  }
  const guarantee =
    doubtful.length > 0 || selection.where !== undefined ? PARTS_OF_TRANSACTIONS : WHOLE_TRANSACTIONS;
  return { kind: 'cdc', guarantee, seesDeletes: true, upgrade, warnings, retentionSeconds: CDC_RETENTION };
}

export function offerRowversion(survey: Survey, selection: Selection): Offer | Obstacle {
  const [column, another] = selection.relation.columns.filter(({ type }) => type === 'rowversion');
  if (selection.key.length === 0) return NO_KEY;
  if (!column) return blocked('it has no rowversion column');
  if (another) return blocked('it has several rowversion columns');
  if (!survey.hasLowestOpenRowversion) return blocked('the server has no MIN_ACTIVE_ROWVERSION()');
  if (!survey.writable) return REPLICA;
  const foreign = selection.relation.kind === 'table' ? undefined : foreignRowversion(survey, column);
  if (foreign) return foreign;
  const guarantee = 'Sees every insert and update. Deletes are found by a scheduled scan of the keys.';
  return { kind: 'rowversion', guarantee, ...byColumn(selection, { column, overlap: 0 }) };
}

/** Each database counts its own rowversions, and only this one's counter can be asked. */
function foreignRowversion(survey: Survey, { name, origin }: SourceColumn): Obstacle | undefined {
  const remedy =
    "Name the table itself, as in source: 'database.dbo.Table', or use a cursor or feed: 'scan'.";
  if (origin && origin.database.toLowerCase() !== survey.database.toLowerCase())
    return { ...blocked(`${name} is counted in another database, ${origin.database}`), remedy };
  if (origin || !survey.reachesOtherDatabases) return undefined;
  return {
    ...blocked(`the server does not tell in which database ${name} is counted`),
    remedy,
    isDoubt: true,
  };
}

export function offerCursor(
  selection: Selection,
  [column, time]: readonly SourceColumn[],
  chosenOverlap?: number,
): Offer | Obstacle {
  if (selection.key.length === 0 || !column) return NO_KEY;
  if (time) return offerDayAndTime(selection, { column, time, overlap: chosenOverlap ?? LOCAL_TIME_OVERLAP });
  if (column.type === 'rowversion')
    return blocked(`${column.name} is a rowversion, which has a feed of its own`);
  if (!isTimeCursor(column) && !isNumberCursor(column)) {
    return blocked(
      `${column.name} is of type ${column.type}, not a date, a date with a time, or an exact number`,
    );
  }
  const overlap = chosenOverlap ?? defaultOverlap(column);
  const margin = isTimeCursor(column) ? `${overlap} seconds` : String(overlap);
  const guarantee = `Sees inserts and updates that set ${column.name} to no more than ${margin} below its highest value. Deletes are found by a scheduled scan of the keys.`;
  return {
    kind: 'cursor',
    guarantee,
    ...byColumn(selection, { column, overlap, overlapIsDefault: chosenOverlap === undefined }),
  };
}

function offerDayAndTime(
  selection: Selection,
  watch: Watch & { readonly time: SourceColumn },
): Offer | Obstacle {
  const { column, time, overlap } = watch;
  const unfit = [column, time].find((one) => !isDayCursor(one) && !(one === time && one.type === 'time'));
  if (unfit)
    return blocked(`${unfit.name} is of type ${unfit.type}, not a date, a time, an exact number or a text`);
  const guarantee = `Sees inserts and updates that set ${column.name} and ${time.name} to a moment no more than ${overlap} seconds ago. Deletes are found by a scheduled scan of the keys.`;
  return { kind: 'cursor', guarantee, ...byColumn(selection, watch) };
}

export function offerScan(): Offer {
  const guarantee = 'Sees every difference, by reading all rows on a schedule.';
  return { kind: 'scan', guarantee, seesDeletes: true, upgrade: [], warnings: [], retentionSeconds: null };
}

function byColumn({ relation }: Selection, watches: Watch): Omit<Offer, 'kind' | 'guarantee'> {
  const { column } = watches;
  const looksAtEveryRow = !relation.indexed.includes(column.name);
  const common = { watches, looksAtEveryRow, seesDeletes: false, retentionSeconds: null };
  if (relation.kind !== 'table' || !looksAtEveryRow) return { ...common, upgrade: [], warnings: [] };
  const name = quote(`IX_${relation.table?.name ?? ''}_${column.name}`.slice(0, 128));
  const index = `CREATE INDEX ${name} ON ${relationSql(relation)} (${quote(column.name)});`;
  const message = `No index leads with ${column.name} of ${relation.label}, so each look for changes reads the whole table, and is made less often.`;
  return { ...common, upgrade: [index], warnings: [{ message, remedy: `Have this run: ${index}` }] };
}

function allowSnapshotSql(survey: Survey): string {
  return `ALTER DATABASE ${quote(survey.database)} SET ALLOW_SNAPSHOT_ISOLATION ON;`;
}

function isKeyOf({ key }: Selection, { columns }: SourceKey): boolean {
  return key.length === columns.length && key.every(({ name }) => columns.includes(name));
}

export function namesOf(columns: readonly { readonly name: string }[]): string {
  return columns.map(({ name }) => name).join(', ');
}
