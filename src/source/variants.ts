import type { SourceColumn } from '../common/values.js';

/** Where the server cannot write all the digits of a float, it sends this and the float's bytes. */
const FLOAT_MARK = 'twinsync float ';
const MARKED_FLOAT = new RegExp(`^${FLOAT_MARK}([0-9A-F]{16})$`);
const FLOAT_TEXT = /^-?\d\.\d{16}e[+-]\d{3}$/;

/** A variant's default text would round floats, money and times. */
export function variantAsText({ lacksFloatText }: SourceColumn, sql: string): string {
  const asText = (value: string): string => `CAST(${value} AS varchar(50))`;
  const timestamp = (type: string): string => `STUFF(${asText(`CAST(${sql} AS ${type})`)}, 11, 1, 'T')`;
  const float = `CAST(${sql} AS float)`;
  const cases: readonly (readonly [string, string])[] = [
    [
      `'float', 'real'`,
      lacksFloatText
        ? `'${FLOAT_MARK}' + CONVERT(varchar(16), CAST(${float} AS binary(8)), 2)`
        : `CONVERT(varchar(50), ${float}, 3)`,
    ],
    [`'money', 'smallmoney'`, asText(`CAST(${sql} AS decimal(19,4))`)],
    [`'date'`, asText(`CAST(${sql} AS date)`)],
    [`'time'`, asText(`CAST(${sql} AS time(7))`)],
    [`'datetime', 'smalldatetime'`, timestamp('datetime2(3)')],
    [`'datetime2'`, timestamp('datetime2(7)')],
    [`'datetimeoffset'`, `REPLACE(${timestamp('datetimeoffset(7)')}, ' ', '')`],
    [`'binary', 'varbinary'`, `CONVERT(varchar(max), CAST(${sql} AS varbinary(8000)), 1)`],
  ];
  const baseType = `CAST(SQL_VARIANT_PROPERTY(${sql}, 'BaseType') AS varchar(30))`;
  const branches = cases.map(
    ([types, text]) => `WHEN ${baseType} IN (${types}) THEN CAST(${text} AS nvarchar(max))`,
  );
  return `CASE ${branches.join(' ')} ELSE CAST(${sql} AS nvarchar(max)) END`;
}

/** Gives a marked float the text that a newer server would have sent, and leaves any other text as it is. */
export function floatAsText(text: string): string {
  const [, hex] = MARKED_FLOAT.exec(text) ?? [];
  if (!hex) return text;
  const [digits, power = ''] = Buffer.from(hex, 'hex').readDoubleBE().toExponential(16).split('e');
  return `${digits}e${power.charAt(0)}${power.slice(1).padStart(3, '0')}`;
}

/** The inverse of `floatAsText`, for a key that is looked up. */
export function floatAsBytes(text: string): string {
  if (!FLOAT_TEXT.test(text)) return text;
  const bytes = Buffer.alloc(8);
  bytes.writeDoubleBE(Number(text));
  return FLOAT_MARK + bytes.toString('hex').toUpperCase();
}
