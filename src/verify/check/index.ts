import {
  asTwinsyncError,
  type ErrorCode,
  type Problem,
  reactionTo,
  TwinsyncError,
} from '../../common/errors.js';
import { type Advice, adviceOn } from '../../source/feeds/advice.js';
import type { FeedKind, SourceServer, Warning } from '../../source/types.js';
import { readRecords } from '../../state/status.js';
import { rewriteWarning } from '../../state/rewrites.js';
import { statementsFor } from '../../target/ddl.js';
import { readTargetRights } from '../../target/rights.js';
import { labelOf, quoteName } from '../../target/sql.js';
import type { Pipeline } from '../../plan/pipeline.js';
import { Designer } from '../../plan/design.js';
import { describeFinding } from '../../plan/findings.js';
import { misfits } from '../../plan/fit.js';
import { type Draft, tablesOf } from '../../plan/index.js';
import {
  matchToSource,
  isKeyless,
  noting,
  type SourcedTwin,
  type SourceOutcome,
} from '../../plan/source-side.js';
import { findRepeatedKeys } from '../../sync/lifecycle/findings.js';
import { planInputs, type Survey, survey } from '../../sync/lifecycle/survey.js';
import type { Oversight } from '../subject.js';
import { adoptionWarnings } from './adoptions.js';
import { restartWarning } from '../../sync/lifecycle/describe.js';
import { costOf, type SourceCost } from './costs.js';
import { lossesOf } from './losses.js';
import { unmappedWarnings } from './unmapped.js';

export interface CheckFinding extends Warning {
  /** An error keeps a sync from running. A warning does not. */
  readonly severity: 'error' | 'warning';
  /** Empty where no tenants are configured. */
  readonly tenant: string;
  /** The twin that the finding is about. Null if it is about a database or the mappings as a whole. */
  readonly twin: string | null;
  /** The error's code. Warnings have none. */
  readonly code?: ErrorCode;
}

export interface CheckedTwin {
  readonly tenant: string;
  readonly twin: string;
  readonly source: string;
  readonly feed: FeedKind;
  readonly feedReason: string;
  readonly guarantee: string;
  /** T-SQL that would enable a better feed, or this one's full guarantee. */
  readonly upgrade: readonly string[];
  /** For each feature that `upgrade` turns on: its side effects, its editions, and how to turn it off. */
  readonly advice: readonly Advice[];
  readonly cost: SourceCost;
}

export interface CheckedSource extends SourceServer {
  readonly tenant: string;
  readonly source: string;
}

export interface PipelineCheck {
  readonly findings: CheckFinding[];
  readonly sources: CheckedSource[];
  readonly twins: CheckedTwin[];
  readonly statements: string[];
  readonly newTables: string[];
}

export function errorFinding(
  tenant: string,
  twin: string | null,
  { code, message, remedy }: Problem,
): CheckFinding {
  return { severity: 'error', tenant, twin, code, message, remedy };
}

/** Compares a pipeline's twins with both databases. If one is down, the other is still checked. Writes nothing. */
export async function checkPipeline(
  pipeline: Pipeline,
  queueIsInTarget: boolean,
  oversight: Oversight,
): Promise<PipelineCheck> {
  const { specs, tenant } = pipeline;
  const findings: CheckFinding[] = [];
  const places = new Map(specs.map(({ name, place }) => [name, place]));
  const fail = (twin: string | null, thrown: unknown): void => {
    const error = asTwinsyncError(thrown);
    const place = twin !== null && reactionTo(error) === 'fix' ? places.get(twin) : undefined;
    const message = twin !== null && place ? describeFinding({ twin, error, place }) : error.message;
    findings.push(errorFinding(tenant.name, twin, { ...error.toJSON(), message }));
  };
  const warn = (twin: string, warnings: readonly Warning[]): void => {
    for (const { message, remedy } of warnings)
      findings.push({ severity: 'warning', tenant: tenant.name, twin, message, remedy });
  };

  const sources: CheckedSource[] = [];
  const sourced = await readEverySource(pipeline, sources, (error) => fail(null, error));
  for (const [name, outcome] of sourced)
    for (const error of Array.isArray(outcome) ? outcome : bindingErrors(outcome)) fail(name, error);
  let draft: Survey | undefined;
  try {
    draft = await survey(pipeline, await planInputs(pipeline, () => Promise.resolve(sourced)), {});
    for (const error of await deniedRights(pipeline, draft, queueIsInTarget)) fail(null, error);
    for (const { twin, error } of draft.groups.flatMap((group) => group.findings)) fail(twin, error);
    for (const { twin, error } of misfitsWithoutSource(draft)) fail(twin, error);
    for (const { twin, error } of await findRepeatedKeys(draft, draft.groups)) fail(twin, error);
    for (const [twin, warning] of await adoptionWarnings(pipeline, draft, oversight)) warn(twin, [warning]);
    for (const [twin, decision] of draft.decisions) warn(twin, restartWarning(decision));
  } catch (error) {
    fail(null, error);
  }

  const planned = new Map(draft?.groups.flatMap((group) => group.twins).map((twin) => [twin.name, twin]));
  const readable = specs
    .flatMap(({ name }) => [sourced.get(name) ?? []].flat())
    .filter((one): one is SourcedTwin => 'feed' in one);
  for (const twin of readable) {
    warn(twin.spec.name, planned.get(twin.spec.name)?.warnings ?? twin.feed.warnings);
    warn(twin.spec.name, lossWarnings(twin, draft));
    warn(twin.spec.name, draft ? unmappedWarnings(draft, twin.spec.name) : []);
    warn(twin.spec.name, planned.get(twin.spec.name)?.rewritten.map(rewriteWarning) ?? []);
  }
  const records = new Map(
    (draft ? await readRecords(pipeline.target, tenant.name) : []).map((one) => [one.name, one]),
  );
  const twins = readable.map(({ spec, selection, feed }) => ({
    tenant: tenant.name,
    twin: spec.name,
    source: selection.relation.label,
    feed: feed.kind,
    feedReason: feed.reason,
    guarantee: feed.guarantee,
    upgrade: feed.upgrade,
    advice: adviceOn(feed.upgrade),
    cost: costOf(feed, records.get(spec.name)),
  }));
  const changes = tablesOf(draft?.groups ?? []);
  return {
    findings,
    sources,
    twins,
    statements: statementsFor(changes, draft?.features.schemas ?? []),
    newTables: changes.flatMap(({ design, existing }) => (existing ? [] : labelOf(design))),
  };
}

