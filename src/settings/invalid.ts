import { TwinsyncError } from '../common/errors.js';
import { didYouMean } from '../common/nearest.js';

export function invalid(message: string, remedy: string): TwinsyncError {
  return new TwinsyncError('SETTINGS_INVALID', message, remedy);
}

export function refuseUnknown(names: readonly string[], valid: readonly string[], origin: string): void {
  const unknown = names.find((name) => !valid.includes(name));
  if (unknown === undefined) return;
  throw invalid(`${origin} has an unknown setting "${unknown}".`, didYouMean(unknown, valid));
}

/** The value is never quoted back: after a stray separator, it may be part of a password. */
export function wholeNumber(value: unknown, min: number, max: number, origin: string): number {
  const number = typeof value === 'string' && /^\d+$/.test(value.trim()) ? Number(value) : value;
  if (typeof number === 'number' && Number.isInteger(number) && number >= min && number <= max) return number;
  throw invalid(
    `${origin} must be a whole number from ${min} to ${max}.`,
    'Give digits only, with no unit or separator.',
  );
}

export function oneOf<Choice extends string>(
  value: string,
  choices: readonly Choice[],
  origin: string,
): Choice {
  const choice = choices.find((each) => each.toLowerCase() === value.toLowerCase());
  if (choice !== undefined) return choice;
  throw invalid(
    `${origin} must be one of: ${choices.join(', ')}.`,
    didYouMean(value, choices, 'Give one of those.'),
  );
}
