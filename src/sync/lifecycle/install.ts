import { Gate } from '../../common/gate.js';
import { withFindings } from '../../plan/groups.js';
import { type PlanInputs, tablesOf } from '../../plan/index.js';
import { lookalikeWarnings } from '../../plan/lookalikes.js';
import type { Pipeline } from '../../plan/pipeline.js';
import type { Finding, Group, Plan } from '../../plan/types.js';
import { migrate, STATE_FORMAT, stateVersion } from '../../state/migrations.js';
import { recordOwnedTable, recordProject, registerTwins, renameTwin } from '../../state/registry.js';
import { dropRewrittenColumn } from '../../state/rewrites.js';
import { requestResync } from '../../state/twins.js';
import type { Target } from '../../target/connection.js';
import { statementsFor } from '../../target/ddl.js';
import type { Transaction } from '../../target/transaction.js';
import { changeTables } from './change-tables.js';
import { describeTwin } from './describe.js';
import { assertCanStart, editedTwins } from './findings.js';
import { findRemoved, projectOf } from './projects.js';
import { chosenGroups, type Intent, planInputs, type Survey, survey, unownedKeyless } from './survey.js';

export interface Installing {
  readonly inputs: PlanInputs;
  readonly intent: Intent;
  /** Whether this process makes its mapping of a twin the current one, in the state that `installation` names. */
  readonly takesOver: (twin: string, installation: string) => boolean;
  /** True for a command's first plan. Nothing is written then unless its new and edited twins can start. */
  readonly isFirst: boolean;
}

/** Makes a plan, and readies the tables and the state for the twins that this process speaks for. */
export async function install(
  pipeline: Pipeline,
  { inputs, intent, takesOver, isFirst }: Installing,
): Promise<Plan> {
  let plan = await survey(pipeline, inputs, intent);
  if (isFirst) await assertCanStart(pipeline, plan, chosenGroups(plan, intent));
  const isLeading = pipeline.specs.some(({ name }) => takesOver(name, plan.installation));
  if (plan.registry.format !== STATE_FORMAT && !isLeading) return plan;

  const ownGroups = (of: Survey): Group[] => {
    const current = new Map(of.registry.twins.map(({ name, currentMapping }) => [name, currentMapping]));
    return chosenGroups(of, intent).map((group) => ({
      ...group,
      twins: group.twins.filter(
        (twin) => takesOver(twin.name, of.installation) || current.get(twin.name) === twin.currentMapping,
      ),
    }));
  };
  // Paused twins get no DDL, since the user may be migrating their tables.
  const unpaused = (of: Survey): Group[] => {
    const paused = new Set(of.registry.twins.flatMap(({ name, isPaused }) => (isPaused ? name : [])));
    return ownGroups(of).map((group) => ({
      ...group,
      twins: group.twins.filter(({ name }) => !paused.has(name)),
    }));
  };
  const needsDdl = (): boolean => statementsFor(tablesOf(unpaused(plan)), plan.features.schemas).length > 0;
  if (plan.registry.format !== STATE_FORMAT || needsDdl()) {
    await migrate(pipeline.target);
    plan = await alone(pipeline.target, () => withTables(pipeline, inputs, intent, unpaused));
  }

  const groups = ownGroups(plan);
  await pipeline.target.patiently((tx) => register(tx, pipeline, plan, groups, isLeading));
  const hasIds = groups.every(({ twins }) =>
    twins.every(({ outputs }) => outputs.every(({ id }) => id !== 0)),
  );
  return hasIds
    ? plan
    : stopping(
        await survey(pipeline, inputs, intent),
        plan.groups.flatMap(({ findings }) => findings),
      );
}

/**
 * For `verify --repair`, which writes but must not install new mappings: migrates an older state, unless the mappings
 * have been edited since it was synced.
 */
