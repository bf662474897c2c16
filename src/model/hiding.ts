import { createHmac } from 'node:crypto';
import { TwinsyncError } from '../common/errors.js';
import type { Options } from './definitions.js';
import { badMapping, expectOptions } from './faults.js';
import { comparable, FITS } from './kinds.js';
import type { ValueKind } from './spec.js';
import type { Operation, State } from './steps.js';

// The modifiers that keep personal data out of the target.

/** A shorter secret could be guessed by trying secrets until a known value gives its hash. */
const SHORTEST_SECRET = 16;

let secretInUse: { readonly text: string | undefined } | undefined;

/** Makes the secret available to `.hash()` while `plan` runs, since planning has no access to the settings. */
export function withHashSecret<Result>(text: string | undefined, plan: () => Result): Result {
  secretInUse = { text };
  try {
    return plan();
  } finally {
    secretInUse = undefined;
  }
}

function hasher(place: string): (text: string) => string {
  // `toTarget` runs without settings, so it reads the secret from the environment.
  const secret = secretInUse ? secretInUse.text : process.env.TWINSYNC_HASH_SECRET;
  if (secret !== undefined && secret.length >= SHORTEST_SECRET)
    return (text) => createHmac('sha256', secret).update(text).digest('hex');
  throw new TwinsyncError(
    'SETTINGS_INVALID',
    `${place}: .hash() needs a secret of at least ${SHORTEST_SECRET} characters.`,
    'Set TWINSYNC_HASH_SECRET, for example to the output of `openssl rand -hex 32`, and keep it away from the target.',
  );
}

/** Represents the secret in a fingerprint, so that changing the secret has every row written again. */
export const secretSign = (): string => hasher('A mapping')('\0fingerprint');

/**
 * Ignores trailing spaces and, by default, letter case, as SQL Server does. Otherwise a child might miss its parent.
 */
export function planHash(place: string, options: Options, { kind, loose }: State): [State, Operation] {
  const { caseSensitive } = expectOptions(place, 'the argument of .hash()', options, ['caseSensitive']);
  const hash = hasher(place);
  const operation: Operation = (value) => {
    const isDocument = typeof value === 'object' && !Buffer.isBuffer(value);
    const text = isDocument ? JSON.stringify(value) : comparable(loose ? undefined : kind, value);
    return hash(caseSensitive === true ? text : text.toLowerCase());
  };
  return [{ kind: 'text', loose: false }, operation];
}

const BLANKS: Readonly<Partial<Record<ValueKind, unknown>>> = {
  ...{ text: '***', xml: '', json: '{}', binary: Buffer.alloc(0), boolean: false },
  ...{ int: 0, bigint: '0', decimal: '0', float: 0, uuid: '00000000-0000-0000-0000-000000000000' },
  ...{
    date: '1970-01-01',
    time: '00:00:00',
    timestamp: '1970-01-01T00:00:00',
    timestamptz: '1970-01-01T00:00:00+00:00',
  },
};

export function planRedact(place: string, given: unknown, { kind }: State): [State, Operation] {
  const wanted = given ?? BLANKS[kind];
  const value = wanted === undefined ? undefined : FITS[kind](wanted, () => undefined);
  if (value !== undefined) return [{ kind, loose: false }, () => value];
  throw badMapping(place, `.redact() needs a valid ${kind} to write instead`, 'Give one as its argument.');
}