/** The result leaves out the twins of a source that fails. Each source that answers is added to `reached`. */
async function readEverySource(
  { specs, sources, tenant }: Pipeline,
  reached: CheckedSource[],
  fail: (error: unknown) => void,
): Promise<Map<string, SourceOutcome>> {
  const names = new Set(specs.length > 0 ? specs.map((spec) => spec.sourceDatabase) : sources.keys());
  const outcomes = [...names].map(async (name) => {
    try {
      const source = sources.get(name);
      if (source) reached.push({ tenant: tenant.name, source: source.label, ...(await source.server()) });
      if (source)
        return [
          ...(await matchToSource(
            source,
            specs.filter((spec) => spec.sourceDatabase === name),
          )),
        ];
      const message = `A twin reads from the source database "${name}", which the settings do not have.`;
      fail(new TwinsyncError('SETTINGS_INVALID', message, 'Sources are named in twinsync.config.ts.'));
    } catch (error) {
      fail(error);
    }
    return [];
  });
  return new Map((await Promise.all(outcomes)).flat());
}

/** Fields that do not suit their source columns, which is known without the target. */
function bindingErrors({ spec, locate }: SourcedTwin): TwinsyncError[] {
  const errors: TwinsyncError[] = [];
  for (const field of spec.outputs.flatMap(({ fields }) => fields))
    if (field.is !== 'stamp') noting(errors, () => field.bind(locate, () => undefined));
  return errors;
}

/** A twin that does not fit its source is not planned, but its target tables can still be checked. */
function misfitsWithoutSource({ tables, features }: Draft): { twin: string; error: TwinsyncError }[] {
  const designer = new Designer(tables, features.postgisSchema);
  return tables.uses
    .filter(({ locate }) => !locate)
    .flatMap((use) => {
      const errors: TwinsyncError[] = [];
      errors.push(...(noting(errors, () => misfits(use, designer)) ?? []));
      return errors.map((error) => ({ twin: use.twin.name, error }));
    });
}

async function deniedRights(
  { target, specs }: Pipeline,
  { features, tables }: Draft,
  queueIsInTarget: boolean,
): Promise<TwinsyncError[]> {
  const rights = await readTargetRights(target);
  const denied = (message: string, grant: string): TwinsyncError =>
    new TwinsyncError('TARGET_DENIED', message, `Have this run: GRANT ${grant} TO <the user of TARGET_URL>;`);
  const errors = ['twinsync', ...(queueIsInTarget ? ['twinsync_queue'] : [])].flatMap((schema) => {
    const exists = features.schemas.includes(schema);
    if (exists && !features.writableSchemas.includes(schema))
      return denied(
        `The target user may not create tables in the schema ${schema}.`,
        `ALL ON SCHEMA ${schema}`,
      );
    // BullMQ runs CREATE SCHEMA IF NOT EXISTS at every start, which needs that right even if the schema exists.
    if (features.mayCreateSchemas || (exists && schema === 'twinsync')) return [];
    const why = exists ? ', which the queue asks for although it exists' : '';
    return denied(
      `The target user may not create the schema ${schema}${why}.`,
      'CREATE ON DATABASE <the target>',
    );
  });
  for (const schema of rights.closedSchemas.filter((name) =>
    tables.uses.some(({ table }) => table.schema === name),
  ))
    errors.push(
      denied(`The target user may not use the schema ${schema}.`, `USAGE ON SCHEMA ${quoteName(schema)}`),
    );
  if (!rights.mayUseTemporaryTables && specs.some(isKeyless))
    errors.push(
      denied(
        'A twin with no key needs temporary tables in the target.',
        'TEMPORARY ON DATABASE <the target>',
      ),
    );
  if (rights.isReadOnly) {
    const remedy = 'Point TARGET_URL at the primary server, with a user who may write.';
    errors.push(new TwinsyncError('TARGET_DENIED', `PostgreSQL at ${target.label} is read-only.`, remedy));
  }
  return errors;
}

function lossWarnings({ spec, locate }: SourcedTwin, draft: Draft | undefined): Warning[] {
  return spec.outputs.flatMap((output) => {
    const name = draft?.tables.place(output.table);
    // Only the application's tables can be too narrow, since twinsync widens its own.
    const table = name && !draft?.tables.isOurs(name) ? draft?.tables.existing(name) : undefined;
    return output.fields.flatMap((field) => {
      if (field.is !== 'value') return [];
      const column = table?.columns.find((one) => one.name === field.column);
      const label = `${output.name}.${field.name}${table ? ` into ${labelOf(table)}` : ''}`;
      // A field that cannot be bound has been reported as an error.
      return noting([], () => lossesOf(label, field, locate, column)) ?? [];
    });
  });
}
