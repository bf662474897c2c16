import type { PlanInputs } from '../../plan/index.js';
import type { Pipeline } from '../../plan/pipeline.js';
import type { SourcedTwin } from '../../plan/source-side.js';
import { hashOf, relationNameOf } from '../../plan/synced-with.js';
import { tenantSchema } from '../../plan/tables.js';
import type { Project, RegisteredTwin, Registry } from '../../state/registry.js';
import { partOf } from '../../state/synced-with.js';
import { labelOf } from '../../target/sql.js';
import { isSameSource } from './compare.js';

// Several projects may write to one target, and a process knows only its own mappings. So a twin that it lacks may have
// been renamed or removed, or may simply be another project's.

export function projectOf({ folder, specs }: Pipeline): Project {
  return { folder, twins: hashOf(specs.map(({ name }) => name).sort()) };
}

/** The twins that these mappings lack, and that were last run from a folder of the same name. */
function vanished({ twins }: Registry, { specs, folder }: Pipeline): RegisteredTwin[] {
  const names = new Set(specs.map(({ name }) => name));
  return twins.filter(({ name, project }) => !names.has(name) && (project?.folder ?? folder) === folder);
}

/** The ids of removed twins: those that these mappings lack, but that last ran in a project with one they have. */
export function findRemoved(registry: Registry, pipeline: Pipeline): number[] {
  const names = new Set(pipeline.specs.map(({ name }) => name));
  const projects = new Set(
    registry.twins.flatMap(({ name, project }) => (names.has(name) ? JSON.stringify(project) : [])),
  );
  return vanished(registry, pipeline).flatMap(({ id, project }) =>
    projects.has(JSON.stringify(project)) ? id : [],
  );
}

function hasSameEnds({ syncedWith: was }: RegisteredTwin, twin: SourcedTwin, { tenant }: Pipeline): boolean {
  const { spec, identity } = twin;
  const isSameTable = ({ name, table }: (typeof spec.outputs)[number]): boolean =>
    was?.outputs[partOf(spec.name, name)]?.table ===
    labelOf({ ...table, schema: tenantSchema(table.schema, tenant.targetSchema) });
  return (
    was?.relation === relationNameOf(twin) &&
    isSameSource(was.source, identity) &&
    spec.outputs.some(isSameTable)
  );
}

/**
 * Treats a new twin with the source and target of a vanished one as that twin, renamed. Returns the registry as it will
 * be once the new names are stored.
 */
export function findRenames(
  registry: Registry,
  pipeline: Pipeline,
  { sourced }: PlanInputs,
): { registry: Registry; renames: Map<string, string> } {
  const known = new Set(registry.twins.map(({ name }) => name));
  const fresh = [...sourced.values()].flatMap((twin) =>
    Array.isArray(twin) || known.has(twin.spec.name) ? [] : twin,
  );
  const pairs = vanished(registry, pipeline)
    .filter(({ advancing }) => !advancing)
    .flatMap((old) =>
      fresh.filter((twin) => hasSameEnds(old, twin, pipeline)).map(({ spec }) => ({ old, spec })),
    );
  // Twins with the same source and target are told apart by their mappings' fingerprints.
  const unedited = pairs.filter(({ old, spec }) => old.syncedWith?.fingerprint === spec.fingerprint);
  const sure = (among: typeof pairs): typeof pairs =>
    among.filter(
      (pair) => among.filter(({ old, spec }) => old === pair.old || spec === pair.spec).length === 1,
    );
  const newNames = new Map([...sure(unedited), ...sure(pairs)].map(({ old, spec }) => [old, spec.name]));
  const twins = registry.twins.map((twin) => {
    const name = newNames.get(twin);
    if (name === undefined) return twin;
    const outputs = Object.entries(twin.outputs).map(
      ([output, id]) => [name + partOf(twin.name, output), id] as const,
    );
    return { ...twin, name, outputs: Object.fromEntries(outputs) };
  });
  return {
    registry: { ...registry, twins },
    renames: new Map([...newNames].map(([old, name]) => [name, old.name])),
  };
}
