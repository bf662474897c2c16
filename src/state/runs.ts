/** The whole numbers from `low` to `high`. */
export type KeyRun = readonly [low: number, high: number];

/** A run's numbers have at most this many digits, so that each is exact as a double. */
export const DIGITS = 15;
export const NUMBER = new RegExp(`^(0|[1-9][0-9]{0,${DIGITS - 1}})$`);

/** Returns the key as a number, or NaN if it cannot be part of a run. */
export const numberOf = (key: string): number => (NUMBER.test(key) ? Number(key) : NaN);

/** Joins numbers that follow each other. NaN is left out. */
export function runsOf(numbers: Iterable<number>): KeyRun[] {
  const runs: [number, number][] = [];
  let last: [number, number] | undefined;
  for (const number of numbers) {
    if (last && number === last[1] + 1) last[1] = number;
    else if (!Number.isNaN(number)) runs.push((last = [number, number]));
  }
  return runs;
}

/** Sorts runs, and joins those that touch or overlap. */
export function merged(runs: readonly KeyRun[]): KeyRun[] {
  const all: [number, number][] = [];
  for (const [low, high] of runs.toSorted((a, b) => a[0] - b[0])) {
    const last = all.at(-1);
    if (last && low <= last[1] + 1) last[1] = Math.max(last[1], high);
    else all.push([low, high]);
  }
  return all;
}

/** Returns the index of the first run that ends at or after `number`. The runs must come from `merged`. */
function firstReaching(runs: readonly KeyRun[], number: number): number {
  let [from, to] = [0, runs.length];
  while (from < to) {
    const middle = (from + to) >>> 1;
    if ((runs[middle] as KeyRun)[1] < number) from = middle + 1;
    else to = middle;
  }
  return from;
}

/** The runs must be sorted and disjoint, as `merged` returns them. */
export function covers(runs: readonly KeyRun[], number: number): boolean {
  return (runs[firstReaching(runs, number)]?.[0] ?? Infinity) <= number;
}

/** Returns the parts of a run that `others` do not cover. `others` must be sorted and disjoint. */
export function without([low, high]: KeyRun, others: readonly KeyRun[]): KeyRun[] {
  const left: KeyRun[] = [];
  for (let at = firstReaching(others, low); low <= high; at++) {
    const [from, to] = others[at] ?? [Infinity, Infinity];
    if (from > low) left.push([low, Math.min(high, from - 1)]);
    low = to + 1;
  }
  return left;
}
