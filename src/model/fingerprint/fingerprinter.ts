import { Closures } from './closures.js';
import { describeCode, sourceOf } from './code.js';
import { hashGraph, type Hashes } from './graph.js';
import { createOutliner } from './outline.js';
import { schemaIn } from './schemas.js';
import { mentionsInFunction } from './script.js';
import { describe, hashOf } from './text.js';

/** `substitute` gives what to describe in the place of an object. */
export type FingerprintOf = (identity: unknown, substitute?: (value: object) => unknown) => string;

interface Memory {
  /** Hashes of the functions that are passed directly to a mapping, as in `.map(fn)`. */
  readonly given: Hashes;
  /** Hashes of every value that is reachable from those functions or from the mapping's schemas. */
  readonly reached: Hashes;
}

/**
 * A function or value keeps the hash that it had when it was first seen. A cache that is mistaken for a constant
 * therefore cannot change a fingerprint as it fills.
 */
const firstSeen: Memory = { given: new WeakMap(), reached: new WeakMap() };

/** Runs work that takes fingerprints. They share one session of the inspector, if any of them needs it. */
export function withFingerprints<Result>(
  work: (fingerprintOf: FingerprintOf) => Result,
  { given, reached }: Memory = firstSeen,
): Result {
  const closures = new Closures();
  const hashAll = (value: object): string => hashGraph(value, createOutliner(closures), reached);

  function ofFunction(value: CallableFunction): string {
    const hash =
      given.get(value) ?? (onlyCodeCounts(value, closures) ? hashOf(describeCode(value)) : hashAll(value));
    given.set(value, hash);
    return `function:${hash}`;
  }

  try {
    return work((identity, substitute = (value) => value) => {
      const text = describe(identity, {
        ofFunction,
        substitute: (value) => (schemaIn(value) ? { schema: hashAll(value) } : substitute(value)),
      });
      return hashOf(text);
    });
  } finally {
    closures.close();
  }
}

/** Compares without caching hashes, because the mapping's files may still be setting up their constants. */
export function haveSameFingerprint(a: unknown, b: unknown): boolean {
  const memory = { given: new WeakMap(), reached: new WeakMap() };
  return withFingerprints((fingerprintOf) => fingerprintOf(a) === fingerprintOf(b), memory);
}

/**
 * Whether to hash a function's code alone: it captures nothing, or it comes from a package, as in a published mixin.
 */
function onlyCodeCounts(value: CallableFunction, closures: Closures): boolean {
  if (sourceOf(value).endsWith('{ [native code] }')) return false;
  return mentionsInFunction(value).length === 0 || closures.authorOf(value) === 'package';
}
