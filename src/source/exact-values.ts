import type { SourceColumn } from '../common/values.js';
import { collateSql, type Parameters } from './sql.js';
import { floatAsBytes, variantAsText } from './variants.js';

/** How a column is selected. Most are taken as they are, and their bytes decoded here. */
export interface Reading {
  readonly sql: string;
  /** The catalog's description of the column. It is absent for an expression that reads no column of the relation. */
  readonly column?: SourceColumn;
}

export const INTEGER_TYPES = new Set(['tinyint', 'smallint', 'int', 'bigint']);
const BINARY_TYPES = new Set(['binary', 'varbinary', 'rowversion']);
const NATIVE_TYPES = new Set([
  ...INTEGER_TYPES,
  ...['bit', 'real', 'float', 'decimal', 'numeric', 'money', 'smallmoney', 'uniqueidentifier'],
  ...['date', 'time', 'smalldatetime', 'datetime2', 'datetimeoffset'],
  ...['ntext', 'xml', 'binary', 'varbinary', 'image'],
]);

/** `typeIsSure` is false for a view, whose types change with those of its tables. */
export function readingOf(column: SourceColumn, sql: string, typeIsSure: boolean): Reading {
  return { sql: selected(column, sql, typeIsSure), column };
}

function selected(column: SourceColumn, sql: string, typeIsSure: boolean): string {
  const { type, length } = column;
  switch (type) {
    case 'datetime':
      // Babelfish stores milliseconds in a datetime, and the wire format would round them to 1/300 of a second.
      return `CAST(${sql} AS datetime2(3))`;
    case 'nchar':
    case 'nvarchar':
      return typeIsSure ? sql : `CAST(${sql} AS nvarchar(max))`;
    case 'char':
    case 'varchar':
      // The server converts to Unicode, since only it knows every code page. `max` is avoided as it costs more to send.
      return `CAST(${sql} AS nvarchar(${typeIsSure && length !== null && length <= 4000 ? 4000 : 'max'}))`;
    case 'text':
    case 'json':
    case 'vector':
      return `CAST(${sql} AS nvarchar(max))`;
    case 'hierarchyid':
      return `CAST(${sql} AS nvarchar(4000))`;
    case 'rowversion':
      return `CAST(${sql} AS binary(8))`;
    case 'geography':
    case 'geometry':
      return `N'SRID=' + CAST(${sql}.STSrid AS nvarchar(12)) + N';' + ${sql}.AsTextZM()`;
    case 'sql_variant':
      return variantAsText(column, sql);
    default:
      return NATIVE_TYPES.has(type) ? sql : `CAST(${sql} AS varbinary(max))`;
  }
}

/**
 * SQL that turns a value's exact text into the column's own type and collation. With any other type the server would
 * convert the column instead, which changes what is equal and prevents an index seek.
 */
export function valueSql(column: SourceColumn, text: string, parameters: Parameters): string {
  const { type, precision, scale } = column;
  if (BINARY_TYPES.has(type)) {
    const bytes = parameters.add(Buffer.from(text, 'hex'));
    return type === 'rowversion' ? `CAST(${bytes} AS binary(8))` : bytes;
  }
  if (type === 'float' || type === 'real') return `CAST(${parameters.add(Number(text))} AS ${type})`;
  if (type === 'bit') return `CAST(${parameters.add(text === 'true' ? 1n : 0n)} AS bit)`;

  const name = parameters.add(column.lacksFloatText ? floatAsBytes(text) : text);
  switch (type) {
    case 'nchar':
    case 'nvarchar':
    case 'sql_variant':
      return name;
    case 'char':
    case 'varchar':
      return `CAST(${name}${collateSql(column)} AS varchar(${column.length === null ? 'max' : 8000}))`;
    case 'decimal':
    case 'numeric':
      return `CAST(${name} AS decimal(${precision},${scale}))`;
    case 'time':
    case 'datetime2':
    case 'datetimeoffset':
      return `CAST(${name} AS ${type}(${scale}))`;
    default:
      return `CAST(${name} AS ${type})`;
  }
}
