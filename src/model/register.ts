import { shortPath } from '../common/short-path.js';
import { placeLabel } from './call-site.js';
import { twinIn, type TwinDefinition } from './definitions.js';
import { badMapping } from './faults.js';
import { withFingerprints } from './fingerprint/fingerprinter.js';
import { formerFingerprintOf } from './fingerprint/former.js';
import { endsOf, twinFingerprints, type TwinFingerprints } from './fingerprint/twins.js';
import { withHashSecret } from './hiding.js';
import { layoutOf } from './layout.js';
import { assertMirrorsFit, parentsFirst, planOutput } from './outputs.js';
import { createPlanner } from './planner.js';
import type { Planner } from './plans.js';
import { Registry, within } from './registry.js';
import type { TwinSpec } from './spec.js';
import { assertNamesFit } from './target-names.js';
import type { AnyTwin } from './twin.js';

/** Validates twins, and those that they refer to, and compiles them to specs. An extension replaces its original. */
export function specsOf(twins: readonly AnyTwin[], hashSecret?: string): TwinSpec[] {
  return withHashSecret(hashSecret, () => flatten(twins));
}

function flatten(twins: readonly AnyTwin[]): TwinSpec[] {
  const registry = new Registry(twins.map(expectTwin));
  assertNamesDiffer(registry.twins);
  const planner = createPlanner(registry);
  const specs = withFingerprints((fingerprintOf) => {
    const fingerprints = twinFingerprints(planner, fingerprintOf);
    return registry.twins.map((twin) => within(twin, () => specOf(planner, twin, fingerprints)));
  });
  assertNamesFit(specs);
  return specs;
}

function expectTwin(given: unknown, index: number): TwinDefinition {
  const twin = twinIn(given);
  if (twin) return twin;
  throw badMapping(`Item ${index + 1} of the twins`, 'this is not a twin', 'Make it with twin().');
}

function specOf(planner: Planner, twin: TwinDefinition, fingerprints: TwinFingerprints): TwinSpec {
  const { settings, version, tables } = layoutOf(twin);
  const { where, onChange } = settings;
  if (onChange && tables.some(({ key }) => key.length === 0))
    throw badMapping(
      twin.name,
      'onChange needs a key, but key is empty',
      'Name the fields that identify a row.',
    );
  const outputs = tables.map((table) => planOutput(planner, table, fingerprints));
  const specs = parentsFirst(outputs.map(({ spec }) => spec));
  assertMirrorsFit(specs);
  const shared = {
    ...endsOf(twin),
    sourceKey: settings.sourceKey,
    version,
    ...(where !== undefined && { where }),
  };
  // An output's name begins with its twin's. That part is cut off, so that renaming a twin keeps its fingerprint.
  const partOf = (output: string | undefined): string | undefined => output?.slice(twin.name.length);
  const parts = outputs.map(({ spec, identity, matches }) => ({
    ...identity,
    name: partOf(spec.name),
    yieldsTo: partOf(spec.yieldsTo),
    matches,
  }));
  const file = twin.file && shortPath(twin.file);
  return {
    name: twin.name,
    file,
    place: placeLabel(twin),
    ...settings,
    outputs: specs,
    fingerprint: fingerprints.ofTwin({ ...shared, outputs: new Map(parts.map((part) => [part.name, part])) }),
    formerFingerprint: () =>
      formerFingerprintOf({
        ...shared,
        outputs: new Map(outputs.map(({ spec, identity }) => [spec.name, identity])),
      }),
  };
}

/** The state is stored by name, so no two twins or parts may share one. */
function assertNamesDiffer(twins: readonly TwinDefinition[]): void {
  const owners = new Map<string, TwinDefinition>();
  for (const twin of twins) {
    const parts = layoutOf(twin).tables.filter(({ name }) => name !== twin.name);
    for (const { name } of [twin, ...parts]) {
      const other = owners.get(name);
      if (other) {
        within(twin, () => {
          const where = other.file ? `, in ${placeLabel(other)}` : '';
          const remedy =
            twin.base && other.base ? 'Let one extension extend the other.' : 'Rename one of them.';
          throw badMapping(name, `another twin or part has this name${where}`, remedy);
        });
      }
      owners.set(name, twin);
    }
  }
}
