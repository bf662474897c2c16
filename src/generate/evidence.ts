import type { Blank, SourceInspector } from '../source/inspector.js';
import type { SourceForeignKey, SourceRelation } from '../source/types.js';
import type { TargetTable } from '../target/index.js';
import { tableId, tableOf, type Link } from './drafts.js';

export interface Probes extends Pick<SourceInspector, 'hasOrphans' | 'hasValue'> {
  sampleOf(table: TargetTable, column: string): Promise<string[] | undefined>;
}

/**
 * Answers questions about the rows in both databases. Drafting records its questions, `settle` runs the queries, and
 * the twins are drafted again. An answer is undefined until then, or if the server will not give one.
 */
export class Evidence {
  readonly #answers = new Map<string, unknown>();
  readonly #open = new Map<string, () => Promise<unknown>>();

  constructor(private readonly probes?: Probes) {}

  hasOrphans(
    child: SourceRelation,
    parent: SourceRelation,
    { columns, parentColumns }: Link,
  ): boolean | undefined {
    const key = { columns, parent: tableOf(parent), parentColumns, enabled: true, trusted: false };
    return this.#ask([child.label, key], (probes) => probes.hasOrphans(child, key));
  }

  hasValue(relation: SourceRelation, column: string, value: Blank): boolean | undefined {
    return this.#ask([relation.label, column, value], (probes) => probes.hasValue(relation, column, value));
  }

  sampleOf(table: TargetTable, column: string): readonly string[] | undefined {
    return this.#ask([tableId(table), column], (probes) => probes.sampleOf(table, column));
  }

  /** Drafts until no question is left open. */
  async settle<Result>(draft: () => Result): Promise<Result> {
    for (;;) {
      const result = draft();
      if (this.#open.size === 0) return result;
      for (const [id, answer] of this.#open) this.#answers.set(id, await answer());
      this.#open.clear();
    }
  }

  #ask<Answer>(question: unknown, answer: (probes: Probes) => Promise<Answer>): Answer | undefined {
    const { probes } = this;
    const id = JSON.stringify(question);
    if (probes && !this.#answers.has(id)) this.#open.set(id, () => answer(probes));
    return this.#answers.get(id) as Answer | undefined;
  }
}

/**
 * Finds the untrusted foreign keys that are enabled and have no orphans. Such keys are common, since one bulk load with
 * the checks off leaves a key untrusted.
 */
export async function findHonouredKeys(
  source: Pick<SourceInspector, 'hasOrphans'>,
  relations: readonly SourceRelation[],
): Promise<Set<SourceForeignKey>> {
  const honoured = new Set<SourceForeignKey>();
  for (const relation of relations) {
    for (const key of relation.foreignKeys.filter(({ enabled, trusted }) => enabled && !trusted)) {
      if ((await source.hasOrphans(relation, key)) === false) honoured.add(key);
    }
  }
  return honoured;
}
