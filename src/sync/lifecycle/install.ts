import { asTwinsyncError, reactionTo, TwinsyncError } from '../../common/errors.js';
import { migrate } from '../../state/migrations.js';
import { type OwnedTable, recordOwnedTables, registerTwins, retireOthers } from '../../state/registry.js';
import type { Request } from '../../state/twins.js';
import { statementsFor } from '../../target/ddl.js';
import { isEmpty } from '../../target/rows.js';
import { labelOf } from '../../target/sql.js';
import type { Queryable, Transaction } from '../../target/transaction.js';
import { describeTwin } from './describe.js';
import { type Pipeline, readSources } from '../../plan/pipeline.js';
import { isSameSource } from '../../plan/synced-with.js';
import { type Draft, draftPlan, type PlanInputs, tablesOf } from '../../plan/index.js';
import { isKeyless } from '../../plan/source-side.js';
import type { Finding, Group, Plan, TwinPlan } from '../../plan/types.js';

/** What a command is after. */
export interface Intent {
  /** With their groups; all when absent. */
  readonly twins?: readonly string[];
  /** For the twins named, not for the rest of their groups. */
  readonly request?: Request;
}

export const isNamed = ({ twins }: Intent, name: string): boolean => twins?.includes(name) ?? true;

export function chosenGroups({ groups }: Plan, intent: Intent): Group[] {
  return groups.filter(({ members }) => members.some((name) => isNamed(intent, name)));
}

export async function planInputs(pipeline: Pipeline, intent: Intent): Promise<PlanInputs> {
  const requestFor = (name: string): Request => (isNamed(intent, name) ? (intent.request ?? {}) : {});
  return { specs: pipeline.specs, sourced: await readSources(pipeline), tenant: pipeline.tenant, requestFor };
}

/** One error for several findings, which are then listed with their own remedies. */
export function errorFor(findings: readonly Finding[]): TwinsyncError {
  const told = ({ twin, error }: Finding): string =>
    /^SOURCE_(UNREACHABLE|LOGIN)/.test(error.code) || error.message.includes(`${twin}.`)
      ? error.message
      : `${twin}: ${error.message}`;
  const [first, ...more] = [...new Map(findings.map((finding) => [told(finding), finding])).values()];
  if (!first) throw new Error('There is no finding to report.');
  if (more.length === 0) return new TwinsyncError(first.error.code, told(first), first.error.remedy);
  const lines = [first, ...more].map((finding) => `- ${told(finding)} ${finding.error.remedy}`);
  return new TwinsyncError(
    first.error.code,
    `${lines.length} problems:\n${lines.join('\n')}`,
    'Correct them, and run again.',
  );
}

/** For twins that have never been synced: what only a look at the rows can tell. */
export async function findRowProblems(
  db: Queryable,
  draft: Draft,
  groups: readonly Group[],
): Promise<Finding[]> {
  const findings: Finding[] = [];
  const synced = new Set(draft.registry.twins.flatMap(({ name, syncedWith }) => (syncedWith ? [name] : [])));
  for (const twin of groups.flatMap((group) => group.twins)) {
    try {
      if (twin.keyIsDeclared && !synced.has(twin.name)) await twin.source.assertKeyIsUnique(twin.selection);
      for (const table of unownedKeyless(draft, twin)) {
        if (await isEmpty(db, table)) continue;
        throw new TwinsyncError(
          'TARGET_MISMATCH',
          `${labelOf(table)} has rows, and without a key they cannot be told from synced ones.`,
          'Give the twin a key, or a table of its own.',
        );
      }
    } catch (error) {
      findings.push({ twin: twin.name, error: asTwinsyncError(error) });
    }
  }
  return findings;
}

function unownedKeyless({ tables }: Draft, twin: TwinPlan): TwinPlan['outputs'][number]['layout']['table'][] {
  if (!isKeyless(twin.spec)) return [];
  return twin.outputs
    .map(({ layout }) => layout.table)
    .filter((table) => tables.existing(table) && !tables.ownership(table));
}

