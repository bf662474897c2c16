import type { Connection } from '../connection.js';
import type { Feed, Follower, LostPosition, Position, WindowPart } from '../types.js';
import {
  type Capture,
  type CaptureInstance,
  type Lsn,
  lsnBefore,
  readCapture,
  readCapturedColumns,
} from './capture-instances.js';
import { type CaptureJob, captureStopped } from './capture-job.js';
import { changesOf, isReadFromTable } from './cdc-changes.js';
import { endingAt, endOfStep } from './cdc-steps.js';
import { type Stretch, stretchSql } from './cdc-stretch.js';
import { probeInPoll, probeInWindow, type Prober } from './probe.js';
import {
  differs,
  type FeedReader,
  isLost,
  labelOf,
  noLongerAvailable,
  NOT_QUIET,
  overtaken,
  replaced,
  RESTORED,
  feedsOf,
  tableOf,
  unchanged,
} from './reader.js';

/** A window that is asked for in steps holds about `stepRows` changes. */
export function cdcReader(job: CaptureJob, stepRows: number): FeedReader {
  return {
    async start(connection, feeds) {
      const capture = await readCapture(connection, feeds);
      return feeds.map((feed) => startOf(capture, feed));
    },

    async poll(connection, followers) {
      const capture = await readCapture(connection, feedsOf(followers));
      if (await isStopped(job, connection, capture)) return followers.map(() => NOT_QUIET);
      const stretches = followers.map((follower) => stretchOf(capture, follower));
      const busy = await withChanges(probeInPoll, connection, stretches);
      // Purged changes give no error and would look like no changes, so the instances are
      // checked again after the probe.
      const after = busy ? await readCapture(connection, feedsOf(followers)) : capture;
      return stretches.map((stretch) =>
        isLost(stretch) || busy?.has(stretch) || !isIntact(after, stretch)
          ? NOT_QUIET
          : { quiet: true, next: stretch.next },
      );
    },

    async prepare(connection, followers, { inSteps, stepScale = 1 }) {
      const stopped = await isStopped(job, connection, await readCapture(connection, feedsOf(followers)));
      return async () => {
        const capture = await readCapture(connection, feedsOf(followers));
        const stretches = followers.map((follower) => stretchOf(capture, follower));
        const busy = await withChanges(probeInWindow, connection, stretches);
        // Changes that the job captured before it stopped are delivered before the error is raised.
        if (stopped && !busy && !stretches.every(isLost)) throw captureStopped();
        const columns = busy?.size ? await readCapturedColumns(connection) : undefined;
        // Rows that are read from the table are as of now, and would be ahead of a step's end.
        const mayCut =
          inSteps && columns && stretches.every((one) => isLost(one) || !isReadFromTable(one, columns));
        const end = mayCut && busy ? await endOfStep(connection, [...busy], stepRows * stepScale) : undefined;
        const parts = stretches.map((whole): WindowPart | LostPosition => {
          if (isLost(whole)) return whole;
          const stretch = end === undefined ? whole : endingAt(whole, end);
          const part =
            columns && busy?.has(whole)
              ? { next: stretch.next, changes: () => changesOf(connection, stretch, columns) }
              : unchanged(stretch.next);
          return end === undefined ? part : { ...part, hasMore: true };
        });
        const confirm = async (): Promise<void> => {
          if (!busy) return;
          const after = await readCapture(connection, feedsOf(followers));
          for (const stretch of stretches) {
            if (!isLost(stretch) && !isIntact(after, stretch)) throw overtaken(stretch.follower.feed);
          }
        };
        return { parts, confirm };
      };
    },
  };
}

async function isStopped(job: CaptureJob, connection: Connection, capture: Capture): Promise<boolean> {
  return capture.instances.size > 0 && (await job.hasStopped(connection, capture.maxLsn));
}

function startOf(capture: Capture, feed: Feed): Position {
  const instances = capture.instances.get(tableOf(feed)) ?? [];
  if (instances.length === 0) throw noLongerAvailable(turnedOff(feed));
  const instance = instances.findLast(({ startLsn }) => startLsn !== null);
  if (!instance?.startLsn) throw captureStopped();
  // A new instance may begin above the last captured commit.
  const lsn = later(lsnBefore(instance.startLsn), capture.maxLsn);
  return { feed: 'cdc', lsn, fork: capture.fork, objectId: instance.sourceId, instances: idsOf(instances) };
}

/** Reads from the newest instance that reaches back to the position, and so moves to a new one by itself. */
function stretchOf(capture: Capture, follower: Follower): Stretch | LostPosition {
  const { feed, position } = follower;
  const after = String(position.lsn);
  const instances = capture.instances.get(tableOf(feed)) ?? [];
  if (instances.length === 0) return turnedOff(feed);
  if (differs(position.fork, capture.fork)) return RESTORED;
  if (position.objectId !== instances[0]?.sourceId) return replaced(feed);
  const instance = instances.find((one) => reachesBackTo(one, after));
  if (!instance) return gapIn(instances, follower);
  if (after > later(lsnBefore(instance.startLsn ?? after), capture.maxLsn)) return RESTORED;
  const upTo = later(after, capture.maxLsn);
  const next = { ...position, lsn: upTo, fork: capture.fork, instances: idsOf(instances) };
  return { follower, instance, after, upTo, next };
}

function idsOf(instances: readonly CaptureInstance[]): string {
  return instances.map(({ changeTableId }) => changeTableId).join(' ');
}

/**
 * Explains why no instance reaches back to the position. A captured table cannot be truncated, so this is a break only
 * if none of the instances that the position knew is left.
 */
function gapIn(instances: readonly CaptureInstance[], { feed, position }: Follower): LostPosition {
  const known =
    typeof position.instances === 'string' ? position.instances.split(' ').map(Number) : undefined;
  if (known && !instances.some(({ changeTableId }) => known.includes(changeTableId)))
    return { lost: `CDC was turned off and on for ${labelOf(feed)}.`, broken: true };
  return {
    lost: `Changes to ${labelOf(feed)} were purged, or its capture instance dropped, before they were read.`,
  };
}

function reachesBackTo({ startLsn }: CaptureInstance, after: Lsn): boolean {
  return startLsn !== null && lsnBefore(startLsn) <= after;
}

function isIntact(capture: Capture, { follower, instance, after }: Stretch): boolean {
  const present = capture.instances.get(tableOf(follower.feed)) ?? [];
  return present.some((one) => one.changeTableId === instance.changeTableId && reachesBackTo(one, after));
}

/** The stretches that have changes. Undefined if nothing new has been captured, in which case no query is run. */
async function withChanges(
  prober: Prober,
  connection: Connection,
  stretches: readonly (Stretch | LostPosition)[],
): Promise<Set<Stretch> | undefined> {
  const valid = stretches.flatMap((stretch) => (isLost(stretch) ? [] : [stretch]));
  return valid.some(({ after, upTo }) => after < upTo) ? prober(connection, valid, stretchSql) : undefined;
}

function later(lsn: Lsn, other: Lsn | null): Lsn {
  return other !== null && other > lsn ? other : lsn;
}

function turnedOff(feed: Feed): LostPosition {
  return { lost: `CDC is no longer on for ${labelOf(feed)}, or the login may no longer read it.` };
}
