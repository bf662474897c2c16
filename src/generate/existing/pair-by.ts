/** How each side is marked in one round of pairing. An empty mark pairs with nothing. */
export interface Round<One, Other> {
  readonly one: (one: One) => string;
  readonly other: (other: Other) => string;
  /** What else must hold of a pair. */
  readonly fits?: (one: One, other: Other) => boolean;
  readonly guess?: boolean;
}

export interface Paired<Other> {
  readonly other: Other;
  readonly guessed: boolean;
}

/** Pairs items that have the same mark, round by round. A mark that two items on one side share pairs nothing. */
export function pairBy<One, Other>(
  ones: readonly One[],
  others: readonly Other[],
  rounds: readonly Round<One, Other>[],
): Map<One, Paired<Other>> {
  const pairs = new Map<One, Paired<Other>>();
  const left = new Set(others);
  for (const round of rounds) {
    if (left.size === 0) break;
    const marked = byMark([...left], round.other);
    for (const [mark, one] of byMark(
      ones.filter((each) => !pairs.has(each)),
      round.one,
    )) {
      const other = marked.get(mark);
      if (mark === '' || one === undefined || other === undefined || round.fits?.(one, other) === false)
        continue;
      pairs.set(one, { other, guessed: round.guess ?? false });
      left.delete(other);
    }
  }
  return pairs;
}

function byMark<Item>(items: readonly Item[], markOf: (item: Item) => string): Map<string, Item | undefined> {
  const found = new Map<string, Item | undefined>();
  for (const item of items) {
    const mark = markOf(item);
    found.set(mark, found.has(mark) ? undefined : item);
  }
  return found;
}
