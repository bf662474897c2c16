import { TwinsyncError } from '../common/errors.js';
import type { ColumnOrigin, SourceColumn } from '../common/values.js';
import {
  type ColumnRecord,
  columnsOf,
  columnsSql,
  type StoredColumn,
  toColumn,
  type TypeRecord,
} from './columns.js';
import type { Connection } from './connection.js';
import { ifAnswered } from './database.js';
import { hasCode } from './errors.js';
import { splitQuery } from './query-text.js';
import { readUnreadable, withoutUnreadable } from './rights.js';
import { Parameters, quote, relationSql, withClauses } from './sql.js';
import type { SourceRelation } from './types.js';

// The catalog keeps the types that a view had when it was made, while the view returns its tables' present ones.
// So views, like queries, are described by compiling a SELECT from them.

interface DescribedRecord extends Omit<ColumnRecord, 'type_name'> {
  readonly is_hidden: boolean | null;
  readonly is_computed_column?: boolean | null;
  readonly system_type_name: string | null;
  readonly user_type_name: string | null;
  readonly source_server?: string | null;
  readonly source_database?: string | null;
  readonly source_schema?: string | null;
  readonly source_table?: string | null;
  readonly source_column?: string | null;
}

/** The keys, indexes and row estimate of a relation that is not a table. */
export const NO_INDEXES = { keys: [], foreignKeys: [], indexed: [], estimatedRows: null } as const;

export async function describeQuery(connection: Connection, text: string): Promise<SourceRelation> {
  const query = text.trim().replace(/;+$/, '');
  const bare = { ...NO_INDEXES, kind: 'query', label: 'the query', query, parts: splitQuery(query) } as const;
  try {
    return await describeRelation(connection, { ...bare, columns: [] });
  } catch (thrown) {
    if (!hasCode(thrown, 'SOURCE_FAILED', 'SOURCE_SCHEMA_CHANGED')) throw thrown;
    throw new TwinsyncError(
      'MAPPING_INVALID',
      `The query cannot be read. ${thrown.message}`,
      'Give one SELECT, with each column named once and no ORDER BY. It may begin with WITH.',
    );
  }
}

/** The relation with the columns that a read of it returns. */
export async function describeRelation(
  connection: Connection,
  relation: SourceRelation,
): Promise<SourceRelation> {
  if (relation.kind === 'table') return relation;
  try {
    const names = relation.unreadable && relation.columns.map(({ name }) => name);
    return { ...relation, columns: await withOrigins(connection, relation, names) };
  } catch (thrown) {
    if (!hasCode(thrown, 'SOURCE_DENIED') || relation.columns.length === 0) throw thrown;
    // Unreadable columns keep their catalog entries, so a mapping that names one is told which grant it lacks.
    const [readable] = withoutUnreadable([relation], await readUnreadable(connection));
    const described = readable?.unreadable
      ? await withOrigins(
          connection,
          relation,
          readable.columns.map(({ name }) => name),
        )
      : [];
    const columns = relation.columns.map((one) => described.find(({ name }) => name === one.name) ?? one);
    return { ...relation, columns };
  }
}

/** The named columns, or else all, as a read would return them now. */
export function resultColumns(
  connection: Connection,
  relation: SourceRelation,
  names: readonly string[] | undefined,
): Promise<SourceColumn[]> {
  return (connection.server.year >= 2012 ? byProcedure : byEmptyCopy)(connection, relation, names);
}

async function withOrigins(...asked: Question): Promise<SourceColumn[]> {
  const browsed = asked[0].server.year >= 2012 ? await ifAnswered(byProcedure(...asked, 1)) : undefined;
  return browsed ?? resultColumns(...asked);
}

type Question = [connection: Connection, relation: SourceRelation, names: readonly string[] | undefined];

const listOf = (names: readonly string[] | undefined): string => names?.map(quote).join(', ') ?? '*';

/** Browse mode 1 also tells which table each column comes from. */
async function byProcedure(
  connection: Connection,
  relation: SourceRelation,
  names: readonly string[] | undefined,
  browseMode: 0 | 1 = 0,
): Promise<SourceColumn[]> {
  const parameters = new Parameters();
  const select = withClauses(relation, `SELECT ${listOf(names)} FROM ${relationSql(relation)} AS x`);
  const mode = browseMode === 0 ? '' : `, @browse_information_mode = ${browseMode}`;
  const records = await connection.records<DescribedRecord>(
    `${connection.languageFor({ relation })}EXEC sp_describe_first_result_set @tsql = ${parameters.add(select)}${mode}`,
    parameters,
  );
  return records
    .filter(({ is_hidden }) => !is_hidden)
    .map((record) => {
      const declared = record.system_type_name ?? record.user_type_name ?? 'unknown';
      const column = toColumn({ ...record, type_name: declared.replace(/\(.*/, '') }, connection.server);
      const origin = originOf(record);
      return origin ? { ...column, origin, computed: record.is_computed_column ?? false } : column;
    });
}

function originOf(record: DescribedRecord): ColumnOrigin | undefined {
  const { source_server: server, source_database: database, source_schema: schema } = record;
  const { source_table: table, source_column: column } = record;
  if (!database || !schema || !table || !column) return undefined;
  return { database: server ? `${server}.${database}` : database, schema, table, column };
}

/** For 2008 R2, which lacks the procedure. Any login may make a temporary table. */
async function byEmptyCopy(...[connection, relation, names]: Question): Promise<SourceColumn[]> {
  const copy = `SELECT TOP (0) ${listOf(names)} INTO #twinsync_columns FROM ${relationSql(relation)} AS x`;
  const [types, stored] = await connection.results<[TypeRecord, StoredColumn]>(
    `${connection.statementOn({ relation }, copy)};
     ${columnsSql(`OBJECT_ID(N'tempdb..#twinsync_columns')`, 'tempdb.')};
     DROP TABLE #twinsync_columns`,
  );
  const columns = [...columnsOf(types, stored, connection.server).values()].flatMap((own) => [
    ...own.values(),
  ]);
  return columns.map((column) => ({ ...column, identity: false }));
}
