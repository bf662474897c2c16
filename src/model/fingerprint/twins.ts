import type { TwinDefinition } from '../definitions.js';
import { secretSign } from '../hiding.js';
import { layoutOf } from '../layout.js';
import type { FieldPlan, Planner } from '../plans.js';
import type { FieldSpec } from '../spec.js';
import type { Table } from '../table.js';
import type { FingerprintOf } from './fingerprinter.js';

/** Fingerprints that leave out the names of twins, so that renaming a twin does not cause its rows to be read again. */
export interface TwinFingerprints {
  ofTwin(identity: unknown): string;
  ofKey(identity: unknown): string;
}

interface Output {
  readonly twin: TwinDefinition;
  readonly table: Table;
}

/** All that decides which rows a twin reads, and which database it writes. */
export function endsOf(twin: TwinDefinition): object {
  const { source, sourceDatabase, targetDatabase } = layoutOf(twin).settings;
  return {
    // A query that is read from a file has the line ends of the machine that checked it out.
    source: 'query' in source ? { query: source.query.replaceAll('\r\n', '\n') } : source,
    sourceDatabase,
    targetDatabase,
  };
}

/** Describes how a reference, and any reference nested in it, is matched. A field's `identity` leaves that out. */
export function matchesIn({ spec, items = [] }: { spec: FieldSpec; items?: readonly FieldPlan[] }): unknown {
  return spec.is === 'ref' ? [spec.matches, items.map(matchesIn)] : undefined;
}

export function twinFingerprints(planner: Planner, fingerprintOf: FingerprintOf): TwinFingerprints {
  const outputs = new Map<unknown, Output>(
    planner.registry.twins.flatMap((twin) =>
      layoutOf(twin).tables.map((table) => [table.name, { twin, table }]),
    ),
  );

  /** Resolves the planner's `{ twin, output }` objects. A user's object of that shape is frozen, and so is skipped. */
  function outputNamed(value: unknown): Output | undefined {
    if (typeof value !== 'object' || value === null || Object.isFrozen(value)) return undefined;
    return 'twin' in value && 'output' in value ? outputs.get(value.output) : undefined;
  }

  function describingParentsBy(describeParent: (parent: Output) => unknown): (identity: unknown) => string {
    const substitute = (value: object): unknown => {
      if ('name' in value && value.name === 'hash' && 'options' in value)
        return [value.options, secretSign()];
      const parent = 'parent' in value && outputNamed(value.parent);
      if (parent) return { ...value, parent: describeParent(parent) };
      // A bare `{ twin, output }` is a child table's link to its base table, and is described by the base's key.
      const base = outputNamed(value)?.table;
      if (!base) return value;
      return base.key
        .flatMap((name) => base.slots.get(name) ?? [])
        .map((slot) => planner.plan(slot))
        .map((plan) => [plan.identity, matchesIn(plan)]);
    };
    return (identity) => fingerprintOf(identity, substitute);
  }

  return {
    ofTwin: describingParentsBy(({ twin, table }) => [endsOf(twin), table.table]),
    // A key stores values of the parent's target table, so the parent's source does not count here.
    ofKey: describingParentsBy(({ table }) => table.table),
  };
}
