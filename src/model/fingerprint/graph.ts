import { hashOf } from './text.js';

/** One value: its own text, and the values that it holds. */
export interface Outline {
  readonly text: string;
  readonly parts?: readonly object[];
}

interface Visit extends Required<Outline> {
  readonly value: object;
  /** Its place among the visits that have no hash yet. */
  readonly index: number;
  /** The lowest `index` that is reachable from this visit (Tarjan's low-link). */
  earliest: number;
  nextPart: number;
}

export type Hashes = WeakMap<object, string>;

/**
 * Hashes all that a value leads to, and looks at each value once. Cycles are found with Tarjan's algorithm and hashed
 * as a whole, so that no hash depends on where the walk began. It keeps its own stack, as data may be very deep.
 */
export function hashGraph(root: object, outlineOf: (value: object) => Outline, hashes: Hashes): string {
  const visits = new Map<object, Visit>();
  const unhashed: Visit[] = [];
  const path: Visit[] = [];
  const enter = (value: object): void => {
    const { text, parts = [] } = outlineOf(value);
    const visit = { value, text, parts, index: unhashed.length, earliest: unhashed.length, nextPart: 0 };
    visits.set(value, visit);
    unhashed.push(visit);
    path.push(visit);
  };

  if (!hashes.has(root)) enter(root);
  for (let visit = path.at(-1); visit; visit = path.at(-1)) {
    const part = visit.parts[visit.nextPart];
    if (!part) {
      path.pop();
      if (visit.earliest === visit.index) hashComponent(unhashed.splice(visit.index), hashes);
    } else if (hashes.has(part)) {
      visit.nextPart++;
    } else {
      const seen = visits.get(part);
      if (seen) {
        visit.earliest = Math.min(visit.earliest, seen.earliest);
        visit.nextPart++;
      } else enter(part);
    }
  }
  return hashes.get(root) ?? '';
}

/** Hashes one strongly connected component: the values of a cycle, or a single value. */
function hashComponent(members: readonly Visit[], hashes: Hashes): void {
  const round = (inside?: ReadonlyMap<object, string>): Map<object, string> =>
    new Map(
      members.map(({ value, text, parts }) => {
        const inner = parts.map((part) => hashes.get(part) ?? inside?.get(part) ?? 'cycle');
        return [value, hashOf(`${text}(${inner.join()})`)];
      }),
    );
  if (members.length === 1) return round().forEach((hash, value) => hashes.set(value, hash));
  // The first round hashes links within the cycle as a placeholder. The second records which member holds which.
  const own = round(round());
  const whole = hashOf([...own.values()].sort().join());
  own.forEach((hash, value) => hashes.set(value, hashOf(hash + whole)));
}
