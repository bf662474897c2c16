import type { TwinsyncError } from '../common/errors.js';
import { describeCode } from '../model/fingerprint/code.js';
import type { TwinSpec } from '../model/spec.js';
import type { Warning } from '../source/types.js';
import type { RegisteredTwin } from '../state/registry.js';
import { partOf } from '../state/synced-with.js';
import { extended } from '../target/ddl.js';
import { updatedColumns } from '../target/rows.js';
import { labelOf } from '../target/sql.js';
import type { Designer } from './design.js';
import type { PlanningContext } from './finders.js';
import { misfits } from './fit.js';
import { lookalikeWarnings } from './lookalikes.js';
import { planOutput } from './output.js';
import { shortCutsFor } from './short-cuts.js';
import { noting, type SourcedTwin } from './source-side.js';
import { hashOf, newColumns, syncedWithOf, tablesUsedBy } from './synced-with.js';
import type { TwinPlan } from './types.js';

export interface TwinContext extends PlanningContext {
  readonly installation: string;
  readonly registered: ReadonlyMap<string, RegisteredTwin>;
  /** When the catalogs began to be read, on the target's clock. */
  readonly seenAt: number;
}

/** All that a mapping says about how its jobs are run. */
export function mappingHashOf(spec: TwinSpec): string {
  const { name, fingerprint, feed, onBadRow, adopt, renames, schedule, onChange } = spec;
  // These options are not in the fingerprint, since they need no reread. Workers must still agree on them to write.
  const keeping = spec.outputs.filter(({ keepsDeleted }) => keepsDeleted).map((output) => output.name);
  const more = [schedule ?? [], onChange ? describeCode(onChange) : [], keeping].flat();
  return hashOf([name, fingerprint, feed, onBadRow, adopt, renames, ...more]);
}

/** Gives undefined if the twin does not fit its target, and adds the reasons to `errors`. */
export function planTwin(
  context: TwinContext,
  sourced: SourcedTwin,
  errors: TwinsyncError[],
): TwinPlan | undefined {
  const { spec, source, selection, feed, keyIsDeclared, keyOf, identity } = sourced;
  const { designer } = context;
  const known = context.registered.get(spec.name);
  for (const use of designer.tables.usesOf(spec.name))
    errors.push(...(noting(errors, () => misfits(use, designer)) ?? []));
  // A reference may lead through the key of a twin with another source.
  const locate = Object.assign((name: string) => sourced.locate(name), {
    holdsSourceKey: (reference: string) => context.keyOrders.has(reference),
  });
  let repairs = 0;
  const onRepair = (): void => void repairs++;
  for (const field of spec.outputs.flatMap(({ fields }) => fields)) {
    if (field.is !== 'stamp') noting(errors, () => field.bind(locate, onRepair));
  }
  if (errors.length > 0) return undefined;

  const outputs = noting(errors, () =>
    spec.outputs.map((output) =>
      planOutput(context, output, { id: known?.outputs[output.name] ?? 0, locate, onRepair }),
    ),
  );
  if (!outputs) return undefined;
  const syncedWith = syncedWithOf(sourced, outputs, context.seenAt);
  const was = known?.syncedWith;

  return {
    id: known?.id ?? 0,
    name: spec.name,
    spec,
    source,
    selection,
    feed,
    keyIsDeclared,
    keyOf,
    outputs,
    shortCuts: shortCutsFor(outputs, selection, locate),
    tables: tablesUsedBy(outputs).map(([table]) => table),
    needs: needsOf(context, spec, [...syncedWith.bySourceKey, ...(was?.bySourceKey ?? [])]),
    syncedWith,
    currentMapping: hashOf([
      mappingHashOf(spec),
      context.installation,
      identity.database.toLowerCase(),
      identity.guid,
    ]),
    warnings: [
      ...feed.warnings,
      ...(was ? newColumns(sourced, was) : []),
      ...lookalikeWarnings(designer.tables, spec.name),
      ...narrowColumns(designer, spec),
      ...exposedKeys(sourced),
    ],
    rewritten: (known?.rewritten ?? []).filter(({ output, table, name }) =>
      outputs.some(
        ({ id, label, layout }) =>
          id === output &&
          label === table &&
          layout.table.maySkipWrites &&
          updatedColumns(layout).some((column) => column.name === name),
      ),
    ),
    takeRepairs: () => {
      const taken = repairs;
      repairs = 0;
      return taken;
    },
  };
}

/**
 * The twins without which this one cannot run. These are the other owners of its tables, whose sources decide when two
 * keys are equal, and the parents that have never run or that it finds by their source keys.
 */
function needsOf(
  { designer: { tables }, registered }: TwinContext,
  spec: TwinSpec,
  bySourceKey: readonly string[],
): string[] {
  const needs = spec.outputs.flatMap(({ name, table, fields }) => [
    ...tables
      .usersOf(tables.place(table))
      .flatMap(({ twin, output }) => (output?.owns === 'rows' ? twin.name : [])),
    ...fields.flatMap((field) => {
      if (field.is !== 'ref' || !('twin' in field.parent)) return [];
      const isThere = registered.has(field.parent.twin) && tables.existing(tables.parentOf(field));
      return isThere && !bySourceKey.includes(partOf(spec.name, `${name}.${field.name}`))
        ? []
        : field.parent.twin;
    }),
  ]);
  return [...new Set(needs)].filter((name) => name !== spec.name);
}

/** Warns if a hidden field reads the source key. The state keeps that key in plain text, to read the row again. */
function exposedKeys({ spec, selection, locate }: SourcedTwin): Warning[] {
  const hidden = spec.outputs.flatMap(({ fields }) =>
    fields.flatMap((field) => (field.is === 'value' && field.isHidden ? field.reads : [])),
  );
  return selection.key
    .filter((column) => hidden.some((name) => locate(name).column === column))
    .map(({ name }) => ({
      message: `${name} is hidden in the target's table, but it is the source key, which the schema twinsync holds as it is.`,
      remedy:
        "Keep that schema from the copy's users and out of its dumps, or give the twin another sourceKey.",
    }));
}

/** Warns of columns in twinsync's own tables that should be widened, but cannot be because a view or the like uses them. */
function narrowColumns(designer: Designer, spec: TwinSpec): Warning[] {
  const { tables } = designer;
  return tables.usesOf(spec.name).flatMap((use) => {
    const table = tables.isOurs(use.table) ? tables.existing(use.table) : undefined;
    return (table?.columns ?? []).flatMap((column) => {
      if (!table || !column.hasDependents) return [];
      const { declared } = extended(
        table,
        { ...column, hasDependents: false },
        designer.design(table).columns,
      );
      if (declared === column.declared) return [];
      return {
        message: `Column "${column.name}" of ${labelOf(table)} cannot become ${declared} while a view or the like uses it, so rows that do not fit are parked.`,
        remedy: `Drop what uses it, change the column to ${declared}, and make that again.`,
      };
    });
  });
}