/** Throws the problems of new or edited twins. One that has befallen a synced twin only stops that twin's group. */
export async function assertCanStart(
  pipeline: Pipeline,
  draft: Draft,
  groups: readonly Group[],
): Promise<void> {
  const synced = new Map(draft.registry.twins.map(({ name, syncedWith }) => [name, syncedWith?.fingerprint]));
  const edited = new Set(
    pipeline.specs.flatMap(({ name, fingerprint }) => (synced.get(name) === fingerprint ? [] : [name])),
  );
  const fatal = [
    ...groups
      .flatMap((group) => group.findings)
      .filter(({ twin, error }) => edited.has(twin) && reactionTo(error) !== 'retry'),
    ...(await findRowProblems(pipeline.target, draft, groups)),
  ];
  if (fatal.length > 0) throw errorFor(fatal);
}

/** The first plan of a command that puts its mappings in force. It writes nothing unless they can start. */
export async function prepareToLead(pipeline: Pipeline, intent: Intent): Promise<Plan> {
  const inputs = await planInputs(pipeline, intent);
  const draft = await draftPlan(pipeline.target, inputs);
  await assertCanStart(pipeline, draft, chosenGroups(draft, intent));
  await migrate(pipeline.target);
  return install(pipeline, inputs, intent, () => true);
}

/** A later plan. It only touches groups whose mappings are these, or that `takesOver`. */
export async function replan(
  pipeline: Pipeline,
  intent: Intent,
  takesOver: (group: Group) => boolean,
): Promise<Plan> {
  return install(pipeline, await planInputs(pipeline, intent), intent, takesOver);
}

async function install(
  pipeline: Pipeline,
  inputs: PlanInputs,
  intent: Intent,
  takesOver: (group: Group) => boolean,
): Promise<Plan> {
  return pipeline.target.transaction(async (tx) => {
    await tx.lock('ddl');
    const draft = await draftPlan(tx, inputs);
    const currentMapping = new Map(draft.registry.twins.map((twin) => [twin.name, twin.currentMapping]));
    const groups = chosenGroups(draft, intent).filter(
      (group) =>
        group.findings.length === 0 &&
        (takesOver(group) ||
          group.twins.every((twin) => currentMapping.get(twin.name) === twin.currentMapping)),
    );
    const statements = statementsFor(tablesOf(groups), draft.features.schemas);
    for (const statement of statements) {
      pipeline.logger.debug({ statement }, 'changing the target');
      await tx.execute(statement);
    }
    await register(tx, pipeline, draft, groups);
    if (!intent.twins && groups.some(takesOver))
      await retireOthers(
        tx,
        pipeline.tenant.name,
        pipeline.specs.map(({ name }) => name),
      );
    const isComplete = groups.every(({ twins }) =>
      twins.every(({ outputs }) => outputs.every(({ id }) => id !== 0)),
    );
    return statements.length === 0 && isComplete ? draft : draftPlan(tx, inputs);
  });
}

async function register(
  tx: Transaction,
  { tenant }: Pipeline,
  draft: Draft,
  groups: readonly Group[],
): Promise<void> {
  const made = tablesOf(groups).flatMap(({ design, existing }) =>
    existing ? [] : [{ ...design, created: true }],
  );
  const taken = groups.flatMap(({ twins }) => twins).flatMap((twin) => unownedKeyless(draft, twin));
  const empty: OwnedTable[] = [];
  for (const table of taken) if (await isEmpty(tx, table)) empty.push({ ...table, created: false });
  await recordOwnedTables(tx, [...made, ...empty]);

  const madeLabels = new Set(made.map(labelOf));
  const bases = new Map(draft.registry.twins.map(({ name, syncedWith }) => [name, syncedWith]));
  const registrations = groups.flatMap((group) =>
    group.twins.map((twin) => {
      const was = bases.get(twin.name)?.source;
      const tables = twin.outputs.flatMap(({ layout, history, closure, references }) => [
        ...[layout.table, history ?? [], closure?.table ?? []].flat(),
        ...references.map(({ finder }) => finder.table),
      ]);
      return {
        name: twin.name,
        currentMapping: twin.currentMapping,
        outputs: twin.outputs.map(({ spec }) => spec.name),
        description: describeTwin(twin, group),
        rewrite:
          tables.some((table) => madeLabels.has(labelOf(table))) ||
          (was !== undefined && !isSameSource(was, twin.syncedWith.source)),
      };
    }),
  );
  await registerTwins(tx, tenant.name, registrations);
}
