import { groupBy } from '../common/group-by.js';
import type { Connection } from './connection.js';
import { ifAnswered } from './database.js';
import type { SourceRelation } from './types.js';

export interface SourceIndex {
  readonly name: string;
  /** Empty for an index that is not a plain list of columns, such as a columnstore, XML or spatial index. */
  readonly columns: readonly string[];
  readonly unique: boolean;
  /** Absent where it covers every row, and empty where the login may not read the condition. */
  readonly filter?: string;
}

/** What a table has that no sync needs to know. */
export interface SourceDetails {
  /** The enabled indexes, other than the primary key. */
  readonly indexes: readonly SourceIndex[];
  /** The columns that have a default. */
  readonly defaults: readonly string[];
  /** The names of the check constraints. */
  readonly checks: readonly string[];
  /** The columns that have a description, and null for the table itself. */
  readonly comments: readonly (string | null)[];
}

interface IndexRecord {
  readonly index_id: number;
  readonly name: string;
  readonly type: number;
  readonly is_unique: boolean;
  readonly has_filter: boolean;
  readonly filter_definition: string | null;
}

/** Clustered, nonclustered and hash. */
const ON_COLUMNS = [1, 2, 7];

const INDEXES = `SELECT object_id, index_id, CAST(name AS nvarchar(128)) AS name, type, is_unique, has_filter,
    filter_definition FROM sys.indexes
  WHERE index_id > 0 AND is_primary_key = 0 AND is_disabled = 0 AND is_hypothetical = 0 ORDER BY index_id`;
const INDEX_COLUMNS = `SELECT object_id, index_id, column_id FROM sys.index_columns
  WHERE key_ordinal > 0 ORDER BY key_ordinal`;
const DEFAULTS =
  'SELECT object_id, column_id FROM sys.columns WHERE default_object_id <> 0 ORDER BY column_id';
const CHECKS = `SELECT parent_object_id AS object_id, CAST(name AS nvarchar(128)) AS name
  FROM sys.check_constraints ORDER BY name`;
const COMMENTS = `SELECT major_id AS object_id, minor_id AS column_id FROM sys.extended_properties
  WHERE class = 1 AND name = N'MS_Description' ORDER BY minor_id`;

/** A catalog view that the server lacks, or will not show, counts as empty. */
export async function readDetails(
  connection: Connection,
  relations: readonly SourceRelation[],
): Promise<Map<SourceRelation, SourceDetails>> {
  async function read<Row>(sql: string): Promise<(relation: SourceRelation) => Row[]> {
    const rows = await ifAnswered(connection.records<Row & { object_id: number }>(sql));
    const byObject = groupBy(rows ?? [], (row) => row.object_id);
    return ({ objectId = 0 }) => byObject.get(objectId) ?? [];
  }
  const indexesOf = await read<IndexRecord>(INDEXES);
  const partsOf = await read<{ index_id: number; column_id: number }>(INDEX_COLUMNS);
  const defaultsOf = await read<{ column_id: number }>(DEFAULTS);
  const checksOf = await read<{ name: string }>(CHECKS);
  const commentsOf = await read<{ column_id: number }>(COMMENTS);

  const detailsOf = (relation: SourceRelation): SourceDetails => {
    const names = new Map(relation.columns.map(({ id, name }) => [id, name]));
    const named = ({ column_id }: { column_id: number }): string | [] => names.get(column_id) ?? [];
    const toIndex = (index: IndexRecord): SourceIndex => {
      const parts = partsOf(relation).filter(({ index_id }) => index_id === index.index_id);
      const columns = parts.flatMap(named);
      return {
        name: index.name,
        columns: ON_COLUMNS.includes(index.type) && columns.length === parts.length ? columns : [],
        unique: index.is_unique,
        filter: index.has_filter ? (index.filter_definition ?? '') : undefined,
      };
    };
    return {
      indexes: indexesOf(relation).map(toIndex),
      defaults: defaultsOf(relation).flatMap(named),
      checks: checksOf(relation).map(({ name }) => name),
      comments: commentsOf(relation).flatMap((row) => (row.column_id === 0 ? null : named(row))),
    };
  };
  return new Map(relations.map((relation) => [relation, detailsOf(relation)]));
}
