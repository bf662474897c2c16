import { describeCode } from './code.js';
import { describe, hashOf, type Rules } from './text.js';

const IDLE_IN_ZOD = new Set(['error', 'when', 'abort', 'defaultValue']);

const RULES: Rules = {
  ofFunction: describeCode,
  substitute(value) {
    const schema = (value as { _zod?: { def?: Record<string, unknown> } })._zod?.def;
    if (!schema) return value;
    const names = Object.keys(schema).filter((name) => !IDLE_IN_ZOD.has(name) && !name.startsWith('_'));
    return new Map(names.map((name) => [name, schema[name]]));
  },
};

/** The hash that state format 1 stored. If it changes, an upgrade from that format reads every row again. */
export function formerFingerprintOf(identity: unknown): string {
  return hashOf(describe(identity, RULES));
}
