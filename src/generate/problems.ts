import { groupBy } from '../common/group-by.js';
import type { Pipeline } from '../plan/pipeline.js';
import { findRepeatedKeys } from '../sync/lifecycle/findings.js';
import { planInputs, survey } from '../sync/lifecycle/survey.js';
import { printable, some } from './code.js';

/**
 * The errors that `check` would find in some twins, each as a sentence with its remedy. `fileOf` is undefined for
 * a twin that is of no concern.
 */
export async function findProblems(
  pipeline: Pipeline,
  fileOf: (twin: string) => string | undefined,
): Promise<string[]> {
  const plan = await survey(pipeline, await planInputs(pipeline), {});
  const groups = plan.groups.map((group) => ({
    ...group,
    twins: group.twins.filter(({ name }) => fileOf(name)),
  }));
  const findings = [
    ...groups.flatMap((group) => group.findings),
    ...(await findRepeatedKeys(plan, groups)),
  ].filter(({ twin, error }) => fileOf(twin) !== undefined && error.code !== 'HELD_UP');
  // One missing right would otherwise be told once for every table.
  const alike = groupBy(findings, (finding) =>
    finding.error.code === 'TARGET_DENIED' ? finding.error.remedy : finding,
  );
  return [...alike.values()].flatMap((same) =>
    same
      .slice(0, 1)
      .map(({ error }) =>
        printable(
          `${some(same.flatMap(({ twin }) => fileOf(twin) ?? []))}: ${error.message} ${error.remedy}`,
        ),
      ),
  );
}
