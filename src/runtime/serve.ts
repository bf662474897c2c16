import { asTwinsyncError, reactionTo, type TwinsyncError } from '../common/errors.js';
import { backOffMs, sleep } from '../common/time.js';
import { STATE_FORMAT, stateVersion } from '../state/migrations.js';
import { readCurrentMappings } from '../state/registry.js';
import { mappingsDiffer } from '../sync/errors.js';
import type { Engine, Track } from './engine.js';
import type { Lane } from './lane.js';
import type { JobQueue } from './queue.js';
import { whileVerifying } from './verification.js';
import { report, STOP_MS } from './work.js';

const KEEP_ALIVE_MS = 1000;

/** What a process does for one track. */
interface Duty {
  /** Throws until the track can run. */
  start(track: Track): Promise<void>;
  /** Runs until the engine closes. If it throws, the track begins again with `start`. */
  run(track: Track): Promise<void>;
}

/** Schedules and works until the engine closes. */
export function lead(engine: Engine): Promise<void> {
  return serve(engine, {
    async start({ lane, queue }) {
      // The target is checked first, so that its errors are reported even while the source is down.
      await stateVersion(lane.pipeline.target);
      await lane.plan();
      await queue.depth();
    },
    run: (track) => whileVerifying(track, () => track.scheduler.run(engine.signal)),
  });
}

/** Takes the jobs that others schedule, until the engine closes. */
export function assist(engine: Engine): Promise<void> {
  const { signal } = engine;
  const kept = new Map<JobQueue, Promise<void>>();
  return serve(engine, {
    async start({ lane, queue }) {
      const { target, logger } = lane.pipeline;
      for (let looks = 1; (await stateVersion(target)) < STATE_FORMAT && !signal.aborted; looks++) {
        if (looks === 1) logger.info({ target: target.label }, 'waiting for a daemon to make the state');
        await sleep(Math.min(backOffMs(looks), KEEP_ALIVE_MS), signal);
      }
      // A worker that cannot log in to the source must not take jobs, since its failures would stop twins.
      await lane.plan();
      await queue.depth();
    },
    run(track) {
      const { queue } = track;
      const keeping = kept.get(queue) ?? keepAlive(track, signal).finally(() => kept.delete(queue));
      kept.set(queue, keeping);
      return keeping;
    },
  });
}

/** Keeps asking the queue for its depth, because a broken connection is replaced only when the queue is used. */
async function keepAlive({ lane, queue }: Track, signal: AbortSignal): Promise<void> {
  for (let failures = 0; !signal.aborted;) {
    try {
      await stateVersion(lane.pipeline.target);
      await queue.depth();
      await warnOfOtherMappings(lane);
      failures = 0;
    } catch (thrown) {
      if (signal.aborted) return;
      const error = asTwinsyncError(thrown);
      if (error.code === 'STATE_TOO_NEW') {
        // The process may go on for other targets, and must take no more jobs from this one.
        await queue.close();
        throw error;
      }
      await report(lane, undefined, [], error, false);
      failures++;
    }
    await sleep(Math.max(KEEP_ALIVE_MS, backOffMs(failures)), signal);
  }
}

/** Warns a worker whose mappings are not the current ones. It is on another queue, and would sit idle unnoticed. */
async function warnOfOtherMappings(lane: Lane): Promise<void> {
  const { target, tenant } = lane.pipeline;
  const current = await readCurrentMappings(target, tenant.name);
  for (const { name, currentMapping } of lane.current?.groups.flatMap(({ twins }) => twins) ?? [])
    if ((current.get(name) ?? currentMapping) !== currentMapping) lane.warnOnce(name, mappingsDiffer(name));
}

/** Keeps every track running through outages. It throws only when all tracks have errors that waiting cannot cure. */
async function serve({ tracks, signal }: Engine, duty: Duty): Promise<void> {
  const refusals = new Map<Track, TwinsyncError>();
  const keepGoing = async (track: Track): Promise<void> => {
    const { lane, scheduler } = track;
    for (let failures = 1; !signal.aborted; failures++) {
      try {
        await duty.start(track);
        refusals.delete(track);
        const { specs, target, logger } = lane.pipeline;
        logger.info({ target: target.label, twins: specs.length }, 'started');
        await duty.run(track);
      } catch (thrown) {
        if (signal.aborted) return;
        const error = (scheduler.failure = asTwinsyncError(thrown));
        const mayPass = reactionTo(error) === 'retry';
        if (mayPass) refusals.delete(track);
        else refusals.set(track, error);
        if (refusals.size === tracks.length) throw error;
        await report(lane, undefined, [], error);
        await sleep(mayPass ? backOffMs(failures) : STOP_MS, signal);
      }
    }
  };
  await Promise.all(tracks.map(keepGoing));
}
