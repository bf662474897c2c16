import { groupBy } from '../../common/group-by.js';
import type { TwinPlan } from '../../plan/types.js';
import { blockedTransactions } from '../../state/pending-deletes.js';
import type { Dependency } from '../../state/worklist.js';
import { idsOf } from '../apply/identity.js';
import type { Run } from '../run.js';

// Ways to cut the worklist into sets of rows that may belong together.

export interface Unit {
  readonly rows: readonly number[];
  /** A source transaction, whose blocked deletes belong to the unit too. */
  readonly transaction?: string;
}

const LOT_ROWS = 5000;

/** Some rows, and all that wait for them, directly or not. */
export function withDependants(ids: readonly number[], dependencies: readonly Dependency[]): Set<number> {
  const waitingFor = groupBy(dependencies, ({ waitsFor }) => waitsFor);
  const all = new Set(ids);
  for (const id of all) for (const dependant of waitingFor.get(id) ?? []) all.add(dependant.id);
  return all;
}

/** Each row waits for one other at most, so following the waits from any row ends, or runs into one cycle. */
function followWaits(dependencies: readonly Dependency[]): { cycles: number[][]; ends: Map<number, number> } {
  const next = new Map(dependencies.map(({ id, waitsFor }) => [id, waitsFor]));
  const cycles: number[][] = [];
  const ends = new Map<number, number>();
  for (const { id } of dependencies) {
    const path = new Set<number>();
    let at: number | null = id;
    for (; at !== null && !ends.has(at) && !path.has(at); at = next.get(at) ?? null) path.add(at);
    const steps = [...path];
    if (at !== null && path.has(at)) cycles.push(steps.slice(steps.indexOf(at)));
    const end = (at === null ? undefined : ends.get(at)) ?? steps.at(-1) ?? id;
    for (const step of steps) ends.set(step, end);
  }
  return { cycles, ends };
}

/** Rows that wait for each other in a ring, as those that swap or rotate their values. */
export function byCycle(dependencies: readonly Dependency[]): Unit[] {
  return followWaits(dependencies).cycles.map((rows) => ({ rows }));
}

/**
 * Groups rows that are connected by their waits, and packs the groups into lots. A row may need more rows than the one
 * it waits for, so lots are large.
 */
export function byComponent(dependencies: readonly Dependency[]): Unit[][] {
  const { ends } = followWaits(dependencies);
  const lots: Unit[][] = [];
  let room = 0;
  for (const component of groupBy(dependencies, ({ id }) => ends.get(id)).values()) {
    if (room <= 0) {
      lots.push([]);
      room = LOT_ROWS;
    }
    lots.at(-1)?.push({ rows: component.map(({ id }) => id) });
    room -= component.length;
  }
  return lots;
}

export async function byTransaction(
  run: Run,
  twins: readonly TwinPlan[],
  dependencies: readonly Dependency[],
): Promise<Unit[]> {
  const rows = groupBy(dependencies, ({ transaction }) => transaction);
  const names = new Set([
    ...rows.keys(),
    ...(await blockedTransactions(run.tx, idsOf(twins.flatMap(({ outputs }) => outputs)))),
  ]);
  return [...names].flatMap((transaction) =>
    transaction ? { transaction, rows: (rows.get(transaction) ?? []).map(({ id }) => id) } : [],
  );
}

/**
 * For feeds that do not report transactions, guesses which rows belong together. For each column in turn, it groups the
 * rows that share a value, as the lines of one journal entry do.
 */
export async function byColumn(run: Run, twins: readonly TwinPlan[]): Promise<Unit[][]> {
  const cuts: Unit[][] = [];
  for await (const [, page] of run.setAside.listed(twins, 'all')) {
    for (const column of page[0]?.row.keys() ?? []) {
      const sets = [...groupBy(page, ({ row }) => row[column]).values()].filter((set) => set.length > 1);
      if (sets.length > 0) cuts.push(sets.map((set) => ({ rows: set.map(({ id }) => id) })));
    }
  }
  return cuts;
}
