import type { Pipeline } from '../../plan/pipeline.js';
import type { TwinPlan } from '../../plan/types.js';
import type { Warning } from '../../source/types.js';
import { isFirstCopy } from '../../sync/lifecycle/decide.js';
import type { Survey } from '../../sync/lifecycle/survey.js';
import { isEmpty } from '../../target/rows.js';
import { forecastGroup } from '../dry-run/index.js';
import { inspect, type Oversight } from '../subject.js';

/**
 * Warns, by twin, of existing rows that a first copy would adopt. Only twins facing such a copy have their rows read.
 */
export async function adoptionWarnings(
  pipeline: Pipeline,
  plan: Survey,
  oversight: Oversight,
): Promise<[string, Warning][]> {
  const meetsRows = async ({ name, outputs }: TwinPlan): Promise<boolean> => {
    for (const {
      spec,
      layout: { table, ownsRows },
    } of outputs) {
      const isNew = isFirstCopy(plan.decisions.get(name), name, spec.name);
      if (isNew && ownsRows && table.version && !(await isEmpty(pipeline.target, table))) return true;
    }
    return false;
  };
  const inspection = inspect(pipeline, plan, oversight);
  const warnings: [string, Warning][] = [];
  for (const group of plan.groups) {
    const twins: TwinPlan[] = [];
    for (const twin of group.twins) if (await meetsRows(twin)) twins.push(twin);
    if (twins.length === 0) continue;
    for (const forecast of await forecastGroup(inspection, plan, { ...group, twins }, () => true))
      warnings.push(
        ...forecast.adoptionWarnings.map((warning): [string, Warning] => [forecast.twin.name, warning]),
      );
  }
  return warnings;
}
