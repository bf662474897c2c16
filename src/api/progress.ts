import { Gate } from '../common/gate.js';
import { sleep } from '../common/time.js';
import type { Engine, Track } from '../runtime/engine.js';
import type { Settings } from '../settings/types.js';
import { readRecords } from '../state/status.js';
import type { TwinPlan } from '../plan/types.js';
import type { Oversight } from '../verify/subject.js';
import type { Options } from './context.js';

export interface ProgressOptions {
  /** Called up to a few times a second with the progress of the scans that are under way. */
  readonly onProgress?: (scans: readonly ScanProgress[]) => void;
}

export interface ScanProgress {
  readonly tenant: string;
  readonly twin: string;
  readonly rowsRead: number;
  readonly estimatedRows: number | null;
}

const PROGRESS_MS = 250;
const PROGRESS_MS_PER_TWIN = 2;

/** A sync's scans may run in any process, so their progress is read from the state. */
export async function watchProgress(
  { tracks, signal }: Engine,
  tell: NonNullable<ProgressOptions['onProgress']>,
): Promise<void> {
  const scansOf = async ({ lane: { pipeline, current } }: Track): Promise<ScanProgress[]> => {
    const records = current ? await readRecords(pipeline.target, pipeline.tenant.name).catch(() => []) : [];
    return records.flatMap(({ tenant, name, scan, ranges }) =>
      scan ? [{ tenant, twin: name, rowsRead: ranges.rowsRead, estimatedRows: scan.estimatedRows }] : [],
    );
  };
  // With thousands of twins, reading their state slows the sync, so it is read less often.
  const twins = tracks.reduce((sum, { lane }) => sum + lane.pipeline.specs.length, 0);
  const restMs = Math.max(PROGRESS_MS, twins * PROGRESS_MS_PER_TWIN);
  for (await sleep(restMs, signal); !signal.aborted; await sleep(restMs, signal)) {
    const scans = await Promise.all(tracks.map(scansOf));
    if (!signal.aborted) tell(scans.flat());
  }
}

/** For a command that compares in this process, and so knows its own progress. */
export function oversightFor(
  { tuning }: Settings,
  { signal, onProgress }: Options & ProgressOptions,
): Oversight {
  const passes = new Map<TwinPlan, ScanProgress>();
  let toldAt = -Infinity;
  return {
    signal,
    gate: new Gate(tuning.concurrency),
    onPass({ pipeline, twin }, rowsRead) {
      const { estimatedRows } = twin.selection.relation;
      if (rowsRead === 'over') passes.delete(twin);
      else passes.set(twin, { tenant: pipeline.tenant.name, twin: twin.name, rowsRead, estimatedRows });
      if (passes.size > 0 && performance.now() - toldAt < PROGRESS_MS) return;
      toldAt = performance.now();
      onProgress?.([...passes.values()]);
    },
  };
}
