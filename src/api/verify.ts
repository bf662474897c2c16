import { asTwinsyncError, type Problem } from '../common/errors.js';
import { catchUp } from '../runtime/catch-up.js';
import { Databases } from '../runtime/databases.js';
import { Engine } from '../runtime/engine.js';
import type { Pipeline } from '../plan/pipeline.js';
import { errorsByTwin } from '../sync/lifecycle/findings.js';
import { upgrade } from '../sync/lifecycle/install.js';
import { chosenGroups, isNamed, planInputs, survey } from '../sync/lifecycle/survey.js';
import type { Difference } from '../verify/findings.js';
import { finishRepair, orderRepair } from '../verify/repair.js';
import { eachPipeline, type PipelineFailure } from '../verify/pipelines.js';
import { inParallel, inspect, type Oversight } from '../verify/subject.js';
import { type Verified, verifyTwins, withCoOwners } from '../verify/verify.js';
import { checkedNames, closing, contextFor, type Options, specsFor } from './context.js';
import { oversightFor, type ProgressOptions } from './progress.js';

export interface VerifyOptions extends Options, ProgressOptions {
  /** Verifies only these twins, and those that share a table with them. Default: every twin. */
  readonly twins?: readonly string[];
  /** Mends the rows that differ, and compares their twins again. */
  readonly repair?: boolean;
  /** Lets a repair delete more than half of a large table. */
  readonly allowMassDelete?: boolean;
}

/** Counts of the target rows that are missing, extra or different. */
export interface Damage {
  readonly missing: number;
  readonly extra: number;
  readonly different: number;
  /** The rows that differ, up to 50 of each kind. */
  readonly differences: readonly Difference[];
}

/** One twin's result. After a repair, the counts and differences are those that remain, and `mended` has the rest. */
export interface TwinVerification extends Damage {
  /** Empty where no tenants are configured. */
  readonly tenant: string;
  readonly twin: string;
  /** The number of source rows that were read. */
  readonly read: number;
  readonly parked: number;
  /** Rows that were changing in the source, and so could not be judged. */
  readonly changing: number;
  /** What the repair mended. Absent if no repair was made. */
  readonly mended?: Damage;
  /** The error that kept the comparison or the repair from finishing. */
  readonly problem?: Problem;
}

export interface VerifyResult {
  /** `parked`: only parked rows differ. `different`: other rows differ. `failed`: some twin or tenant had an error. */
  readonly outcome: 'equal' | 'parked' | 'different' | 'failed';
  readonly twins: readonly TwinVerification[];
  /** Tenants or targets that could not be run at all, while others could. */
  readonly failures: readonly PipelineFailure[];
  readonly seconds: number;
}

const NO_DAMAGE = { read: 0, missing: 0, extra: 0, different: 0, parked: 0, changing: 0, differences: [] };

/** Compares both sides through the mappings, and names the rows that differ. Throws where nothing could be run. */
export async function verify(options: VerifyOptions = {}): Promise<VerifyResult> {
  const started = performance.now();
  const { settings, logger } = await contextFor(options);
  const specs = await specsFor(options, settings);
  const names = checkedNames(options.twins, specs);
  const databases = new Databases(settings, specs, logger);
  const oversight = oversightFor(settings, options);
  const { signal, allowMassDelete = false } = options;

  /** Runs the daemon's own jobs for the twins' groups, beside any daemon, until they have caught up. */
  const advance = (
    pipeline: Pipeline,
    twins: readonly string[],
  ): Promise<Map<string, Problem | undefined>> => {
    const allow = allowMassDelete ? (['massDelete'] as const) : [];
    const engine = new Engine(settings, specs, logger, { leads: false, runsOnce: true, twins, allow });
    const track = engine.tracks[databases.pipelines.indexOf(pipeline)];
    return closing(engine, signal, async () => {
      const outcomes = track ? await catchUp(engine, track) : [];
      return new Map(outcomes.map(({ after, problem }) => [after.name, problem]));
    });
  };

  return closing(databases, signal, async () => {
    const { results, failures } = await eachPipeline(databases.pipelines, async (pipeline) => {
      if (options.repair) await upgrade(pipeline);
      const first = await compare(pipeline, names, oversight);
      const damaged = first.verified.filter(({ findings, problem }) => !problem && findings.damaged > 0);
      const repaired = options.repair ? await repair(pipeline, damaged, allowMassDelete, advance) : [];
      const again = repaired.length > 0 ? (await compare(pipeline, repaired, oversight)).verified : [];
      const twins = first.verified.map((before) => {
        const after = again.find(({ findings }) => findings.twin.name === before.findings.twin.name);
        return after
          ? afterRepair(resultOf(pipeline, before), resultOf(pipeline, after))
          : resultOf(pipeline, before);
      });
      return [...twins, ...first.unplanned];
    });
    const twins = results.flat();
    return {
      outcome: outcomeOf(twins, failures),
      twins,
      failures,
      seconds: Math.round(performance.now() - started) / 1000,
    };
  });
}

