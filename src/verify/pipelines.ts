import { asTwinsyncError, type Problem } from '../common/errors.js';
import type { Pipeline } from '../plan/pipeline.js';
import { inParallel } from './subject.js';

export interface PipelineFailure extends Problem {
  readonly tenant: string;
  readonly target: string;
}

/** Runs a command for every tenant and target, and collects their failures. A lone pipeline's failure is thrown. */
export async function eachPipeline<Result>(
  pipelines: readonly Pipeline[],
  work: (pipeline: Pipeline) => Promise<Result>,
): Promise<{ results: Result[]; failures: PipelineFailure[] }> {
  const results = new Map<Pipeline, Result>();
  const failures: PipelineFailure[] = [];
  await inParallel(pipelines, pipelines[0]?.tuning.concurrency ?? 1, async (pipeline) => {
    try {
      results.set(pipeline, await work(pipeline));
    } catch (thrown) {
      const error = asTwinsyncError(thrown);
      if (pipelines.length === 1) throw error;
      failures.push({ tenant: pipeline.tenant.name, target: pipeline.target.label, ...error.toJSON() });
    }
  });
  return {
    results: pipelines.flatMap((pipeline) =>
      results.has(pipeline) ? [results.get(pipeline) as Result] : [],
    ),
    failures,
  };
}
