import { types } from 'node:util';
import { TwinsyncError } from '../common/errors.js';
import { didYouMean } from '../common/nearest.js';
import { fieldIn, isPlainObject, type FieldDefinition, type Options } from './definitions.js';

// `place` names the twin or field at fault, such as `Customer` or `Customer.email`. The message begins with it.

export function badMapping(place: string, fault: string, remedy: string): TwinsyncError {
  return new TwinsyncError('MAPPING_INVALID', `${place}: ${fault}.`, remedy);
}

export function badValue(place: string, fault: string, remedy: string): TwinsyncError {
  return new TwinsyncError('VALUE_INVALID', `${place}: ${fault}.`, remedy);
}

export function unexpectedNull(place: string): TwinsyncError {
  return badValue(
    place,
    'the value is NULL, but the field is not nullable',
    'Add .nullable() or .default(…) to the field, or correct the row in the source.',
  );
}

/** Reports that a user's function threw. The original message and cause are dropped, since they may quote the row. */
export function functionThrew(place: string, what: string, thrown: unknown): TwinsyncError {
  const builtIn = [TypeError, RangeError, SyntaxError, ReferenceError].find((type) => thrown instanceof type);
  return badValue(
    place,
    `its ${what} threw ${builtIn ? `a ${builtIn.name}` : 'an error'}`,
    'Make the function cope with this row, or correct the row in the source.',
  );
}

export function unknownName(
  place: string,
  what: string,
  name: unknown,
  valid: readonly string[],
): TwinsyncError {
  const wrong = String(name);
  return badMapping(
    place,
    `there is no ${what} "${wrong}"`,
    didYouMean(wrong, valid) || 'Define it, or remove it.',
  );
}

export function expectObject(place: string, what: string, value: unknown): Options {
  if (isPlainObject(value)) return value;
  throw badMapping(place, `${what} must be an object`, `Write ${what} as { name: … }.`);
}

export function expectOptions(
  place: string,
  what: string,
  value: unknown,
  known: readonly string[],
): Options {
  const options = expectObject(place, what, value);
  const unknown = Object.keys(options).find((name) => !known.includes(name));
  if (unknown !== undefined) throw unknownName(place, 'option', unknown, known);
  return options;
}

export function expectText(place: string, what: string, value: unknown): string {
  if (typeof value === 'string' && value.trim() !== '') return value;
  const fault = value === undefined ? 'is missing' : 'must be a string that is not blank';
  throw badMapping(place, `${what} ${fault}`, `Give ${what} as a string.`);
}

export function expectList(place: string, what: string, value: unknown): readonly unknown[] {
  if (Array.isArray(value)) return value;
  const fault = value === undefined ? 'is missing' : 'must be a list';
  throw badMapping(place, `${what} ${fault}`, `Write ${what}: […].`);
}

export function expectNames(place: string, what: string, value: unknown): string[] {
  const names = expectList(place, what, value).map((name) => expectText(place, `each name in ${what}`, name));
  const repeated = names.find((name, index) => names.indexOf(name) !== index);
  if (repeated) throw badMapping(place, `${what} has "${repeated}" twice`, 'Remove one of them.');
  return names;
}

export function expectChoice<const Choice extends string>(
  place: string,
  what: string,
  value: unknown,
  choices: readonly Choice[],
): Choice {
  const choice = choices.find((candidate) => candidate === value);
  if (choice !== undefined) return choice;
  const offer = `The choices are ${choices.join(', ')}.`;
  if (typeof value !== 'string') throw badMapping(place, `${what} is missing or is not a string`, offer);
  throw badMapping(
    place,
    `${what} cannot be "${value}"`,
    `${didYouMean(value, choices, '')} ${offer}`.trim(),
  );
}

export function expectField(place: string, value: unknown): FieldDefinition {
  const field = fieldIn(value);
  if (field) return field;
  throw badMapping(
    place,
    'this is not a field',
    "Make it with t, such as t.text('COLUMN') or t.constant(1). A modifier needs its parentheses, as in .nullable().",
  );
}

export function expectFunction(place: string, what: string, value: unknown): void {
  if (typeof value !== 'function')
    throw badMapping(place, `${what} must be a function`, 'Write (value) => ….');
  if (types.isAsyncFunction(value)) throw badMapping(place, `${what} cannot be async`, 'Remove async.');
}
