import type { TwinDescription } from '../../state/registry.js';
import { labelOf } from '../../target/sql.js';
import { fieldOf } from '../../plan/fields.js';
import type { Group, TwinPlan } from '../../plan/types.js';

export function describeTwin(twin: TwinPlan, group: Group): TwinDescription {
  const { feed, selection } = twin;
  return {
    source: selection.relation.label,
    group: group.name,
    feed: feed.kind,
    feedReason: feed.reason,
    guarantee: feed.guarantee,
    retentionSeconds: feed.retentionSeconds,
    warnings: twin.warnings,
    outputs: twin.outputs.map(({ spec, label, layout, references }) => ({
      name: spec.name,
      table: label,
      columns: layout.columns.map(({ name }, at) => {
        const field = fieldOf(spec.fields, name);
        const parent = references.find((reference) => reference.at.includes(at))?.finder.table;
        return {
          name,
          from: field && field.is !== 'stamp' ? field.reads : [],
          key: at < layout.key.length,
          ...(parent && { refers: labelOf(parent) }),
        };
      }),
    })),
  };
}
