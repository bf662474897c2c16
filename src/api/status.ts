import { type Failure, statusesOf, type TwinStatus } from '../monitor/report.js';
import type { Options } from './context.js';
import { readStates } from './states.js';

export interface Status {
  /** The status of each twin. It is empty if twinsync has never run on the target. */
  readonly twins: readonly TwinStatus[];
  /** Targets that could not be read, while others could. */
  readonly failures: readonly Failure[];
}

/** Reports the status of each twin. It needs neither the source nor the mappings, and writes nothing. */
export async function status(options: Options = {}): Promise<Status> {
  const { states, failures } = await readStates(options, (records) => statusesOf(records));
  return { twins: states.flat(), failures };
}
