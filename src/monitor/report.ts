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
  'paused',
] as const;

/**
 * - `copying`: its first copy, a resync, or the scan after a changed mapping or a lost position;
 * - `scanning`: a scheduled scan;
 * - `following`: it takes changes as its feed shows them;
 * - `retrying`: it met a failure that may pass;
 * - `held`: a twin that it cannot run without has stopped;
 * - `stopped`: it cannot go on until somebody acts;
 * - `idle`: no daemon and no `sync once` advances it;
 * - `waiting`: it is outside the hours of its schedule;
 * - `paused`: somebody has paused it.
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
  /** The time since `syncedAt`, or since the twin was first seen if that is null. */
  readonly lagSeconds: number;
  /** The target has everything that the feed showed at this moment. Null until the first copy ends. */
  readonly syncedAt: string | null;
  /** The time until the source discards changes that have not been read. Null if it never discards any. */
  readonly retentionLeftSeconds: number | null;
  readonly pausedAt: string | null;
  /** The scan under way. */
  readonly scan: {
    readonly reason: string;
    readonly startedAt: string;
    readonly rowsRead: number;
    readonly estimatedRows: number | null;
    readonly rangesDone: number;
    readonly ranges: number;
  } | null;
  /** Source rows read since the twin was first seen. */
  readonly read: number;
  /** Target rows inserted, updated and deleted since the twin was first seen. */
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
  /** On request: what the source holds now in the columns at fault. Null if the row is gone, or has no key. */
  readonly values?: Readonly<Record<string, string | null>> | null;
}

/** A tenant's target that cannot be read or run. */
export interface Failure extends Problem {
  readonly tenant: string;
  readonly target: string;
}

const iso = (millis: number): string => new Date(millis).toISOString();
const seconds = (millis: number): number => Math.max(0, Math.round(millis)) / 1000;

/** The statuses of one tenant's twins in one target. `ageMs` is the age of the records, and is added to the lag. */
export function statusesOf(records: readonly TwinRecord[], ageMs = 0): TwinStatus[] {
  return records.map((record) => {
    const { description, scan, ranges, counts, problem, syncedAt } = record;
    const now = record.now + ageMs;
    // A copy takes a new position when it starts, so the retention counts from then.
    const positionAt = Math.max(syncedAt ?? record.registeredAt, scan && isCopy(record) ? scan.startedAt : 0);
    const { retentionSeconds } = description;
    const retentionLeftSeconds =
      retentionSeconds === null ? null : seconds(positionAt + retentionSeconds * 1000 - now);
    const isRunningOut =
      record.pausedAt !== null && (retentionLeftSeconds ?? 0) < (retentionSeconds ?? 0) / 2;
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
      retentionLeftSeconds,
      pausedAt: record.pausedAt === null ? null : iso(record.pausedAt),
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
      warnings: [
        ...description.warnings,
        ...record.rewritten.map(rewriteWarning),
        ...(isRunningOut ? retentionWarning({ retentionLeftSeconds }) : []),
      ],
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
  if (record.pausedAt !== null) return 'paused';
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

/** For a paused twin whose source discards changes after a while. */
export function retentionWarning({
  retentionLeftSeconds: left,
}: Pick<TwinStatus, 'retentionLeftSeconds'>): Warning[] {
  if (left === null) return [];
  const remedy = 'No row is lost, but the whole table is then read again.';
  if (left === 0) return [{ message: 'The source may have discarded changes that it has not read.', remedy }];
  const deadline = `${iso(Date.now() + left * 1000)
    .slice(0, 16)
    .replace('T', ' ')} UTC`;
  return [
    {
      message: `Unless it is resumed by ${deadline}, the source will discard changes that it has not read.`,
      remedy,
    },
  ];
}
