import { asTwinsyncError, REACTIONS } from '../common/errors.js';
import type { TwinSpec } from '../model/spec.js';
import { Databases } from '../runtime/databases.js';
import { probePooler } from '../runtime/pooler-probe.js';
import { probeRedis } from '../runtime/redis-probe.js';
import {
  type CheckedSource,
  type CheckedTwin,
  type CheckFinding,
  checkPipeline,
  errorFinding,
} from '../verify/check/index.js';
import { eachPipeline } from '../verify/pipelines.js';
import { closing, contextFor, type Options, specsFor } from './context.js';
import { oversightFor } from './progress.js';

export interface CheckResult {
  /** `ready`: there are no errors. `invalid`: a mapping or setting is wrong. `failed`: there are only other errors. */
  readonly outcome: 'ready' | 'invalid' | 'failed';
  /** Every error and warning, errors first. */
  readonly findings: readonly CheckFinding[];
  /** The sources that answered. */
  readonly sources: readonly CheckedSource[];
  /** The twins whose source table and columns were found. */
  readonly twins: readonly CheckedTwin[];
  /** The statements that a sync would run, for each target that needs any. */
  readonly ddl: readonly {
    readonly tenant: string;
    readonly target: string;
    readonly statements: readonly string[];
    /** The tables that those statements would create. */
    readonly newTables: readonly string[];
  }[];
}

const REDIS_TIMEOUT_MS = 15_000;

/** Compares the mappings with both databases and reports every problem at once. It writes nothing at all. */
export async function check(options: Options = {}): Promise<CheckResult> {
  const { settings, logger } = await contextFor(options);
  const general: CheckFinding[] = [];
  const fail = (error: unknown): undefined =>
    void general.push(errorFinding('', null, asTwinsyncError(error)));
  // Without mappings the connections can still be checked.
  const specs: TwinSpec[] | undefined = await specsFor(options, settings).catch(fail);
  const databases = new Databases(settings, specs, logger);
  return closing(databases, options.signal, async () => {
    const { redis, tuning } = settings;
    const oversight = oversightFor(settings, options);
    const [{ results, failures }] = await Promise.all([
      eachPipeline(databases.pipelines, async (pipeline) => ({
        pipeline,
        ...(await checkPipeline(pipeline, !redis, oversight)),
      })),
      redis && probeRedis(redis, Math.min(tuning.silenceTimeoutMs, REDIS_TIMEOUT_MS)).catch(fail),
      ...[...new Set(databases.pipelines.map(({ target }) => target))].map(
        async (target) => redis ?? probePooler(target).catch(fail),
      ),
    ]);
    const all = [
      ...general,
      ...failures.map((failure) => errorFinding(failure.tenant, null, failure)),
      ...results.flatMap(({ findings }) => findings),
    ];
    const distinct = [
      ...new Map(all.map((one) => [JSON.stringify([one.tenant, one.twin, one.message]), one])).values(),
    ];
    const errors = distinct.filter(({ severity }) => severity === 'error');
    const isInvalid = errors.some(({ code }) => code && REACTIONS[code] === 'fix');
    return {
      outcome: errors.length === 0 ? 'ready' : isInvalid ? 'invalid' : 'failed',
      findings: [...errors, ...distinct.filter(({ severity }) => severity === 'warning')],
      sources: [
        ...new Map(results.flatMap(({ sources }) => sources).map((one) => [one.source, one])).values(),
      ],
      twins: results.flatMap(({ twins }) => twins),
      ddl: results
        .filter(({ statements }) => statements.length > 0)
        .map(({ pipeline, statements, newTables }) => ({
          tenant: pipeline.tenant.name,
          target: pipeline.target.label,
          statements,
          newTables,
        })),
    };
  });
}
