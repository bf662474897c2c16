import type { SourceColumn, SourceValue } from '../common/values.js';
import { badMapping, badValue } from './faults.js';
import { conversionTo } from './kinds.js';
import { repairText } from './repair.js';
import type { MappedValue, ValueKind } from './spec.js';

// Which column types each kind of field may read, and the least work that reading them takes.

export type Reader = (value: NonNullable<SourceValue>) => MappedValue;

const TYPES_BY_KIND: Partial<Record<ValueKind, readonly string[]>> = {
  text: ['char', 'varchar', 'text', 'nchar', 'nvarchar', 'ntext', 'sysname', 'sql_variant'],
  int: ['tinyint', 'smallint', 'int'],
  bigint: ['bigint'],
  decimal: ['decimal', 'numeric', 'money', 'smallmoney'],
  float: ['real', 'float'],
  boolean: ['bit'],
  date: ['date'],
  time: ['time'],
  timestamp: ['smalldatetime', 'datetime', 'datetime2'],
  timestamptz: ['datetimeoffset'],
  uuid: ['uniqueidentifier'],
  binary: ['binary', 'varbinary', 'image', 'rowversion'],
  json: ['json'],
  xml: ['xml'],
  hierarchyid: ['hierarchyid'],
  geography: ['geography'],
  geometry: ['geometry'],
};

const KIND_BY_TYPE = new Map(
  Object.entries(TYPES_BY_KIND).flatMap(([kind, types]) => types.map((type) => [type, kind as ValueKind])),
);

/** Returns undefined for an unknown column type. The values of such a column are checked one by one. */
export function kindOfColumn(column: SourceColumn): ValueKind | undefined {
  return KIND_BY_TYPE.get(column.type);
}

/** Makes a placeholder column for values that have no catalog entry, such as those given to `toTarget`. */
export function untypedColumn(name: string): SourceColumn {
  const traits = { collation: null, nullable: true, identity: false, computed: false };
  return { name, type: '', length: null, precision: 0, scale: 0, ...traits };
}

function canRead(kind: ValueKind, native: ValueKind, { precision, scale }: SourceColumn): boolean {
  const isWhole = (digits: number): boolean =>
    native === 'int' || (native === 'decimal' && scale === 0 && precision <= digits);
  switch (kind) {
    case 'text':
      return native !== 'binary';
    case 'int':
      return native === 'boolean' || isWhole(9);
    case 'bigint':
      return native === 'boolean' || isWhole(18);
    case 'float':
      return isWhole(15);
    case 'decimal':
      return native === 'int' || native === 'bigint';
    case 'boolean':
      return native === 'bigint' || isWhole(38);
    case 'date':
      return native === 'timestamp' || native === 'text' || native === 'bigint' || isWhole(38);
    case 'timestamp':
      return native === 'date' || native === 'text';
    case 'binary':
      return false;
    default:
      return native === 'text';
  }
}

/** Returns the function that converts a column's values to `kind`, or undefined if they need no conversion. */
export function readerFor(
  place: string,
  kind: ValueKind,
  column: SourceColumn,
  onRepair: () => void,
): Reader | undefined {
  const native = kindOfColumn(column);
  if (native === kind && kind !== 'json') return nativeReader(kind, column, onRepair);
  if (native !== undefined && native !== kind && !canRead(kind, native, column))
    throw unreadable(place, kind, native, column);

  const convert = conversionTo(kind);
  const [fault, remedy] = misfit(kind, native, column.name);
  return (value) => {
    const converted = convert(value, onRepair);
    if (converted === undefined) throw badValue(place, fault, remedy);
    return converted;
  };
}

function nativeReader(kind: ValueKind, column: SourceColumn, onRepair: () => void): Reader | undefined {
  if (kind === 'text' || kind === 'xml') return (value) => repairText(value as string, onRepair);
  if (column.scale < 7) return undefined;
  if (kind === 'time') return (value) => (value as string).slice(0, 15);
  if (kind === 'timestamp') return (value) => (value as string).slice(0, 26);
  if (kind !== 'timestamptz') return undefined;
  return (value) => (value as string).slice(0, -6).slice(0, 26) + (value as string).slice(-6);
}

function unreadable(place: string, kind: ValueKind, native: ValueKind, column: SourceColumn): Error {
  const own = `t.${native}('${column.name}')`;
  let remedy = `Use ${own}. To convert on purpose, follow it with .as('${kind}').`;
  if (native === 'timestamp' && kind === 'timestamptz')
    remedy = `Name its time zone: ${own}.zone('Europe/Paris').`;
  if (native === 'text' && kind === 'boolean') remedy = `Use ${own}.oneOf({ Y: true, N: false }).`;
  if (native === 'binary' || kind === 'binary')
    remedy = `Use ${own}, and convert it with .map(…).as('${kind}').`;
  return badMapping(
    place,
    `t.${kind} cannot read the ${column.type} column ${column.name} without loss`,
    remedy,
  );
}

function misfit(kind: ValueKind, native: ValueKind | undefined, column: string): [string, string] {
  if (kind === 'date' && native === 'timestamp') {
    return [
      `${column} has a time of day, which a date would lose`,
      `Keep it with t.timestamp('${column}'), or cut it with t.timestamp('${column}').as('date').`,
    ];
  }
  return [
    `the value of ${column} is not a valid ${kind}`,
    'Correct the row in the source, or name the value in .nullIf(…) if it means "none".',
  ];
}
