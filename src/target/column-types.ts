import type { SourceColumn } from '../common/values.js';
import type { ValueKind } from '../model/spec.js';
import type { TargetColumn } from './catalog.js';

export type ColumnType = Pick<TargetColumn, 'type' | 'cast' | 'declared' | 'size' | 'scale' | 'element'>;
export type TypeBounds = Pick<TargetColumn, 'type' | 'size' | 'scale'>;

function builtIn(
  type: string,
  declared = type,
  size: number | null = null,
  scale: number | null = null,
): ColumnType {
  return { type, cast: `pg_catalog.${type}`, declared, size, scale };
}

const numeric = (size: number, scale: number): ColumnType =>
  builtIn('numeric', `numeric(${size},${scale})`, size, scale);

/** The Postgres type that holds every value of a kind, as narrow as the source column that it still resembles. */
export function typeFor(kind: ValueKind, like?: SourceColumn, postgisSchema?: string | null): ColumnType {
  switch (kind) {
    case 'text':
      return like?.length && like.type.endsWith('char')
        ? builtIn('varchar', `varchar(${like.length})`, like.length)
        : builtIn('text');
    case 'int':
      return like && ['tinyint', 'smallint'].includes(like.type)
        ? builtIn('int2', 'smallint')
        : builtIn('int4', 'integer');
    case 'bigint':
      return builtIn('int8', 'bigint');
    case 'decimal':
      return like && /decimal|numeric|money/.test(like.type)
        ? numeric(like.precision, like.scale)
        : builtIn('numeric');
    case 'float':
      return like?.type === 'real' ? builtIn('float4', 'real') : builtIn('float8', 'double precision');
    case 'boolean':
      return builtIn('bool', 'boolean');
    case 'binary':
      return builtIn('bytea');
    case 'json':
      return builtIn('jsonb');
    case 'geography':
    case 'geometry': {
      const name = `${postgisSchema ?? ''}.${kind}`;
      return postgisSchema ? { ...builtIn(kind, name), cast: name } : builtIn('text');
    }
    // Not every build of Postgres has XML support.
    case 'xml':
    case 'hierarchyid':
      return builtIn('text');
    default:
      return builtIn(kind);
  }
}

/** A type that a mapping names. What it is becomes known once the column exists. */
export function namedType(declared: string): ColumnType {
  const type = { type: declared, size: null, scale: null };
  const element = declared.endsWith(']') ? { ...type, type: declared.replace(/\[.*/, '') } : null;
  return { ...type, cast: declared, declared, element };
}

const WHOLE_DIGITS: Record<string, number> = { int2: 5, int4: 10, int8: 19 };

/** A type that holds every value of both. Where there is none, the first. */
export function widest(has: ColumnType, wants: ColumnType): ColumnType {
  if (isWider(wants, has)) return wants;
  const [a, b] = [digitsOf(has), digitsOf(wants)];
  if (!a || !b || (a[0] >= b[0] && a[1] >= b[1])) return has;
  const scale = Math.max(a[1], b[1]);
  return numeric(Math.max(a[0], b[0]) + scale, scale);
}

/** How many digits a number may have before the point, and after it. */
function digitsOf({ type, size, scale }: TypeBounds): [number, number] | undefined {
  if (type !== 'numeric') return WHOLE_DIGITS[type] ? [WHOLE_DIGITS[type], 0] : undefined;
  return size === null ? [Infinity, Infinity] : [size - (scale ?? 0), scale ?? 0];
}

/** Whether `wide` holds every value of `narrow`, and more. */
export function isWider(wide: TypeBounds, narrow: TypeBounds): boolean {
  if (narrow.type === 'varchar' && narrow.size !== null) {
    return wide.type === 'text' || (wide.type === 'varchar' && (wide.size ?? Infinity) > narrow.size);
  }
  if (narrow.type === 'float4') return wide.type === 'float8';
  const [a, b] = [digitsOf(wide), digitsOf(narrow)];
  if (!a || !b || a[0] < b[0] || a[1] < b[1]) return false;
  // An integer type does not reach the largest number of its digits.
  return a[0] > b[0] || a[1] > b[1] || (wide.type === 'numeric' && narrow.type !== 'numeric');
}

export function newColumn(name: string, type: ColumnType, nullable: boolean): TargetColumn {
  const { cast, declared, size, scale, element } = type;
  const unfilled = { hasDefault: false, generated: false, loose: false, sequence: null, enumLabels: null };
  return { name, type: type.type, cast, declared, size, scale, element, nullable, ...unfilled };
}
