import type { Warning } from '../../source/types.js';
import { type Decision, FIRST_COPY, type Restart } from './decide.js';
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
    schedule: twin.spec.schedule,
    warnings: twin.warnings,
    outputs: twin.outputs.map(({ spec, label, layout, references }) => ({
      name: spec.name,
      table: label,
      columns: layout.columns.map(({ name }, at) => {
        const field = fieldOf(spec.fields, name);
        const parent = references.find((reference) => reference.at.includes(at))?.finder.table;
        return {
          name,
          field: field?.name,
          from: field && field.is !== 'stamp' ? field.reads : [],
          key: at < layout.key.length,
          ...(parent && { refers: labelOf(parent) }),
        };
      }),
    })),
  };
}

const CONSEQUENCES: Record<Restart['action'], string> = {
  readAgain: 'read every row again',
  rekey: 'read every row again, and give each row its new key',
  matchAgain: 'read every row again, and match rows by key alone',
};

/** Warns that the next sync will read the twin again, for commands that report without syncing. */
export function restartWarning(decision: Decision | undefined): Warning[] {
  if (!decision || !('reason' in decision) || decision.reason === FIRST_COPY) return [];
  const reason = decision.reason.replace(/\.$/, '');
  return [
    {
      message: `The next sync will ${CONSEQUENCES[decision.action]}: ${reason}.`,
      remedy: 'Nothing needs to be done.',
    },
  ];
}
