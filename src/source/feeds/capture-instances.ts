import { groupBy } from '../../common/group-by.js';
import type { SourceColumn } from '../../common/values.js';
import type { Connection } from '../connection.js';
import { forkSql } from '../database.js';
import { tableSql } from '../sql.js';
import type { Feed } from '../types.js';
import { whereTableOf } from './reader.js';

/** Twenty hex digits, which sort as the server sorts the bytes. */
export type Lsn = string;

export interface CaptureInstance {
  /** The quoted name of its change table. */
  readonly changeTable: string;
  readonly changeTableId: number;
  readonly sourceId: number;
  /** The oldest change that it still holds; null until capture has reached it. */
  readonly startLsn: Lsn | null;
}

export interface Capture {
  /** The last commit that has been captured. */
  readonly maxLsn: Lsn | null;
  readonly fork: string | null;
  /** By the quoted name of the source table, newest first. */
  readonly instances: ReadonlyMap<string, readonly CaptureInstance[]>;
}

interface InstanceRecord {
  readonly schema_name: string;
  readonly name: string;
  readonly object_id: number;
  readonly source_object_id: number;
  readonly capture_instance: string;
  readonly start_lsn: Buffer | null;
}

/** The quoted name of the change table of a row of `cdc.change_tables`. */
export const CHANGE_TABLE = `N'[cdc].' + QUOTENAME(capture_instance + N'_CT')`;

export const NO_CAPTURE: Capture = { maxLsn: null, fork: null, instances: new Map() };

export function toLsn(bytes: Buffer | null | undefined): Lsn | null {
  return bytes?.some((byte) => byte !== 0) ? bytes.toString('hex') : null;
}

export function lsnBefore(lsn: Lsn): Lsn {
  return (BigInt(`0x${lsn}`) - 1n).toString(16).padStart(20, '0');
}

/** The highest LSN is read before the capture instances, so they are at least as recent as it is. */
export async function readCapture(connection: Connection, feeds?: readonly Feed[]): Promise<Capture> {
  const { id } = await connection.record<{ id: number | null }>(
    `SELECT OBJECT_ID(N'cdc.change_tables') AS id`,
  );
  if (id === null) return NO_CAPTURE;
  const [[database], records] = await connection.results<
    [{ lsn: Buffer | null; fork: string | null }, InstanceRecord]
  >(
    `SELECT sys.fn_cdc_get_max_lsn() AS lsn, ${await forkSql(connection)} AS fork;
     SELECT s.name AS schema_name, o.name, t.object_id, t.source_object_id, t.capture_instance, t.start_lsn
     FROM cdc.change_tables AS t
     JOIN sys.objects AS o ON o.object_id = t.source_object_id JOIN sys.schemas AS s ON s.schema_id = o.schema_id
     ${whereTableOf('t.source_object_id', feeds)} ORDER BY t.create_date DESC`,
  );
  const byTable = groupBy(records, (record) => tableSql({ schema: record.schema_name, name: record.name }));
  return {
    maxLsn: toLsn(database?.lsn),
    fork: database?.fork ?? null,
    instances: new Map([...byTable].map(([table, own]) => [table, own.map(toInstance)])),
  };
}

/** Tells which columns each change table holds, and how far it can be trusted. */
export interface CapturedColumns {
  holds(instance: CaptureInstance, column: SourceColumn): boolean;
  /** Whether the column's value in the change table can be relied on. */
  vouchesFor(instance: CaptureInstance, column: SourceColumn): boolean;
  /** Whether CDC converts the column's text to another code page, which may change its letters. */
  recodes(column: SourceColumn): boolean;
  /** Whether the change table has `__$command_id`. Without it, an update's two halves may sort in the wrong order. */
  isOrdered(instance: CaptureInstance): boolean;
}

interface CapturedRecord {
  readonly object_id: number;
  readonly column_name: string;
  readonly name: string;
  readonly collation_name: string | null;
  readonly code_page: number | null;
}

const isNarrow = (type: string): boolean => type === 'char' || type === 'varchar';
const codePageOf = (collation: string): string => `CAST(COLLATIONPROPERTY(${collation}, 'CodePage') AS int)`;

export async function readCapturedColumns(connection: Connection): Promise<CapturedColumns> {
  // Matched by id as well as by name: a column that was dropped and added again is captured as NULL for ever.
  const [[database], captured, unordered] = await connection.results<
    [{ collation_name: string | null; code_page: number | null }, CapturedRecord, { object_id: number }]
  >(
    `SELECT collation_name, ${codePageOf('collation_name')} AS code_page FROM sys.databases WHERE name = DB_NAME();
     SELECT k.object_id, k.column_name, c.name, c.collation_name, ${codePageOf('c.collation_name')} AS code_page
     FROM cdc.captured_columns AS k JOIN cdc.change_tables AS t ON t.object_id = k.object_id
     JOIN sys.columns AS c ON c.object_id = t.source_object_id AND c.column_id = k.column_id;
     SELECT object_id FROM cdc.change_tables WHERE COL_LENGTH(${CHANGE_TABLE}, N'__$command_id') IS NULL`,
  );
  const codePages = new Map(captured.map((one) => [one.collation_name, one.code_page]));
  const isOrdered = ({ changeTableId }: CaptureInstance): boolean =>
    !unordered.some(({ object_id }) => object_id === changeTableId);
  const capturedNames = new Set(
    captured.filter((one) => one.name === one.column_name).map((one) => `${one.object_id} ${one.name}`),
  );
  const holds = (instance: CaptureInstance, column: SourceColumn): boolean =>
    !column.computed && capturedNames.has(`${instance.changeTableId} ${column.name}`);
  const isDoubtful = ({ type, collation }: SourceColumn): boolean =>
    ['text', 'ntext', 'image'].includes(type) || (isNarrow(type) && collation !== database?.collation_name);
  return {
    holds,
    isOrdered,
    vouchesFor: (instance, column) => isOrdered(instance) && holds(instance, column) && !isDoubtful(column),
    recodes: ({ type, collation }) => isNarrow(type) && codePages.get(collation) !== database?.code_page,
  };
}

function toInstance(record: InstanceRecord): CaptureInstance {
  return {
    changeTable: tableSql({ schema: 'cdc', name: `${record.capture_instance}_CT` }),
    changeTableId: record.object_id,
    sourceId: record.source_object_id,
    startLsn: toLsn(record.start_lsn),
  };
}
