import type { TwinPlan } from '../plan/types.js';
import { addCounts, type Counts } from '../state/counters.js';

/** What some work has done, by twin: rows inserted, updated, deleted, read and the like. */
export class Tally {
  readonly byTwin = new Map<number, Counts>();

  of({ id }: Pick<TwinPlan, 'id'>): Counts {
    return this.byTwin.get(id) ?? {};
  }

  add({ id }: Pick<TwinPlan, 'id'>, more: Counts): void {
    const counts = this.of({ id });
    addCounts(counts, more);
    this.byTwin.set(id, counts);
  }

  merge(other: Tally): void {
    for (const [id, counts] of other.byTwin) this.add({ id }, counts);
  }

  total(...names: string[]): number {
    return [...this.byTwin.values()].reduce(
      (sum, counts) => names.reduce((more, name) => more + (counts[name] ?? 0), sum),
      0,
    );
  }
}
