import type { FieldSpec } from '../model/spec.js';
import type { TargetTable } from '../target/catalog.js';
import { encoderFor } from '../target/encoding.js';
import type { Layout } from '../target/rows.js';
import { columnIn } from './fit.js';

/** Makes the generators of the `t.generated` fields. `owner` names their output or lookup in messages. */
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
