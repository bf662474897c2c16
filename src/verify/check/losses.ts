import type { SourceColumn } from '../../common/values.js';
import type { Locate, ValueSpec } from '../../model/spec.js';
import type { Warning } from '../../source/types.js';
import type { TargetColumn } from '../../target/catalog.js';

/** The digits that each integer type always holds, plus a half because it holds some numbers with one more. */
const INTEGER_DIGITS: Record<string, number> = {
  tinyint: 2.5,
  smallint: 4.5,
  int: 9.5,
  bigint: 18.5,
  int2: 4.5,
  int4: 9.5,
  int8: 18.5,
};
const FLOAT_DIGITS: Record<string, number> = { float4: 6, float8: 15 };
const TIME_DIGITS: Record<string, number> = { datetime: 3, smalldatetime: 0 };
/** Postgres keeps six digits of a second. The mapping cuts any more, so they are not a loss due to the column. */
const MICROSECONDS = 6;

function typeOf({ type, length, precision, scale }: SourceColumn): string {
  if (/decimal|numeric/.test(type)) return `${type}(${precision},${scale})`;
  if (/^time$|time2|offset/.test(type)) return `${type}(${scale})`;
  return /char$/.test(type) ? `${type}(${length ?? 'max'})` : type;
}

function numberLoss(from: SourceColumn, to: TargetColumn): string | undefined {
  if (from.type === 'float' || from.type === 'real') {
    const holds =
      to.type === 'float8' ||
      (from.type === 'real' && to.type === 'float4') ||
      (to.type === 'numeric' && to.size === null);
    return holds ? undefined : 'has more digits';
  }
  const isDecimal = /decimal|numeric|money/.test(from.type);
  const [whole, fraction] = isDecimal
    ? [from.precision - from.scale, from.scale]
    : [INTEGER_DIGITS[from.type] ?? 0, 0];
  const floatDigits = FLOAT_DIGITS[to.type];
  if (floatDigits !== undefined) return whole + fraction > floatDigits ? 'has more digits' : undefined;
  if (to.type === 'numeric' && to.size === null) return undefined;
  if (fraction > (to.scale ?? 0)) return 'has more decimal places';
  return whole > (INTEGER_DIGITS[to.type] ?? (to.size ?? 0) - (to.scale ?? 0))
    ? 'holds larger numbers'
    : undefined;
}

/** Describes how the source column's values may not fit the target column. Undefined if they all fit. */
function lossOf(field: ValueSpec, from: SourceColumn, to: TargetColumn): string | undefined {
  if (/^(varchar|bpchar)$/.test(to.type) && to.size !== null && /char$|text$|xml/.test(from.type))
    return (from.length ?? Infinity) > to.size ? 'holds longer text' : undefined;
  if (/^(int\d|numeric|float\d)$/.test(to.type) && /int|decimal|float/.test(field.kind))
    return numberLoss(from, to);
  if (to.type === 'date' && field.kind === 'timestamp') return 'has finer times';
  if (!to.type.startsWith('time') || !from.type.includes('time')) return undefined;
  const digits = Math.min(TIME_DIGITS[from.type] ?? from.scale, MICROSECONDS);
  return digits > (to.scale ?? MICROSECONDS) ? 'has finer fractions of a second' : undefined;
}

/** Tests what a field does with NULL from the source: it refuses it, passes it on, or fills in a value. */
function onNull(field: ValueSpec, locate: Locate): 'refuses' | 'null' | 'fills' {
  const read = field.bind(locate, () => undefined);
  try {
    const row = Array.from(
      { length: Math.max(...field.reads.map((name) => locate(name).index)) + 1 },
      () => null,
    );
    return read(row) === null ? 'null' : 'fills';
  } catch {
    return 'refuses';
  }
}

/** Why rows may be parked on account of one field. `to` is the column that is there already, if any. */
export function lossesOf(
  label: string,
  field: ValueSpec,
  locate: Locate,
  to: TargetColumn | undefined,
): Warning[] {
  const warnings: Warning[] = [];
  const warn = (what: string, remedy: string): void =>
    void warnings.push({ message: `${label}: ${what}.`, remedy });
  const [only, another] = field.reads.map((name) => locate(name).column);
  const outcome = only?.nullable && !another ? onNull(field, locate) : 'fills';
  if (only && outcome === 'refuses')
    warn(
      `${only.name} allows NULL and the field does not, so rows with NULL are parked`,
      'Add .nullable() or .default(…) to the field.',
    );
  if (!to) return warnings;
  if (!to.nullable && (outcome === 'null' || (field.nullable && another !== undefined)))
    warn(
      `it can be NULL and "${to.name}" cannot, so rows with NULL are parked`,
      'Add .default(…) to the field, or allow NULL in the column.',
    );

  const from = field.shapedLike === undefined ? undefined : locate(field.shapedLike).column;
  const loss = from && !field.choices && lossOf(field, from, to);
  if (from && loss) {
    warn(
      `${from.name} (${typeOf(from)}) ${loss} than "${to.name}" (${to.declared}), so rows that do not fit are parked`,
      'Widen the column, or shorten the value in the mapping.',
    );
  }
  const { enumLabels, size, type } = to;
  const tooLong =
    field.choices?.filter((choice) => /char$/.test(type) && Array.from(choice).length > (size ?? Infinity)) ??
    [];
  if (tooLong.length > 0)
    warn(
      `"${to.name}" (${to.declared}) cannot hold ${tooLong.map((choice) => `"${choice}"`).join(', ')}, so such rows are parked`,
      'Widen the column.',
    );
  if (enumLabels && !field.choices && only)
    warn(
      `"${to.name}" takes only the labels of ${to.declared}, so rows with other text are parked`,
      'Map the codes with .oneOf(…).',
    );
  return warnings;
}
