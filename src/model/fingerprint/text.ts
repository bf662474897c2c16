import { createHash } from 'node:crypto';
import { fieldIn } from '../definitions.js';

// Fingerprints are stored, so nothing in their text may depend on the machine, the locale, or the version of Node.

/** The points in which the current and the former fingerprint differ. */
export interface Rules {
  ofFunction(value: CallableFunction): string;
  /** What to describe in the place of an object. */
  substitute(value: object): unknown;
}

export function hashOf(content: string | Uint8Array): string {
  return createHash('sha256').update(content).digest('hex').slice(0, 32);
}

export function describePrimitive(value: unknown): string {
  return typeof value === 'string' ? JSON.stringify(value) : `${typeof value}:${String(value)}`;
}

/** A definition as text, in which the order of an object's members does not show. */
export function describe(given: unknown, rules?: Rules, path: readonly unknown[] = []): string {
  if (typeof given === 'function' && rules) return rules.ofFunction(given);
  if (typeof given !== 'object' || given === null) return describePrimitive(given);
  if (path.includes(given)) return 'cycle';
  const value = rules ? rules.substitute(given) : given;
  if (typeof value !== 'object' || value === null) return describePrimitive(value);
  if (value instanceof RegExp) return String(value);
  if (value instanceof Date) return `date:${value.getTime()}`;
  if (value instanceof Uint8Array) return `bytes:${Buffer.from(value).toString('hex')}`;

  const inner = [...path, given];
  if (Array.isArray(value)) return `[${value.map((item) => describe(item, rules, inner)).join()}]`;
  const members = entriesOf(value)
    // Only `toSource` uses an inverse, so it cannot change the target's rows.
    .filter(([name, member]) => member !== undefined && !(name === 'inverse' && typeof member === 'function'))
    .map(([name, member]) => `${describe(name, rules, inner)}:${describe(member, rules, inner)}`);
  return `{${members.sort().join()}}`;
}

function entriesOf(value: object): [unknown, unknown][] {
  if (value instanceof Map || value instanceof Set) return [...value.entries()] as [unknown, unknown][];
  return Object.entries(fieldIn(value) ?? value);
}
