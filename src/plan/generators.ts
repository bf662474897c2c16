import type { FieldSpec } from '../model/spec.js';
import type { TargetTable } from '../target/catalog.js';
import { encoderFor } from '../target/encoding.js';
import type { Layout } from '../target/rows.js';
import { columnIn } from './fit.js';

/** For the fields that `t.generated` made. `owner` is how messages name what they belong to. */
export function generatorsFor(
  table: TargetTable,
  fields: readonly FieldSpec[],
  owner: string,
): Layout['generated'] {
  return fields.flatMap((field) => {
    if (field.is !== 'stamp' || !field.make) return [];
    const [column, make] = [columnIn(table, field.column), field.make];
    const encode = encoderFor(column, field.kind, `${owner}.${field.name}`);
    return { column, make: () => encode(make()) };
  });
}
