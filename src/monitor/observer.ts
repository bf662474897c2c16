import { asTwinsyncError, type Problem } from '../common/errors.js';
import { within } from '../common/time.js';
import type { Track } from '../runtime/engine.js';
import type { JobQueue, QueueDepth } from '../runtime/queue.js';
import { type ParkedRecord, readParked } from '../state/parked-report.js';
import { readRecords, type TwinRecord } from '../state/status.js';
import { findCauses, type ParkedCause } from './causes.js';
import { type ParkedRow, parkedRowsOf, statusesOf, type TwinStatus } from './report.js';

/** How long a request waits for a database before it makes do with the last answer. */
const PATIENCE_MS = 3000;

export interface ObservedTwin {
  readonly record: TwinRecord;
  readonly status: TwinStatus;
}

/** One tenant's twins in one target. */
export interface Observation {
  readonly tenant: string;
  readonly target: string;
  /** When false, `twins` holds the last records that could be read, with their lag still growing. */
  readonly targetIsUp: boolean;
  readonly schedulerIsUp: boolean;
  /** The ids of the twins that this daemon schedules. Others may be another project's. */
  readonly advances: ReadonlySet<number>;
  readonly failure: Problem | undefined;
  readonly twins: readonly ObservedTwin[];
}

export interface Snapshot {
  readonly observations: readonly Observation[];
  /** The queues that answered, by target. */
  readonly queues: ReadonlyMap<string, QueueDepth>;
}

/** Keeps the latest answer to a query. Concurrent callers share one request, so none pile up on a slow server. */
class Probe<Answer> {
  last: { readonly answer: Answer; readonly at: number } | undefined;
  failure: Problem | undefined;
  private asking: Promise<void> | undefined;

  constructor(private readonly ask: () => Promise<Answer>) {}

  /** Asks again, and returns whether a new answer came within `PATIENCE_MS`. */
  async refresh(): Promise<boolean> {
    const before = this.last;
    this.asking ??= this.update().finally(() => (this.asking = undefined));
    await within(PATIENCE_MS, this.asking).catch(() => undefined);
    return this.last !== before;
  }

  private async update(): Promise<void> {
    try {
      this.last = { answer: await this.ask(), at: performance.now() };
      this.failure = undefined;
    } catch (error) {
      this.failure = asTwinsyncError(error).toJSON();
    }
  }
}

/** Reads what the state says of a daemon's twins, whichever process did their work. */
export class Observer {
  private readonly states = new Map<Track, Probe<TwinRecord[]>>();
  private readonly causeProbes = new Map<Track, Probe<ParkedCause[]>>();
  private readonly depths = new Map<JobQueue, Probe<QueueDepth>>();

  constructor(private readonly tracks: readonly Track[]) {
    for (const track of tracks) {
      const { target, tenant } = track.lane.pipeline;
      this.states.set(track, new Probe(() => readRecords(target, tenant.name)));
      this.causeProbes.set(
        track,
        new Probe(() => findCauses(target, this.states.get(track)?.last?.answer ?? [])),
      );
      this.depths.set(track.queue, new Probe(() => track.queue.depth()));
    }
  }

  async look(): Promise<Snapshot> {
    const observing = [...this.states].map(([track, state]) => observe(track, state));
    const [observations, queues] = await Promise.all([Promise.all(observing), this.queueDepths()]);
    return { observations, queues };
  }

  /** Some parked rows of each of the twins, from the targets that answer in time. */
  async parked(twins: readonly TwinRecord[], limit: number, perTwin: number): Promise<ParkedRow[]> {
    const reading = [...this.states].map(async ([{ lane }, { last }]) => {
      const own = twins.filter((twin) => twin.parked > 0 && isAmong(twin, last?.answer ?? []));
      const ids = own.map(({ id }) => id);
      const rows = within(PATIENCE_MS, readParked(lane.pipeline.target, ids, { limit, perTwin }));
      return parkedRowsOf(own, await rows.catch((): ParkedRecord[] => []));
    });
    return (await Promise.all(reading)).flat().slice(0, limit);
  }

  /** Why rows of the twins are parked, from the targets that answer in time. */
  async causes(twins: readonly TwinRecord[]): Promise<ParkedCause[]> {
    const asked = [...this.states].filter(([, { last }]) =>
      twins.some((twin) => isAmong(twin, last?.answer ?? [])),
    );
    const probes = asked.flatMap(([track]) => this.causeProbes.get(track) ?? []);
    await Promise.all(probes.map((probe) => probe.refresh()));
    return probes
      .flatMap(({ last }) => last?.answer ?? [])
      .filter((cause) => twins.some(({ name }) => name === cause.twin));
  }

  private async queueDepths(): Promise<Map<string, QueueDepth>> {
    // Asking a queue for its depth also starts its worker, so it is asked only after its scheduler's first round.
    const started = this.tracks.filter(({ scheduler }) => scheduler.lastRoundAt !== undefined);
    const labels = new Map(started.map(({ queue, lane }) => [queue, lane.pipeline.target.label]));
    const asking = [...labels].map(async ([queue, label]): Promise<[string, QueueDepth][]> => {
      const probe = this.depths.get(queue);
      return (await probe?.refresh()) && probe?.last ? [[label, probe.last.answer]] : [];
    });
    return new Map((await Promise.all(asking)).flat());
  }
}

function isAmong(twin: TwinRecord, records: readonly TwinRecord[]): boolean {
  return records.some(({ tenant, name }) => tenant === twin.tenant && name === twin.name);
}

async function observe({ lane, scheduler }: Track, state: Probe<TwinRecord[]>): Promise<Observation> {
  const targetIsUp = await state.refresh();
  const { target, tenant } = lane.pipeline;
  const { answer: records = [], at = 0 } = state.last ?? {};
  const statuses = statusesOf(records, performance.now() - at);
  const silence: Problem = {
    code: 'TARGET_UNREACHABLE',
    message: `PostgreSQL at ${target.label} has not answered within ${PATIENCE_MS / 1000} seconds.`,
    remedy: 'Check the server, its load, and the network.',
  };
  return {
    tenant: tenant.name,
    target: target.label,
    targetIsUp,
    schedulerIsUp: scheduler.lastRoundAt !== undefined && !scheduler.failure,
    advances: new Set(scheduler.pulse.twins),
    failure: targetIsUp ? scheduler.failure?.toJSON() : (state.failure ?? silence),
    twins: records.flatMap((record, place) => (statuses[place] ? [{ record, status: statuses[place] }] : [])),
  };
}
