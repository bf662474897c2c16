import type { TableName } from '../common/values.js';
import type { SourceDetails } from '../source/details.js';
import type { SourceRelation } from '../source/types.js';
import type { TargetTable } from '../target/index.js';
import { tableId, tableOf, type Parent } from './drafts.js';
import { Evidence } from './evidence.js';
import type { Application } from './existing/application.js';
import type { TablePairs } from './existing/pair-tables.js';
import type { Surroundings } from './existing/surroundings.js';
import { fullWordsOf, singular } from './existing/words.js';

/** What is known beyond the two catalogs. Twins can be drafted without any of it. */
export interface Setting {
  /** The time zone of the source's local times. */
  readonly zone?: string;
  /** The pairs of tables that the user gave. */
  readonly given?: ReadonlyMap<SourceRelation, TargetTable>;
  readonly evidence?: Evidence;
  readonly details?: ReadonlyMap<SourceRelation, SourceDetails>;
  /** The source tables that were not asked for, and have no twin. */
  readonly others?: readonly SourceRelation[];
  /** The source tables that must not get a twin, even if a reference needs one. */
  readonly excluded?: ReadonlySet<SourceRelation>;
  /** The names of the target's types, indexes and sequences. */
  readonly takenNames?: readonly TableName[];
  /** The ids of the target tables that twinsync made. */
  readonly ownTables?: ReadonlySet<string>;
}

export function surroundingsOf(
  parents: readonly Parent[],
  pairs: TablePairs,
  application: Application,
  { zone, evidence = new Evidence() }: Setting,
  want: Surroundings['want'] = () => undefined,
): Surroundings {
  const twins = new Map(parents.map((twin) => [tableId(twin.table), twin]));
  const ends: (readonly [SourceRelation, TargetTable | undefined])[] = [
    ...[...pairs].map(([relation, { other }]) => [relation, other] as const),
    ...parents.map(({ relation, table }) => [relation, application.tableAt(table)] as const),
  ];
  const sources = new Map(ends.map(([relation, table]) => [table && tableId(table), relation]));
  const targets = new Map(ends.map(([relation, table]) => [tableId(tableOf(relation)), table]));
  const byNoun = new Map(
    ends.map(([relation, table]) => [singular(fullWordsOf(tableOf(relation).name)), table]),
  );
  return {
    filledFrom: (noun) => byNoun.get(noun),
    application,
    evidence,
    zone,
    want,
    twinAt: (table) => twins.get(tableId(table)),
    sourceOf: (table) => sources.get(tableId(table)),
    targetOf: (source) => targets.get(tableId(source)),
  };
}
