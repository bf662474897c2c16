import { distance } from 'fastest-levenshtein';

const MOST_LISTED = 8;

/** Two names are alike if they differ in at most two letters or a third of their letters, or if one contains the other. */
function isAlike(wrong: string, name: string): boolean {
  const [shorter, longer] = wrong.length < name.length ? [wrong, name] : [name, wrong];
  const slips = Math.max(longer.length > 3 ? 2 : 1, longer.length / 3);
  return distance(wrong, name) <= slips || (shorter.length >= 3 && longer.includes(shorter));
}

function nearestFirst(wrong: string, valid: readonly string[]): string[] {
  return valid
    .map((name) => ({ name, slips: distance(wrong.toLowerCase(), name.toLowerCase()) }))
    .sort((one, other) => one.slips - other.slips)
    .map(({ name }) => name);
}

/** The valid name that is nearest to a wrong one. Undefined if none is like it. */
export function nearestName(wrong: string, valid: readonly string[]): string | undefined {
  return nearestFirst(wrong, valid).find((name) => isAlike(wrong.toLowerCase(), name.toLowerCase()));
}

/** A sentence that offers the nearest name. If none is like the wrong one, it gives `otherwise`, or lists the choices. */
export function didYouMean(wrong: string, valid: readonly string[], otherwise?: string): string {
  const alike = nearestName(wrong, valid);
  if (alike !== undefined) return `Did you mean "${alike}"?`;
  if (otherwise !== undefined || valid.length === 0) return otherwise ?? '';
  const more = valid.length > MOST_LISTED ? ` and ${valid.length - MOST_LISTED} more` : '';
  return `The choices are ${nearestFirst(wrong, valid).slice(0, MOST_LISTED).join(', ')}${more}.`;
}
