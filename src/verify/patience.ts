import { sleep } from '../common/time.js';
import type { Position } from '../source/types.js';
import { readTwins, type TwinState } from '../state/twins.js';
import { hasDaemon } from '../state/heartbeats.js';
import { STATE_FORMAT } from '../state/migrations.js';
import { askForScan } from '../state/verification.js';
import { isResting } from '../sync/lifecycle/due.js';
import type { Subject } from './subject.js';

const CHECK_MS = 50;
/** The feeds that show exactly what changed after a position. A cursor reads its overlap again. */
const EXACT_FEEDS = ['changeTracking', 'cdc', 'rowversion'];

/** Tells rows that are still being synced from wrong ones, by waiting for the daemon and by asking the feed. */
export class Patience {
  private readonly began = Date.now();
  private start: Promise<Position | undefined> = Promise.resolve(undefined);
  private hasRunOut = false;

  constructor(private readonly subject: Subject) {}

  /** Records the feed's position for `changedAmong`. With other feeds, only its values show that a row is changing. */
  async begin(): Promise<void> {
    const { source, feed } = this.subject.twin;
    if (!EXACT_FEEDS.includes(feed.kind)) return;
    this.start = source.startPositions([feed]).then(
      ([position]) => position,
      () => undefined,
    );
    // A CDC position waits for the capture job, so it is awaited later, and only if differences are found.
    if (feed.kind !== 'cdc') await this.start;
  }

  /** Waits until a daemon has applied all that the source holds now. False if there is none, or it is too slow. */
  async waitForDaemon(needsScan: boolean): Promise<boolean> {
    const { twin, pipeline, signal } = this.subject;
    if (twin.id === 0 || this.hasRunOut || !(await this.flowingState())) return false;
    await this.awaitCapture();
    // A scan by the daemon takes about as long as the comparison has, and may have to let another end first.
    const deadline = Date.now() + Math.max(pipeline.tuning.silenceTimeoutMs, 3 * (Date.now() - this.began));
    let state = await this.flowingState();
    const moment = state?.now ?? 0;
    // Times are stored to the microsecond.
    const reaches = (time: number | null): boolean => (time ?? 0) >= moment - 0.001;
    for (; state && Date.now() < deadline; state = await this.flowingState()) {
      if (reaches(state.syncedAt) && (!needsScan || reaches(state.scannedAt))) return true;
      // The request fails for a read-only login, which then waits for the scheduled scan instead.
      if ((needsScan || isResting({ twin, state }, pipeline.tuning)) && !reaches(state.wantedAt))
        await askForScan(pipeline.target, twin.id, moment).catch(() => undefined);
      await sleep(CHECK_MS, signal);
      signal?.throwIfAborted();
    }
    this.hasRunOut = state !== undefined;
    return false;
  }

  /** Returns the keys, of those given, that the feed shows as changed since `begin`. */
  async changedAmong(keys: ReadonlyMap<string, unknown>): Promise<Set<string>> {
    const { source, feed, keyOf } = this.subject.twin;
    const changed = new Set<string>();
    const position = await this.start;
    if (!position || !(await this.awaitCapture())) return changed;
    await source.withWindow([{ feed, position }], async ({ parts: [part] }) => {
      if (!part || 'lost' in part) return;
      for await (const { rows, deletedKeys } of part.changes())
        for (const key of [...rows, ...deletedKeys].map(keyOf)) if (keys.has(key)) changed.add(key);
    });
    return changed;
  }

  /** Returns false if the capture job has stopped. Changes that it missed are then reported as differences. */
  private awaitCapture(): Promise<boolean> {
    const { twin, signal = new AbortController().signal } = this.subject;
    return twin.source.awaitCapture([twin.feed], signal).then(
      () => true,
      () => false,
    );
  }

  private async flowingState(): Promise<TwinState | undefined> {
    const { twin, pipeline, format } = this.subject;
    if (format !== STATE_FORMAT || !(await hasDaemon(pipeline.target, twin.id))) return undefined;
    const [state] = await readTwins(pipeline.target, [twin.id]);
    return state?.stoppedUntil === null && !state.isPaused && state.currentMapping === twin.currentMapping
      ? state
      : undefined;
  }
}
