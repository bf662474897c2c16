/**
 * A source value in its exact form:
 * - bit: boolean; tinyint to int, real and float: number; binary types and rowversion: Buffer;
 * - bigint, decimal and money: plain digits at the column's scale (`-0.5000`);
 * - date `2024-01-31`, time `08:15:30.7654321`, the datetime types `2024-01-31T08:15:30.123` and
 *   datetimeoffset `2024-01-31T08:15:30.123+05:45`, with the digits of the column's scale;
 * - uniqueidentifier: lower case; hierarchyid: `/2/5/`; spatial: `SRID=4326;POINT (1 2)`;
 * - text, xml and sql_variant: string, unit for unit.
 */
export type SourceValue = string | number | boolean | Buffer | null;

/** Values in the order of the columns that were asked for. */
export type SourceRow = readonly SourceValue[];

export interface SourceColumn {
  /** Spelled as in the catalog. */
  readonly name: string;
  /** Its number in its table. One that is dropped and added again gets another. Absent in a query. */
  readonly id?: number;
  /** The base type in lower case, aliases resolved; `rowversion` for the catalog's `timestamp`. */
  readonly type: string;
  /** Characters for text, bytes for binary; null where there is no limit or none applies. */
  readonly length: number | null;
  readonly precision: number;
  readonly scale: number;
  readonly collation: string | null;
  readonly nullable: boolean;
  readonly identity: boolean;
  readonly computed: boolean;
  /** For a view or a query, where the server tells: the table's column that it shows as it is. */
  readonly origin?: ColumnOrigin;
  /** True for a `sql_variant` on a server before 2016, which cannot convert a float to exact text. */
  readonly lacksFloatText?: boolean;
}

export interface ColumnOrigin {
  readonly database: string;
  readonly schema: string;
  readonly table: string;
  readonly column: string;
}

export interface TableName {
  readonly schema: string;
  readonly name: string;
}
