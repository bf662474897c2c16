import type { Problem } from '../common/errors.js';
import { isOpen } from '../model/schedule.js';
import type { FeedKind, Warning } from '../source/types.js';
import type { ParkedRecord } from '../state/parked-report.js';
import { rewriteWarning } from '../state/rewrites.js';
import type { TwinRecord } from '../state/status.js';
import type { Verification } from '../state/verification.js';

export const PHASES = [
  'copying',
  'scanning',
  'following',
  'retrying',
  'held',
  'stopped',
  'idle',
  'waiting',
] as const;

/**
 * - `copying`: its first copy, a resync, or the scan after a changed mapping or a lost position;
 * - `scanning`: a scheduled scan;
 * - `following`: it takes changes as its feed shows them;
 * - `retrying`: it met a failure that may pass;
 * - `held`: a twin that it cannot run without has stopped;
 * - `stopped`: it cannot go on until somebody acts;
 * - `idle`: no daemon and no `sync once` advances it;
 * - `waiting`: it is outside the hours of its schedule.
 */
export type Phase = (typeof PHASES)[number];

/** Times are in ISO 8601, on the target's clock. */
export interface TwinStatus {
  /** Empty where no tenants are configured. */
  readonly tenant: string;
  readonly twin: string;
  readonly source: string;
  readonly tables: readonly string[];
  readonly phase: Phase;
  readonly feed: FeedKind;
  readonly feedReason: string;
  /** Since `syncedAt`, or since the twin was first seen. */
  readonly lagSeconds: number;
  /** The target has everything that the feed showed at this moment. Null until the first copy ends. */
  readonly syncedAt: string | null;
  /** Until the source discards changes that have not been read. Null where it never does. */
  readonly retentionLeftSeconds: number | null;
  /** The scan under way. */
  readonly scan: {
    readonly reason: string;
    readonly startedAt: string;
    readonly rowsRead: number;
    readonly estimatedRows: number | null;
    readonly rangesDone: number;
    readonly ranges: number;
  } | null;
  /** Source rows, since the twin was first seen. */
  readonly read: number;
  /** Target rows, since the twin was first seen. */
  readonly inserted: number;
  readonly updated: number;
  readonly deleted: number;
  /** Rows that are parked now. */
  readonly parked: number;
  readonly warnings: readonly Warning[];
  /** The latest error, until the twin next succeeds. */
  readonly problem: (Problem & { readonly at: string }) | null;
  /** The daemon's latest scheduled verification. */
  readonly verification: (Verification & { readonly at: string }) | null;
}

export interface ParkedRow extends Problem {
  readonly tenant: string;
  readonly twin: string;
  /** A text for each column of the source's key. */
  readonly sourceKey: readonly string[];
  readonly attempts: number;
  readonly parkedAt: string;
  /** Null for a row that only the next scan can try again. */
  readonly retryAt: string | null;
}

/** A tenant's target that cannot be read or run. */
export interface Failure extends Problem {
  readonly tenant: string;
  readonly target: string;
}

const iso = (millis: number): string => new Date(millis).toISOString();
const seconds = (millis: number): number => Math.max(0, Math.round(millis)) / 1000;

/** The twins of one tenant and target, as they stand `ageMs` after the records were read if nothing has moved. */
export function statusesOf(records: readonly TwinRecord[], ageMs = 0): TwinStatus[] {
  return records.map((record) => {
    const { description, scan, ranges, counts, problem, syncedAt } = record;
    const now = record.now + ageMs;
    // A copy takes its position when it starts.
    const positionAt = Math.max(syncedAt ?? record.registeredAt, scan && isCopy(record) ? scan.startedAt : 0);
    const { retentionSeconds } = description;
    return {
      tenant: record.tenant,
      twin: record.name,
      source: description.source,
      tables: [...new Set(description.outputs.map(({ table }) => table))],
      phase: phaseOf(record),
      feed: description.feed,
      feedReason: description.feedReason,
      lagSeconds: seconds(now - (syncedAt ?? record.registeredAt)),
      syncedAt: syncedAt === null ? null : iso(syncedAt),
      retentionLeftSeconds:
        retentionSeconds === null ? null : seconds(positionAt + retentionSeconds * 1000 - now),
      scan: scan && {
        reason: scan.reason,
        startedAt: iso(scan.startedAt),
        rowsRead: ranges.rowsRead,
        estimatedRows: scan.estimatedRows,
        rangesDone: ranges.done,
        ranges: ranges.total,
      },
      read: counts.read ?? 0,
      inserted: counts.inserted ?? 0,
      updated: counts.updated ?? 0,
      deleted: counts.deleted ?? 0,
      parked: record.parked,
      warnings: [...description.warnings, ...record.rewritten.map(rewriteWarning)],
      problem: problem && { ...problem, at: iso(record.problemAt ?? now) },
      verification: record.verification && { ...record.verification, at: iso(record.verifiedAt ?? now) },
    };
  });
}

/** Rows that the latest verification found to be missing, extra or different. */
export function differingRows({ verification: found }: TwinStatus): number {
  return found ? found.missing + found.extra + found.different : 0;
}

function isCopy({ scan, syncedAt }: TwinRecord): boolean {
  return scan ? scan.reads === 'rows' && scan.reason !== 'scheduled scan' : syncedAt === null;
}

function phaseOf(record: TwinRecord): Phase {
  if (record.stopped) return record.problem?.code === 'HELD_UP' ? 'held' : 'stopped';
  if (!record.advancing) return 'idle';
  if (!isOpen(record.description.schedule, record.now)) return 'waiting';
  if (record.problem) return 'retrying';
  if (isCopy(record)) return 'copying';
  return record.scan ? 'scanning' : 'following';
}

export function parkedRowsOf(records: readonly TwinRecord[], parked: readonly ParkedRecord[]): ParkedRow[] {
  return records.flatMap(({ id, tenant, name }) =>
    parked
      .filter(({ twin }) => twin === id)
      .map(({ sourceKey, problem, attempts, parkedAt, retryAt }) => ({
        tenant,
        twin: name,
        sourceKey,
        ...problem,
        attempts,
        parkedAt: iso(parkedAt),
        retryAt: retryAt === null ? null : iso(retryAt),
      })),
  );
}
