import { asTwinsyncError } from '../common/errors.js';
import type { Failure } from '../monitor/report.js';
import { Databases } from '../runtime/databases.js';
import { readRecords, type TwinRecord } from '../state/status.js';
import type { Target } from '../target/connection.js';
import { closing, contextFor, type Options } from './context.js';

/** Reads the state of every tenant in every target, without the source. Throws where none can be read. */
export async function readStates<State>(
  options: Options,
  read: (records: readonly TwinRecord[], target: Target) => State | Promise<State>,
): Promise<{ states: State[]; failures: Failure[] }> {
  const { settings, logger } = await contextFor(options, { source: false });
  const databases = new Databases(settings, undefined, logger);
  return closing(databases, options.signal, async () => {
    const { pipelines } = databases;
    const ends = await Promise.allSettled(
      pipelines.map(async ({ target, tenant }) => read(await readRecords(target, tenant.name), target)),
    );
    const states = ends.flatMap((end) => (end.status === 'fulfilled' ? [end.value] : []));
    const failures = pipelines.flatMap(({ tenant, target }, at) => {
      const end = ends[at];
      if (end?.status !== 'rejected') return [];
      const error = asTwinsyncError(end.reason);
      if (states.length === 0) throw error;
      return [{ tenant: tenant.name, target: target.label, ...error.toJSON() }];
    });
    return { states, failures };
  });
}
