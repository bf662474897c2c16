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
  /** Of the functions that a mapping is given. */
  readonly given: Hashes;
  /** Of all that those functions and its schemas lead to. */
  readonly reached: Hashes;
}

/**
 * A function or value keeps the hash that it had when it was first seen. So a cache that is filled in a way that its
 * code does not show cannot change a fingerprint while the process runs.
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

/** It remembers nothing, as it may be asked while the mapping's files are still setting their constants up. */
export function haveSameFingerprint(a: unknown, b: unknown): boolean {
  const memory = { given: new WeakMap(), reached: new WeakMap() };
  return withFingerprints((fingerprintOf) => fingerprintOf(a) === fingerprintOf(b), memory);
}

/** The code of a package's function counts where it is itself part of the mapping, as in a published mixin. */
function onlyCodeCounts(value: CallableFunction, closures: Closures): boolean {
  if (sourceOf(value).endsWith('{ [native code] }')) return false;
  return mentionsInFunction(value).length === 0 || closures.authorOf(value) === 'package';
}
