import { distance } from 'fastest-levenshtein';

const MOST_LISTED = 8;

/** Up to two slips, or one in three letters; or one name is a good part of the other. */
function isAlike(wrong: string, name: string): boolean {
  const [shorter, longer] = wrong.length < name.length ? [wrong, name] : [name, wrong];
  const slips = Math.max(longer.length > 3 ? 2 : 1, longer.length / 3);
  return distance(wrong, name) <= slips || (shorter.length >= 3 && longer.includes(shorter));
}

/** A sentence that offers the valid name nearest to a wrong one. Where none is like it, `otherwise`, or else a list. */
export function didYouMean(wrong: string, valid: readonly string[], otherwise?: string): string {
  const lowered = wrong.toLowerCase();
  const nearestFirst = valid
    .map((name) => ({ name, slips: distance(lowered, name.toLowerCase()) }))
    .sort((one, other) => one.slips - other.slips)
    .map(({ name }) => name);
  const alike = nearestFirst.find((name) => isAlike(lowered, name.toLowerCase()));
  if (alike !== undefined) return `Did you mean "${alike}"?`;
  if (otherwise !== undefined || valid.length === 0) return otherwise ?? '';
  const more = valid.length > MOST_LISTED ? ` and ${valid.length - MOST_LISTED} more` : '';
  return `The choices are ${nearestFirst.slice(0, MOST_LISTED).join(', ')}${more}.`;
}