async function compare(
  pipeline: Pipeline,
  twins: readonly string[] | undefined,
  oversight: Oversight,
): Promise<{ verified: Verified[]; unplanned: TwinVerification[] }> {
  const plan = await survey(pipeline, await planInputs(pipeline), { twins });
  const inspection = inspect(pipeline, plan, oversight);
  const groups = chosenGroups(plan, { twins });
  const verified = new Map(groups.map((group): [typeof group, Verified[]] => [group, []]));
  await inParallel(groups, pipeline.tuning.concurrency, async (group) => {
    verified.set(
      group,
      await verifyTwins(
        inspection,
        group,
        withCoOwners(group, (name) => isNamed({ twins }, name)),
      ),
    );
  });
  const unplanned = groups
    .flatMap((group) => [...errorsByTwin(group)])
    .filter(([twin]) => isNamed({ twins }, twin))
    .map(([twin, error]) => ({ tenant: pipeline.tenant.name, twin, ...NO_DAMAGE, problem: error.toJSON() }));
  return { verified: [...verified.values()].flat(), unplanned };
}

/** Gives the twins for which a repair was begun. What fails is noted as that twin's problem. */
async function repair(
  pipeline: Pipeline,
  damaged: readonly Verified[],
  allowMassDelete: boolean,
  advance: (pipeline: Pipeline, twins: readonly string[]) => Promise<Map<string, Problem | undefined>>,
): Promise<string[]> {
  const sound = (): Verified[] => damaged.filter(({ problem }) => !problem);
  const childrenFirst = async (step: (verified: Verified) => Promise<void>): Promise<void> => {
    for (const verified of sound().reverse())
      await step(verified).catch((error: unknown) => (verified.problem = asTwinsyncError(error).toJSON()));
  };
  await childrenFirst((verified) => orderRepair(pipeline, verified, allowMassDelete));
  const twins = sound().map(({ findings }) => findings.twin.name);
  if (twins.length === 0) return [];
  const problems = await advance(pipeline, twins);
  for (const verified of sound()) verified.problem = problems.get(verified.findings.twin.name);
  await childrenFirst((verified) => finishRepair(pipeline, verified));
  return twins;
}

function resultOf({ tenant }: Pipeline, { findings, problem }: Verified): TwinVerification {
  const { twin, read, counts, changing, differences } = findings;
  return {
    tenant: tenant.name,
    twin: twin.name,
    read,
    ...counts,
    changing,
    differences,
    ...(problem && { problem }),
  };
}

function afterRepair(before: TwinVerification, after: TwinVerification): TwinVerification {
  if (after.problem) return { ...before, problem: before.problem ?? after.problem };
  const rowOf = ({ table, key, sourceKey }: Difference): string => JSON.stringify(sourceKey ?? [table, key]);
  const left = new Set(after.differences.map(rowOf));
  const gone = before.differences.filter((one) => one.kind !== 'parked' && !left.has(rowOf(one)));
  // A row that the repair could only park is not mended.
  const parked = new Set(after.differences.filter(({ kind }) => kind === 'parked').map(rowOf));
  const fewer = (kind: 'missing' | 'extra' | 'different'): number => {
    const setAside = before.differences.filter((one) => one.kind === kind && parked.has(rowOf(one))).length;
    return Math.max(0, before[kind] - after[kind] - setAside);
  };
  const mended = {
    missing: fewer('missing'),
    extra: fewer('extra'),
    different: fewer('different'),
    differences: gone,
  };
  return { ...after, mended, ...(before.problem && { problem: before.problem }) };
}

function outcomeOf(
  twins: readonly TwinVerification[],
  failures: readonly PipelineFailure[],
): VerifyResult['outcome'] {
  if (failures.length > 0 || twins.some(({ problem }) => problem)) return 'failed';
  if (twins.some(({ missing, extra, different }) => missing + extra + different > 0)) return 'different';
  return twins.some(({ parked }) => parked > 0) ? 'parked' : 'equal';
}
