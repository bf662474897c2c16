import { TwinsyncError } from '../common/errors.js';
import { type Failure, retentionWarning, statusesOf } from '../monitor/report.js';
import type { Warning } from '../source/types.js';
import { lockRanges } from '../state/extra-rows.js';
import { STATE_FORMAT, stateVersion } from '../state/migrations.js';
import { lockTwins, setPaused } from '../state/twins.js';
import { checkedNames, type Options } from './context.js';
import { readStates } from './states.js';

export interface PauseOptions extends Options {
  /** The twins to pause or resume. Default: every twin that has been synced to the target. */
  readonly twins?: readonly string[];
}

export interface PauseResult {
  readonly twins: readonly {
    readonly tenant: string;
    readonly twin: string;
    readonly warnings: readonly Warning[];
  }[];
  /** Targets that could not be reached, while others could. */
  readonly failures: readonly Failure[];
}

/** Pauses twins until `resume` is called, and returns once no job is writing for them. It needs only the target. */
export function pause(options: PauseOptions = {}): Promise<PauseResult> {
  return switchPause(options, true);
}

export function resume(options: PauseOptions = {}): Promise<PauseResult> {
  return switchPause(options, false);
}

async function switchPause(options: PauseOptions, isPaused: boolean): Promise<PauseResult> {
  const known = await readStates(options, (records) => records);
  if (known.failures.length === 0) checkedNames(options.twins, known.states.flat());
  const { states, failures } = await readStates(options, async (records, target) => {
    const chosen = records.filter(({ name }) => !options.twins?.length || options.twins.includes(name));
    if (chosen.length === 0) return [];
    if ((await stateVersion(target)) !== STATE_FORMAT) throw olderState(target.label);
    const ids = chosen.map(({ id }) => id);
    await target.patiently(async (tx) => {
      // Each job holds one of these locks until it commits, and looks for a pause once it has it.
      await lockTwins(tx, ids);
      await lockRanges(tx, ids);
      await setPaused(tx, ids, isPaused);
    });
    return statusesOf(chosen).map((status) => ({
      tenant: status.tenant,
      twin: status.twin,
      warnings: isPaused || status.retentionLeftSeconds === 0 ? retentionWarning(status) : [],
    }));
  });
  return { twins: states.flat(), failures };
}

function olderState(target: string): TwinsyncError {
  return new TwinsyncError(
    'USAGE',
    `${target} was last synced by an earlier release, which knows of no pause.`,
    'Start the daemon of this release first, or run `twinsync sync once`.',
  );
}
