import { asTwinsyncError, type Problem } from '../common/errors.js';
import { catchUp, type Outcome } from '../runtime/catch-up.js';
import { Engine } from '../runtime/engine.js';
import type { FeedKind, Warning } from '../source/types.js';
import type { Allowance } from '../state/heartbeats.js';
import { rewriteWarning } from '../state/rewrites.js';
import { checkedNames, closing, contextFor, type Options, specsFor } from './context.js';
import { type ProgressOptions, watchProgress } from './progress.js';

export interface SyncOptions extends Options, ProgressOptions {
  /** Syncs only these twins, and the others in their groups. Default: every twin. */
  readonly twins?: readonly string[];
  /**
   * Lets a scan delete more than half of a large table. Like `allowMassParking` and `acceptNewSource`, it lasts for
   * this run, and covers only the twins in `twins` if that is given.
   */
  readonly allowMassDelete?: boolean;
  /** Parks rows even when most of them fail, instead of stopping the twin. */
  readonly allowMassParking?: boolean;
  /** Goes on even if the source is a different database from the one last synced. */
  readonly acceptNewSource?: boolean;
}

export interface TwinResult {
  /** Empty where no tenants are configured. */
  readonly tenant: string;
  readonly twin: string;
  readonly feed: FeedKind;
  readonly feedReason: string;
  /** The number of source rows that this run read. */
  readonly read: number;
  /** `inserted`, `updated` and `deleted` count the target rows that this run changed. */
  readonly inserted: number;
  readonly updated: number;
  readonly deleted: number;
  /** Values in which a NUL or half a surrogate pair became U+FFFD. */
  readonly repaired: number;
  /** Rows that are parked now, from this run or an earlier one. */
  readonly parked: number;
  readonly warnings: readonly Warning[];
  /** The error that kept the twin from catching up. */
  readonly problem?: Problem;
}

export interface SyncResult {
  /** `synced`: all caught up. `parked`: all caught up except for parked rows. `failed`: some twin or tenant did not. */
  readonly outcome: 'synced' | 'parked' | 'failed';
  readonly twins: readonly TwinResult[];
  /** Tenants or targets that could not be run at all, while others could. */
  readonly failures: readonly (Problem & { readonly tenant: string; readonly target: string })[];
  readonly seconds: number;
}

/** Creates missing tables, syncs until the target has caught up, and returns. It throws if nothing could be run. */
export function syncOnce(options: SyncOptions = {}): Promise<SyncResult> {
  return run(options, false);
}

/** Reads every row of the twins again, and makes their tables match. The tables stay readable. */
export function resync(options: SyncOptions & { readonly twins: readonly string[] }): Promise<SyncResult> {
  return run(options, true);
}

async function run(options: SyncOptions, again: boolean): Promise<SyncResult> {
  const started = performance.now();
  const { settings, logger } = await contextFor(options);
  const specs = await specsFor(options, settings);
  const flags = {
    massDelete: options.allowMassDelete,
    flood: options.allowMassParking,
    newSource: options.acceptNewSource,
  };
  const allow = Object.entries(flags).flatMap(([name, isSet]) => (isSet ? [name as Allowance] : []));
  const role = {
    leads: true,
    runsOnce: true,
    twins: checkedNames(options.twins, specs),
    resync: again,
    allow,
  };
  const engine = new Engine(settings, specs, logger, role);
  return closing(engine, options.signal, async () => {
    if (options.onProgress) void watchProgress(engine, options.onProgress);
    const ends = await Promise.allSettled(engine.tracks.map((track) => catchUp(engine, track)));
    for (const { lane } of settings.alerts ? engine.tracks : [])
      await (await import('../monitor/alerts.js')).alertOnce(lane.pipeline, settings, engine.signal);
    const failures = engine.tracks.flatMap(({ lane: { pipeline } }, at) => {
      const end = ends[at];
      if (end?.status !== 'rejected') return [];
      if (ends.length === 1) throw asTwinsyncError(end.reason);
      return [
        {
          tenant: pipeline.tenant.name,
          target: pipeline.target.label,
          ...asTwinsyncError(end.reason).toJSON(),
        },
      ];
    });
    const twins = ends.flatMap((end) => (end.status === 'fulfilled' ? end.value.map(resultOf) : []));
    const hasFailed = failures.length > 0 || twins.some(({ problem }) => problem);
    const outcome = hasFailed ? 'failed' : twins.some(({ parked }) => parked > 0) ? 'parked' : 'synced';
    return { outcome, twins, failures, seconds: Math.round(performance.now() - started) / 1000 };
  });
}

function resultOf({ before, after, problem }: Outcome): TwinResult {
  const added = (name: string): number => (after.counts[name] ?? 0) - (before?.counts[name] ?? 0);
  const { feed, feedReason, warnings } = after.description;
  const rewritten = after.rewritten.filter(
    ({ output, name }) => !before?.rewritten.some((known) => known.output === output && known.name === name),
  );
  return {
    tenant: after.tenant,
    twin: after.name,
    feed,
    feedReason,
    read: added('read'),
    inserted: added('inserted'),
    updated: added('updated'),
    deleted: added('deleted'),
    repaired: added('repaired'),
    parked: after.parked,
    warnings: [...warnings, ...rewritten.map(rewriteWarning)],
    ...(problem && { problem }),
  };
}
