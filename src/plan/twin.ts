import { createHash } from 'node:crypto';
import type { TwinsyncError } from '../common/errors.js';
import { keyFolder, keyText } from '../source/keys.js';
import type { Selection } from '../source/types.js';
import { packKey } from '../state/keys.js';
import type { RegisteredTwin } from '../state/registry.js';
import type { Request } from '../state/twins.js';
import { syncedWithOf, isSameSource, newColumns, sourceReplaced, unacceptedChanges } from './synced-with.js';
import type { PlanningContext } from './finders.js';
import { misfits } from './fit.js';
import { planOutput } from './output.js';
import { noting, type SourcedTwin } from './source-side.js';
import type { TwinPlan } from './types.js';

export interface TwinContext extends PlanningContext {
  /** Of all the mappings together. */
  readonly mappingsHash: string;
  readonly request: Request;
}

export const hashOf = (parts: unknown): string =>
  createHash('sha256').update(JSON.stringify(parts)).digest('hex').slice(0, 32);

/** Notes what is wrong in `errors`. It may give a plan all the same, which must then not be run. */
export function planTwin(
  context: TwinContext,
  sourced: SourcedTwin,
  known: RegisteredTwin | undefined,
  errors: TwinsyncError[],
): TwinPlan | undefined {
  const { spec, source, selection, feed, keyIsDeclared, identity, locate } = sourced;
  const { designer } = context;
  for (const use of designer.tables.uses.filter(({ twin }) => twin === spec)) {
    errors.push(...(noting(errors, () => misfits(use, designer)) ?? []));
  }
  let repairs = 0;
  const onRepair = (): void => void repairs++;
  const bindingErrors: TwinsyncError[] = [];
  for (const field of spec.outputs.flatMap(({ fields }) => fields)) {
    if (field.is !== 'stamp') noting(bindingErrors, () => field.bind(locate, onRepair));
  }
  errors.push(...bindingErrors);
  if (errors.length > 0) return undefined;

  const outputs = noting(errors, () =>
    spec.outputs.map((output) =>
      planOutput(context, output, { id: known?.outputs[output.name] ?? 0, locate, onRepair }),
    ),
  );
  if (!outputs) return undefined;
  const syncedWith = syncedWithOf(sourced, outputs);
  const was = known?.syncedWith;
  if (was && !isSameSource(was.source, identity)) {
    const allowed = [...known.allowed, ...(context.request.allow ?? [])];
    if (!allowed.includes('newSource')) errors.push(sourceReplaced(was.source, identity));
  } else if (was && !known.resync && !context.request.resync)
    errors.push(...unacceptedChanges(sourced, was, syncedWith));

  return {
    id: known?.id ?? 0,
    name: spec.name,
    spec,
    source,
    selection,
    feed,
    keyIsDeclared,
    outputs,
    syncedWith,
    keyOf: keyPacker(selection),
    currentMapping: hashOf([context.mappingsHash, identity.database.toLowerCase(), identity.guid]),
    warnings: [...feed.warnings, ...(was ? newColumns(sourced, was) : [])],
    takeRepairs: () => {
      const taken = repairs;
      repairs = 0;
      return taken;
    },
  };
}

function keyPacker(selection: Selection): TwinPlan['keyOf'] {
  const folders = selection.key.map(keyFolder);
  return (row) => packKey(keyText(selection, row).map((text, at) => folders[at]?.(text) ?? text));
}
