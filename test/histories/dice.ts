import { createHash } from 'node:crypto';

export type Dice = ReturnType<typeof dice>;

/** Seeded chance. `without` names the things that never happen. */
export function dice(seed: string, without: string[] = []) {
  let thrown = 0;
  const next = () => createHash('sha256').update(`${seed}/${thrown++}`).digest().readUInt32BE() / 2 ** 32;
  const below = (limit) => Math.floor(next() * limit);
  const allows = (name) => !without.includes(name);
  const pick = (items) => items[below(items.length)];
  return {
    below,
    pick,
    allows,
    chance: (odds, name?) => next() < odds && allows(name),
    /** One of the names that are allowed. */
    choose: (names) => pick(names.filter(allows)),
    several: (least, most, make) => Array.from({ length: least + below(most - least + 1) }, make),
    shuffle: (items) =>
      items
        .map((item) => ({ item, place: next() }))
        .sort((a, b) => a.place - b.place)
        .map(({ item }) => item),
  };
}
