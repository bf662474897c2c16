import { asTwinsyncError, TwinsyncError } from '../../common/errors.js';
import { required } from '../../common/required.js';
import { withFindings } from '../../plan/groups.js';
import { type Draft, draftPlan, type PlanInputs } from '../../plan/index.js';
import { type Pipeline, readSources } from '../../plan/pipeline.js';
import { isKeyless } from '../../plan/source-side.js';
import type { Finding, Group, Plan, TwinPlan } from '../../plan/types.js';
import type { Allowance } from '../../state/heartbeats.js';
import { findEmptied } from '../../state/key-map.js';
import { readRegistry } from '../../state/registry.js';
import { millis } from '../../state/twins.js';
import type { TargetTable } from '../../target/catalog.js';
import { replacedKeys, sameNames, type TableChange } from '../../target/ddl.js';
import { isLockConflict, isOutOfLocks } from '../../target/errors.js';
import { isEmpty } from '../../target/rows.js';
import { labelOf } from '../../target/sql.js';
import type { Queryable, Transaction } from '../../target/transaction.js';
import { type Circumstances, decide, type Decision } from './decide.js';
import { findRenames } from './projects.js';

/** What the user has asked a command to do. */
export interface Intent {
  /** The twins to run, each with its whole group. When absent, all twins run. */
  readonly twins?: readonly string[];
  /** For the twins named, not for the rest of their groups. */
  readonly resync?: boolean;
  readonly allow?: readonly Allowance[];
}

export const isNamed = ({ twins }: Intent, name: string): boolean => twins?.includes(name) ?? true;

export function chosenGroups({ groups }: Plan, intent: Intent): Group[] {
  return groups.filter(({ members }) => members.some((name) => isNamed(intent, name)));
}

/** A plan, and what each twin that can run must do first. */
export interface Survey extends Draft {
  readonly decisions: ReadonlyMap<string, Decision>;
  /** By present name, the names under which twins are still stored. */
  readonly renames: ReadonlyMap<string, string>;
}

export async function planInputs(pipeline: Pipeline, read = readSources): Promise<PlanInputs> {
  const [clock] = await pipeline.target.query<{ now: number }>(`SELECT ${millis('now()')} AS now`);
  const { specs, tenant } = pipeline;
  return { specs, tenant, sourced: await read(pipeline), seenAt: required(clock, 'the time').now };
}

/** What `decide` needs to know of a twin's plan. `changes` is the DDL that is yet to run. */
export function circumstancesOf(twin: TwinPlan, changes: readonly TableChange[] = []): Circumstances {
  const replaced = changes.flatMap(replacedKeys);
  return {
    twin: twin.name,
    formerFingerprint: twin.spec.formerFingerprint,
    shapeOf(table) {
      const { layout, references = [] } = twin.outputs.find(({ label }) => label === table) ?? {};
      if (!layout) return undefined;
      const referring = references.map(({ at }) => at.map((place) => layout.columns[place]?.name ?? ''));
      const keys = layout.table.foreignKeys.filter(
        (key) => !replaced.includes(key) && referring.some((columns) => sameNames(columns, key.columns)),
      );
      return {
        columns: layout.table.columns.map(({ name }) => name),
        parents: keys.map(({ parent }) => labelOf(parent)),
      };
    },
  };
}

/** Checks the mappings against both databases and the state, and calls `decide` for each twin. Writes nothing. */
export function survey(pipeline: Pipeline, inputs: PlanInputs, intent: Intent): Promise<Survey> {
  return pipeline.target.transaction(async (tx) => {
    const { registry, renames } = findRenames(await readRegistry(tx, pipeline.tenant.name), pipeline, inputs);
    const draft = await draftPlan(tx, inputs, registry);
    const emptied = await emptiedTables(tx, draft, intent);
    const registered = new Map(registry.twins.map((twin) => [twin.name, twin]));
    const decisions = new Map<string, Decision>();
    const groups: Group[] = [];
    for (const group of draft.groups) {
      const findings: Finding[] = [];
      for (const twin of group.twins) {
        const known = registered.get(twin.name);
        const asked = isNamed(intent, twin.name) ? intent : {};
        const decision = decide(known?.syncedWith ?? null, twin.syncedWith, {
          ...circumstancesOf(twin, group.tables.get(twin.name)),
          emptied: twin.tables.map(labelOf).find((table) => emptied.has(table)),
          resync: known?.resync === true || asked.resync,
          acceptsNewSource: known?.acceptsNewSource === true || asked.allow?.includes('newSource'),
        });
        decisions.set(twin.name, decision);
        const error = decision.action === 'stop' ? decision.error : await strangersInKeyless(tx, draft, twin);
        if (error) findings.push({ twin: twin.name, error });
      }
      groups.push(withFindings(group, findings));
    }
    return { ...draft, groups, decisions, renames };
  }, 'READ ONLY');
}

/** Few enough that their locks fit Postgres's default table. */
const TABLES_AT_ONCE = 50;

/** Finds tables emptied by a DELETE, which the catalog does not show. Locked tables are left for the next survey. */
async function emptiedTables(tx: Transaction, draft: Draft, intent: Intent): Promise<Set<string>> {
  const resting = new Set(
    draft.registry.twins.flatMap(({ name, scan, resync, isPaused }) =>
      scan || resync || isPaused ? [] : name,
    ),
  );
  const outputs = chosenGroups(draft, intent)
    .flatMap(({ twins }) => twins.flatMap((twin) => (resting.has(twin.name) ? twin.outputs : [])))
    .filter(
      ({ id, layout }) => id !== 0 && layout.ownsRows && layout.table.version && !layout.table.mayHideRows,
    )
    .map(({ id, layout: { table } }) => ({ id, table }));
  const emptied = new Set<string>();
  const look = async (some: typeof outputs): Promise<void> => {
    try {
      const ids = await tx.rehearse(async () => {
        await tx.execute(`SET LOCAL lock_timeout = '100ms'`);
        return findEmptied(tx, some);
      });
      for (const { id, table } of some) if (ids.includes(id)) emptied.add(labelOf(table));
    } catch (error) {
      const isOneTablesFault = isLockConflict(error) || asTwinsyncError(error).code === 'TARGET_DENIED';
      if (!isOneTablesFault && !isOutOfLocks(error)) throw error;
      if (some.length === 1) return;
      await look(some.slice(0, some.length >> 1));
      await look(some.slice(some.length >> 1));
    }
  };
  for (let at = 0; at < outputs.length; at += TABLES_AT_ONCE)
    await look(outputs.slice(at, at + TABLES_AT_ONCE));
  return emptied;
}

/** The tables of a twin with no key that are not known to be twinsync's. */
export function unownedKeyless({ tables }: Draft, twin: TwinPlan): TargetTable[] {
  if (!isKeyless(twin.spec)) return [];
  return twin.outputs
    .map(({ layout }) => layout.table)
    .filter((table) => tables.existing(table) && !tables.ownership(table));
}

async function strangersInKeyless(
  db: Queryable,
  draft: Draft,
  twin: TwinPlan,
): Promise<TwinsyncError | undefined> {
  for (const table of unownedKeyless(draft, twin)) {
    if (await isEmpty(db, table)) continue;
    return new TwinsyncError(
      'TARGET_MISMATCH',
      `${labelOf(table)} has rows, and without a key they cannot be told from synced ones.`,
      'Give the twin a key, or a table of its own. If all the rows came from the source, empty the table.',
    );
  }
  return undefined;
}
