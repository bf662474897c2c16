import type { Gate } from '../common/gate.js';
import type { TableName } from '../common/values.js';
import type { SourceSession } from '../source/types.js';
import { readSyncedWith } from '../state/twins.js';
import type { TargetTable } from '../target/catalog.js';
import { labelOf } from '../target/sql.js';
import type { Transaction } from '../target/transaction.js';
import type { Pipeline } from '../plan/pipeline.js';
import { tablesOf } from '../plan/index.js';
import type { Group, OutputPlan, Plan, TwinPlan } from '../plan/types.js';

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
  /** The outputs whose entries in the key map mean something under this mapping. */
  readonly recorded: readonly OutputPlan[];
  /** The twins that it advances together with, itself included. */
  readonly groupIds: readonly number[];
}

export function inspect(pipeline: Pipeline, plan: Plan, oversight: Oversight): Inspection {
  const ours = new Map(tablesOf(plan.groups).map(({ design, existing }) => [labelOf(design), existing]));
  const isOurs = (table: TableName): boolean => ours.has(labelOf(table));
  return {
    ...oversight,
    pipeline,
    isOurs,
    stored: (table) => (isOurs(table) ? ours.get(labelOf(table)) : table),
  };
}

export async function subjectOf(inspection: Inspection, group: Group, twin: TwinPlan): Promise<Subject> {
  const was = twin.id === 0 ? null : await readSyncedWith(inspection.pipeline.target, twin.id);
  const recorded = twin.outputs.filter(({ id, spec: { name } }) => {
    const [before, now] = [was?.targetKeys[name], twin.syncedWith.targetKeys[name]];
    const hasSameKey = before?.table === now?.table && before?.columns === now?.columns;
    return id !== 0 && was?.sourceKey === twin.syncedWith.sourceKey && hasSameKey;
  });
  return { ...inspection, twin, recorded, groupIds: group.twins.map(({ id }) => id) };
}

/** Postgres itself sees to it that nothing is written. */
export function readingTarget<Result>(
  { gate, pipeline, signal }: Inspection,
  work: (tx: Transaction) => Promise<Result>,
): Promise<Result> {
  return gate.pass(() => {
    signal?.throwIfAborted();
    return pipeline.target.transaction(work, 'READ ONLY');
  });
}

/** The target's connection is taken first, as jobs take it, so that neither can hold what the other waits for. */
export function readingBoth<Result>(
  subject: Subject,
  work: (tx: Transaction, session: SourceSession) => Promise<Result>,
): Promise<Result> {
  return readingTarget(subject, (tx) => subject.twin.source.withSession((session) => work(tx, session)));
}

/** Works through some items, `width` at a time. After a failure no more are begun, and it is thrown once all rest. */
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
