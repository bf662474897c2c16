import { TwinsyncError } from '../common/errors.js';
import { groupBy } from '../common/group-by.js';
import type { TwinSpec } from '../model/spec.js';
import type { Registry } from '../state/registry.js';
import {
  readTargetCatalog,
  readTargetFeatures,
  type TargetFeatures,
  type TargetForeignKey,
} from '../target/catalog.js';
import { sameNames, type TableChange, type TableDesign } from '../target/ddl.js';
import { labelOf, quoteTable } from '../target/sql.js';
import type { Queryable } from '../target/transaction.js';
import { Designer } from './design.js';
import { keyColumnsOf } from './fields.js';
import { groupTwins, withFindings } from './groups.js';
import { hasPlainIndex } from './key-index.js';
import { assertSharable, relateOutputs } from './relations.js';
import { noting, type SourceOutcome } from './source-side.js';
import { Tables, type Use } from './tables.js';
import { planTwin } from './twin.js';
import type { Group, OutputPlan, Plan, TwinPlan } from './types.js';

export interface PlanInputs {
  readonly specs: readonly TwinSpec[];
  readonly sourced: ReadonlyMap<string, SourceOutcome>;
  readonly tenant: { readonly name: string; readonly targetSchema?: string };
  /** When the sources began to be read, in milliseconds on the target's clock. */
  readonly seenAt: number;
}

/** A plan, with what it was made from. */
export interface Draft extends Plan {
  readonly registry: Registry;
  readonly features: TargetFeatures;
  readonly tables: Tables;
}

/** Compares the twins with the target's catalog, and plans those that fit. Writes nothing. */
export async function draftPlan(db: Queryable, inputs: PlanInputs, registry: Registry): Promise<Draft> {
  const { specs, sourced, tenant, seenAt } = inputs;
  const features = await readTargetFeatures(db);
  const writers = groupBy(
    specs.flatMap((spec) => spec.outputs),
    ({ table }) => table.name,
  );
  const catalog = await readTargetCatalog(db, undefined, (table) =>
    (writers.get(table.name) ?? []).some((output) => !hasPlainIndex(table, keyColumnsOf(output))),
  );
  const tables = new Tables(catalog, registry.tables, tenant.targetSchema);
  for (const spec of specs) {
    const outcome = sourced.get(spec.name);
    tables.add(spec, Array.isArray(outcome) ? undefined : outcome?.locate);
  }
  const designer = new Designer(tables, features.postgisSchema);
  const outputs = new Map<string, OutputPlan>();
  const registered = new Map(registry.twins.map((twin) => [twin.name, twin]));
  const bySource = new Set(
    [...sourced.values()].flatMap((outcome) => (Array.isArray(outcome) ? [] : outcome.keyOrders)),
  );
  const keyOrders = new Map([...bySource].flatMap((orders) => [...orders]));
  const { installation } = registry;
  const context = {
    designer,
    outputs,
    sourced,
    keyOrders,
    registered,
    installation,
    seenAt,
    isUnicode: features.isUnicode,
  };

  const errors = new Map<string, TwinsyncError[]>();
  const twins = new Map<string, TwinPlan>();
  const changes = new Map<string, TableChange[]>();
  for (const { name } of specs) {
    const outcome = sourced.get(name) ?? [];
    const own = Array.isArray(outcome) ? [...outcome] : [];
    errors.set(name, own);
    const twin = Array.isArray(outcome) ? undefined : planTwin(context, outcome, own);
    if (!twin) continue;
    twins.set(name, twin);
    for (const output of twin.outputs) outputs.set(output.spec.name, output);
    noting(own, () => twin.outputs.forEach((output) => assertSharable(output, designer)));
    changes.set(
      name,
      noting(own, () => tables.usesOf(name).flatMap((use) => changesFor(use, designer, features))) ?? [],
    );
  }
  const idOf = ({ twin, output }: Use): number => registered.get(twin.name)?.outputs[output?.name ?? ''] ?? 0;
  relateOutputs([...outputs.values()], designer, idOf);

  const places = new Map(specs.map(({ name, place }) => [name, place]));
  const groups = groupTwins(tables).map(({ members, parents }): Group => {
    const planned = members.flatMap((name) => twins.get(name) ?? []);
    markCycles(planned);
    const group = {
      name: members.toSorted()[0] ?? '',
      members,
      parents,
      twins: planned,
      findings: members.flatMap((twin) =>
        distinct(errors.get(twin) ?? []).map((error) => ({ twin, error, place: places.get(twin) })),
      ),
      tables: new Map(members.map((name) => [name, changes.get(name) ?? []])),
    };
    return withFindings(group, []);
  });
  const ids = new Map(registry.twins.map(({ name, id }) => [name, id]));
  return { groups, ids, installation, registry, features, tables };
}

/** The tables of the twins that can run. Each comes once, though several twins may share it. */
export function tablesOf(groups: readonly Group[]): TableChange[] {
  const changes = groups.flatMap(({ twins, tables }) => twins.flatMap(({ name }) => tables.get(name) ?? []));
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
  return designs.map((design) => {
    const existing = tables.existing(design);
    if (!existing) assertCreatable(design, features);
    return {
      design,
      existing,
      newKeys: design.foreignKeys.filter((key) => isToBeAdded(key, design, tables)),
    };
  });
}

/** A foreign key that the user has dropped stays dropped. One that went with its parent's table comes back with it. */
function isToBeAdded(key: TargetForeignKey, design: TableDesign, tables: Tables): boolean {
  const existing = tables.existing(design);
  const onColumns = existing?.foreignKeys.filter(({ columns }) => sameNames(columns, key.columns)) ?? [];
  if (onColumns.some(({ parent }) => quoteTable(parent) === quoteTable(key.parent))) return false;
  const hasColumns = key.columns.every((name) => existing?.columns.some((column) => column.name === name));
  const leadsElsewhere = onColumns.some(({ deferrable }) => deferrable);
  return (
    !hasColumns ||
    leadsElsewhere ||
    !tables.existing(key.parent) ||
    tables.ownership(design)?.lacksForeignKeys === true
  );
}

function assertCreatable(table: Use['table'], features: TargetFeatures): void {
  if (Buffer.byteLength(table.schema) > 63) {
    throw new TwinsyncError(
      'NAME_TOO_LONG',
      `The schema name ${table.schema} is over 63 bytes.`,
      'Shorten it.',
    );
  }
  if (features.takenNames.some(({ schema, name }) => name === table.name && schema === table.schema)) {
    throw new TwinsyncError(
      'TARGET_MISMATCH',
      `${labelOf(table)} cannot be created, because a type, an index or a sequence has that name.`,
      'Give the twin another target.',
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
  const outputs = twins.flatMap((twin) => twin.outputs);
  const unwritten = new Set<string | undefined>(outputs.map(({ spec }) => spec.name));
  for (const output of outputs) {
    for (const reference of output.references) reference.cyclic = unwritten.has(reference.parent);
    unwritten.delete(output.spec.name);
  }
}
