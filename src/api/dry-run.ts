import type { Problem } from '../common/errors.js';
import { Databases } from '../runtime/databases.js';
import type { FeedKind, Warning } from '../source/types.js';
import type { Pipeline } from '../plan/pipeline.js';
import { tablesOf } from '../plan/index.js';
import type { Group } from '../plan/types.js';
import { restartWarning } from '../sync/lifecycle/describe.js';
import { assertCanStart, errorsByTwin } from '../sync/lifecycle/findings.js';
import {
  chosenGroups,
  type Intent,
  isNamed,
  planInputs,
  type Survey,
  survey,
} from '../sync/lifecycle/survey.js';
import type { Forecast, SampleAdoption, SampleChange } from '../verify/dry-run/forecast.js';
import { forecastGroup } from '../verify/dry-run/index.js';
import { eachPipeline, type PipelineFailure } from '../verify/pipelines.js';
import { inParallel, inspect, type Oversight } from '../verify/subject.js';
import { statementsFor } from '../target/ddl.js';
import { checkedNames, closing, contextFor, specsFor } from './context.js';
import { oversightFor } from './progress.js';
import type { SyncOptions } from './sync-once.js';

export interface TwinForecast {
  /** Empty where no tenants are configured. */
  readonly tenant: string;
  readonly twin: string;
  /** Null for a twin that could not be planned. */
  readonly feed: FeedKind | null;
  /** `inserted`, `updated` and `deleted` count the target rows that a sync would change. */
  readonly inserted: number;
  readonly updated: number;
  readonly deleted: number;
  /** The number of source rows that would be parked. */
  readonly parked: number;
  /**
   * The number of existing rows that twinsync would take over. `overwritten` counts those whose values would change.
   */
  readonly adopted: number;
  readonly overwritten: number;
  /** Examples of the changes, up to three for each action. */
  readonly samples: readonly SampleChange[];
  /** Up to three of the rows that would be adopted. */
  readonly adoptions: readonly SampleAdoption[];
  readonly warnings: readonly Warning[];
  /** The error that would keep the twin from catching up. */
  readonly problem?: Problem;
}

export interface DryRunResult {
  /** What the outcome of `syncOnce` would be. */
  readonly outcome: 'synced' | 'parked' | 'failed';
  /** The statements that would run, for each target that needs any. */
  readonly ddl: readonly {
    readonly tenant: string;
    readonly target: string;
    readonly statements: readonly string[];
  }[];
  readonly twins: readonly TwinForecast[];
  /** Tenants or targets that could not be run at all, while others could. */
  readonly failures: readonly PipelineFailure[];
  readonly seconds: number;
}

/** Reports what `syncOnce` would do with the same options, and writes nothing. It throws where `syncOnce` would. */
export async function dryRun(options: SyncOptions = {}): Promise<DryRunResult> {
  const started = performance.now();
  const { settings, logger } = await contextFor(options);
  const specs = await specsFor(options, settings);
  const intent: Intent = {
    twins: checkedNames(options.twins, specs),
    allow: options.acceptNewSource ? ['newSource'] : [],
  };
  const databases = new Databases(settings, specs, logger);
  const oversight = oversightFor(settings, options);
  return closing(databases, options.signal, async () => {
    const { results, failures } = await eachPipeline(databases.pipelines, (pipeline) =>
      forecast(pipeline, intent, oversight, options),
    );
    const twins = results.flatMap((result) => result.twins);
    const hasFailed = failures.length > 0 || twins.some(({ problem }) => problem);
    return {
      outcome: hasFailed ? 'failed' : twins.some(({ parked }) => parked > 0) ? 'parked' : 'synced',
      ddl: results.flatMap(({ ddl }) => (ddl.statements.length > 0 ? [ddl] : [])),
      twins,
      failures,
      seconds: Math.round(performance.now() - started) / 1000,
    };
  });
}

async function forecast(
  pipeline: Pipeline,
  intent: Intent,
  oversight: Oversight,
  { allowMassDelete = false }: SyncOptions,
): Promise<{ ddl: DryRunResult['ddl'][number]; twins: TwinForecast[] }> {
  const { target, tenant, tuning } = pipeline;
  const draft = await survey(pipeline, await planInputs(pipeline), intent);
  const groups = chosenGroups(draft, intent);
  await assertCanStart(pipeline, draft, groups);

  const inspection = inspect(pipeline, draft, oversight);
  const mayDeleteMuch = (twin: string): boolean => allowMassDelete && isNamed(intent, twin);
  const forecasts = new Map<Group, Forecast[]>();
  await inParallel(groups, tuning.concurrency, async (group) => {
    forecasts.set(group, await forecastGroup(inspection, draft, group, mayDeleteMuch));
  });
  const twins = groups.flatMap((group) => [
    ...(forecasts.get(group) ?? []).map((one) => resultOf(draft, one)),
    ...stopped(group),
  ]);
  return {
    ddl: {
      tenant: tenant.name,
      target: target.label,
      statements: statementsFor(tablesOf(groups), draft.features.schemas),
    },
    twins: twins.map((twin) => ({ tenant: tenant.name, ...twin })),
  };
}

function resultOf({ decisions }: Survey, forecast: Forecast): Omit<TwinForecast, 'tenant'> {
  const { twin, counts, changes, problem, adopted, overwritten } = forecast;
  return {
    twin: twin.name,
    feed: twin.feed.kind,
    inserted: counts.insert,
    updated: counts.update,
    deleted: counts.delete,
    parked: counts.park,
    adopted,
    overwritten,
    samples: changes,
    adoptions: forecast.adoptions,
    warnings: [...twin.warnings, ...restartWarning(decisions.get(twin.name)), ...forecast.adoptionWarnings],
    ...(problem && { problem }),
  };
}

function stopped(group: Group): Omit<TwinForecast, 'tenant'>[] {
  const nothing = { inserted: 0, updated: 0, deleted: 0, parked: 0, adopted: 0, overwritten: 0 };
  return [...errorsByTwin(group)].map(([twin, error]) => ({
    twin,
    feed: null,
    ...nothing,
    samples: [],
    adoptions: [],
    warnings: [],
    problem: error.toJSON(),
  }));
}
