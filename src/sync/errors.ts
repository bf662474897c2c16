import { asTwinsyncError, type Problem, reactionTo, TwinsyncError } from '../common/errors.js';
import type { TwinPlan } from '../plan/types.js';

/** An error that one twin of a group is to blame for, and that stops only that twin. */
export class TwinError extends TwinsyncError {
  constructor(
    readonly twin: TwinPlan,
    problem: Problem,
  ) {
    super(problem.code, problem.message, problem.remedy, { cause: problem });
  }
}

export async function blaming<Result>(twin: TwinPlan, work: () => Promise<Result>): Promise<Result> {
  try {
    return await work();
  } catch (thrown) {
    const error = asTwinsyncError(thrown);
    throw error instanceof TwinError || reactionTo(error) === 'retry' ? error : new TwinError(twin, error);
  }
}

/** A database has changed since the plan was made. The job is undone, and run again with a new plan. */
export class OutdatedPlan extends TwinsyncError {
  constructor() {
    super('TARGET_BUSY', 'A table changed while it was being synced.', 'It is tried again.');
  }
}

export function mappingsDiffer(twin: string): TwinsyncError {
  return new TwinsyncError(
    'MAPPINGS_DIFFER',
    `This process cannot advance ${twin}: it was last started with another mapping or source.`,
    'Restart it with the mappings and the source of the daemon or `sync once` that started last.',
  );
}

export function paused(twin: string): TwinsyncError {
  return new TwinsyncError('PAUSED', `${twin} is paused.`, `Run \`twinsync resume ${twin}\`.`);
}