export async function upgrade(pipeline: Pipeline): Promise<void> {
  const format = await stateVersion(pipeline.target);
  if (format === 0 || format === STATE_FORMAT) return;
  const inputs = await planInputs(pipeline);
  const plan = await survey(pipeline, inputs, {});
  if (editedTwins(pipeline, plan).size === 0)
    await install(pipeline, { inputs, intent: {}, takesOver: () => true, isFirst: true });
}

const gates = new WeakMap<Target, Gate>();

/**
 * Runs `work` under the lock that keeps other processes from changing tables. Waiting for it takes a connection, so the
 * gate lets only one task of this process wait at a time.
 */
function alone<Result>(target: Target, work: () => Promise<Result>): Promise<Result> {
  const gate = gates.get(target) ?? new Gate(1);
  gates.set(target, gate);
  return gate.pass(() =>
    target.patiently(async (tx) => {
      await tx.lock('ddl');
      return work();
    }),
  );
}

async function withTables(
  pipeline: Pipeline,
  inputs: PlanInputs,
  intent: Intent,
  ownGroups: (plan: Survey) => Group[],
): Promise<Survey> {
  const before = await survey(pipeline, inputs, intent);
  // Once the table is made, nothing shows that another may have been meant.
  for (const { name } of ownGroups(before).flatMap(({ twins }) => twins))
    for (const { message, remedy } of lookalikeWarnings(before.tables, name))
      pipeline.logger.warn({ twin: name, remedy }, message);
  const failures = await changeTables(pipeline, ownGroups(before), before.features.schemas);
  return stopping(await survey(pipeline, inputs, intent), failures);
}

function stopping(plan: Survey, findings: readonly Finding[]): Survey {
  return findings.length === 0
    ? plan
    : { ...plan, groups: plan.groups.map((group) => withFindings(group, findings)) };
}

async function register(
  tx: Transaction,
  pipeline: Pipeline,
  plan: Survey,
  groups: readonly Group[],
  isLeading: boolean,
): Promise<void> {
  const { tenant, specs } = pipeline;
  const twins = groups.flatMap((group) => group.twins);
  const registered = new Map(plan.registry.twins.map((twin) => [twin.name, twin]));
  await tx.lock('registry');
  for (const [name, formerName] of isLeading ? plan.renames : []) {
    const twin = registered.get(name);
    if (twin) await renameTwin(tx, twin, formerName);
  }
  for (const { schema, name } of twins.flatMap((twin) => unownedKeyless(plan, twin)))
    await recordOwnedTable(tx, { schema, name, created: false });
  for (const { name, rewritten } of twins)
    for (const column of registered.get(name)?.rewritten ?? [])
      if (!rewritten.includes(column)) await dropRewrittenColumn(tx, column);
  await registerTwins(
    tx,
    tenant.name,
    groups.flatMap((group) =>
      group.twins.map((twin) => ({
        name: twin.name,
        currentMapping: twin.currentMapping,
        outputs: twin.outputs.map(({ spec }) => spec.name),
        description: describeTwin(twin, group),
      })),
    ),
  );
  if (isLeading)
    await recordProject(
      tx,
      tenant.name,
      projectOf(pipeline),
      specs.map(({ name }) => name),
      findRemoved(plan.registry, pipeline),
    );

  // Jobs call `decide` when the digest differs. Some reasons to restart, such as an emptied table, leave the digest
  // unchanged, so those twins get a resync request.
  const unnoticed = twins.filter(({ name, syncedWith }) => {
    const [known, decision] = [registered.get(name), plan.decisions.get(name)];
    const isAskedFor = decision && 'reason' in decision && decision.reason === 'resync';
    const mayGoUnseen =
      known?.syncedWith && (known.syncedWith.digest ?? syncedWith.digest) === syncedWith.digest;
    return mayGoUnseen && decision?.action !== 'continue' && !isAskedFor;
  });
  if (unnoticed.length > 0)
    await requestResync(
      tx,
      unnoticed.map(({ id }) => id),
    );
}
