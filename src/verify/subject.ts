import type { Gate } from '../common/gate.js';
import type { TableName } from '../common/values.js';
import type { SourceSession } from '../source/types.js';
import { stateVersion } from '../state/migrations.js';
import { partOf } from '../state/synced-with.js';
import { readSyncedWith } from '../state/twins.js';
import { decide } from '../sync/lifecycle/decide.js';
import { circumstancesOf } from '../sync/lifecycle/survey.js';
import type { TargetTable } from '../target/catalog.js';
import { labelOf } from '../target/sql.js';
import type { Transaction } from '../target/transaction.js';
import type { Pipeline } from '../plan/pipeline.js';
import type { OutputPlan, Plan, TwinPlan } from '../plan/types.js';

/** What all the comparisons of one command share. */
export interface Oversight {
  readonly signal: AbortSignal | undefined;
  /** Bounds the transactions that are open at once. */
  readonly gate: Gate;
  /** Told how far a pass over a twin's source rows has got. */
  readonly onPass?: (subject: Subject, rowsRead: number | 'over') => void;
}

/** What the comparisons of one pipeline share. */
export interface Inspection extends Oversight {
  readonly pipeline: Pipeline;
  /** A planned table as it is now; undefined while it is yet to be made. */
  readonly stored: (table: TargetTable) => TargetTable | undefined;
  /** Whether twinsync makes the table, or has made it. */
  readonly isOurs: (table: TableName) => boolean;
}

/** A twin that is being compared. */
export interface Subject extends Inspection {
  readonly twin: TwinPlan;
  /** The outputs whose entries in the key map are still valid under this mapping. */
  readonly recorded: readonly OutputPlan[];
  /** The state's format. It may be an old one, since read-only commands do not migrate. */
  readonly format: number;
}

export function inspect(pipeline: Pipeline, plan: Plan, oversight: Oversight): Inspection {
  const ours = new Map(
    plan.groups
      .flatMap(({ tables }) => [...tables.values()].flat())
      .map(({ design, existing }) => [labelOf(design), existing]),
  );
  const isOurs = (table: TableName): boolean => ours.has(labelOf(table));
  return {
    ...oversight,
    pipeline,
    isOurs,
    stored: (table) => (isOurs(table) ? ours.get(labelOf(table)) : table),
  };
}

export async function subjectOf(inspection: Inspection, twin: TwinPlan): Promise<Subject> {
  const { target } = inspection.pipeline;
  const was = twin.id === 0 ? null : await readSyncedWith(target, twin.id);
  const decision = decide(was, twin.syncedWith, {
    ...circumstancesOf(twin),
    resync: true,
    acceptsNewSource: true,
  });
  const recorded = twin.outputs.filter(({ id, spec, layout }) => {
    if (id === 0 || !('outputs' in decision) || decision.sourceKeysAreVoid) return false;
    const change = decision.outputs[partOf(twin.name, spec.name)];
    return (
      change?.is === 'same' ||
      (change?.is === 'rekeyed' && change.formerKey.join() === layout.key.map(({ name }) => name).join())
    );
  });
  return { ...inspection, twin, recorded, format: await stateVersion(target) };
}

/** Runs `work` in a READ ONLY transaction, so that Postgres itself prevents any write. */
export function readingTarget<Result>(
  { gate, pipeline, signal }: Inspection,
  work: (tx: Transaction) => Promise<Result>,
): Promise<Result> {
  return gate.pass(() => {
    signal?.throwIfAborted();
    return pipeline.target.transaction(work, 'READ ONLY');
  });
}

/** Takes the target's connection before the source's, in the same order as jobs, so that they cannot deadlock. */
export function readingBoth<Result>(
  subject: Subject,
  work: (tx: Transaction, session: SourceSession) => Promise<Result>,
): Promise<Result> {
  return readingTarget(subject, (tx) =>
    subject.twin.source.withSession((session) => work(tx, session), subject.twin.selection),
  );
}

/** Works through items, `width` at a time. After a failure it starts no more, and throws once the running ones end. */
export async function inParallel<Item>(
  items: readonly Item[],
  width: number,
  work: (item: Item) => Promise<void>,
): Promise<void> {
  const left = items.values();
  const failures: unknown[] = [];
  const worker = async (): Promise<void> => {
    for (const item of left) {
      if (failures.length > 0) return;
      await work(item).catch((error: unknown) => failures.push(error));
    }
  };
  await Promise.all(Array.from({ length: width }, worker));
  if (failures.length > 0) throw failures[0];
}

export function* chunks<Item>(items: readonly Item[], size: number): Generator<Item[]> {
  for (let at = 0; at < items.length; at += size) yield items.slice(at, at + size);
}
