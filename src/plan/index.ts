import { TwinsyncError } from '../common/errors.js';
import type { TwinSpec } from '../model/spec.js';
import { readRegistry, type Registry } from '../state/registry.js';
import type { Request } from '../state/twins.js';
import { readTargetCatalog, readTargetFeatures, type TargetFeatures } from '../target/catalog.js';
import type { TableChange } from '../target/ddl.js';
import { labelOf, quoteTable } from '../target/sql.js';
import type { Queryable } from '../target/transaction.js';
import { Designer } from './design.js';
import { groupTwins } from './groups.js';
import { assertSharable, relateOutputs } from './relations.js';
import { noting, type SourceOutcome } from './source-side.js';
import { Tables, type Use } from './tables.js';
import { hashOf, planTwin } from './twin.js';
import type { Group, OutputPlan, Plan, TwinPlan } from './types.js';

export interface PlanInputs {
  readonly specs: readonly TwinSpec[];
  readonly sourced: ReadonlyMap<string, SourceOutcome>;
  readonly tenant: { readonly name: string; readonly targetSchema?: string };
  /** What the user accepts, by twin. */
  readonly requestFor: (twin: string) => Request;
}

/** A plan, with what it was made from. */
export interface Draft extends Plan {
  readonly registry: Registry;
  readonly features: TargetFeatures;
  readonly tables: Tables;
}

/** Holds twins against the target's catalog and the state. Writes nothing. */
export async function draftPlan(
  db: Queryable,
  { specs, sourced, tenant, requestFor }: PlanInputs,
): Promise<Draft> {
  const registry = await readRegistry(db, tenant.name);
  const features = await readTargetFeatures(db);
  const tables = new Tables(await readTargetCatalog(db), registry.tables, tenant.targetSchema);
  for (const spec of specs) {
    const outcome = sourced.get(spec.name);
    tables.add(spec, Array.isArray(outcome) ? undefined : outcome?.locate);
  }
  const designer = new Designer(tables, features.postgisSchema);
  const outputs = new Map<string, OutputPlan>();
  const mappingsHash = hashOf(
    specs.map((s) => JSON.stringify([s.name, s.fingerprint, s.feed, s.onBadRow])).sort(),
  );
  const known = new Map(registry.twins.map((twin) => [twin.name, twin]));
  const errors = new Map<string, TwinsyncError[]>();
  const twins = new Map<string, TwinPlan>();
  const changes = new Map<string, TableChange[]>();
  for (const { name } of specs) {
    const outcome = sourced.get(name) ?? [];
    const own = Array.isArray(outcome) ? [...outcome] : [];
    errors.set(name, own);
    if (Array.isArray(outcome)) continue;
    const twin = planTwin(
      { designer, outputs, mappingsHash, request: requestFor(name) },
      outcome,
      known.get(name),
      own,
    );
    if (!twin) continue;
    twins.set(name, twin);
    for (const output of twin.outputs) outputs.set(output.spec.name, output);
    const uses = tables.uses.filter((use) => use.twin.name === name);
    changes.set(name, noting(own, () => uses.flatMap((use) => changesFor(use, designer, features))) ?? []);
  }
  relateOutputs([...outputs.values()], tables.catalog);
  for (const twin of twins.values())
    noting(errors.get(twin.name) ?? [], () => twin.outputs.forEach(assertSharable));

  const groups = groupTwins(tables).map(({ members, parents }): Group => {
    const planned = members.flatMap((name) => twins.get(name) ?? []);
    markCycles(planned);
    return {
      name: members.toSorted()[0] ?? '',
      members,
      parents,
      twins: planned,
      findings: members.flatMap((twin) => distinct(errors.get(twin) ?? []).map((error) => ({ twin, error }))),
      tables: members.flatMap((name) => changes.get(name) ?? []),
    };
  });
  const ids = new Map(registry.twins.map(({ name, id }) => [name, id]));
  return { groups, ids, registry, features, tables };
}

/** Each table once, though several groups may share a lookup's. */
export function tablesOf(groups: readonly Group[]): TableChange[] {
  const changes = groups.flatMap((group) => group.tables);
  return [...new Map(changes.map((change) => [quoteTable(change.design), change])).values()];
}

function distinct(errors: readonly TwinsyncError[]): TwinsyncError[] {
  return [...new Map(errors.map((error) => [error.message, error])).values()];
}

function changesFor(use: Use, designer: Designer, features: TargetFeatures): TableChange[] {
  const { tables } = designer;
  const designs = [
    ...(tables.isOurs(use.table) ? [designer.design(use.table)] : []),
    ...(use.output?.companions ?? []).map((companion) => designer.companion(use, companion)),
  ].filter((design) => tables.isOurs(design));
  const changes = designs.map((design) => ({ design, existing: tables.existing(design) }));
  for (const { design, existing } of changes) if (!existing) assertCreatable(design, features);
  return changes;
}

function assertCreatable(table: Use['table'], features: TargetFeatures): void {
  if (Buffer.byteLength(table.schema) > 63) {
    throw new TwinsyncError(
      'NAME_TOO_LONG',
      `The schema name ${table.schema} is over 63 bytes.`,
      'Shorten it.',
    );
  }
  const exists = features.schemas.includes(table.schema);
  if (exists ? features.writableSchemas.includes(table.schema) : features.mayCreateSchemas) return;
  throw new TwinsyncError(
    'TARGET_DENIED',
    `${labelOf(table)} does not exist, and the target user may not create it.`,
    `Create it, or GRANT CREATE ON ${exists ? `SCHEMA ${table.schema}` : 'DATABASE <the target>'} TO <the user of TARGET_URL>;`,
  );
}

function markCycles(twins: readonly TwinPlan[]): void {
  const written = new Set<string>();
  for (const output of twins.flatMap(({ outputs }) => outputs)) {
    for (const reference of output.references)
      reference.cyclic = reference.parent !== undefined && !written.has(reference.parent);
    written.add(output.spec.name);
  }
}
