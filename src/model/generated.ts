import { createId } from '@paralleldrive/cuid2';
import { ulid } from 'ulid';
import { v4, v7 } from 'uuid';
import { expectChoice, expectFunction, functionThrew } from './faults.js';
import type { ValueKind } from './spec.js';

export interface Generator {
  readonly kind: ValueKind;
  readonly make: () => unknown;
}

const FORMATS = {
  uuid: { kind: 'uuid', make: (): string => v4() },
  uuidv7: { kind: 'uuid', make: (): string => v7() },
  cuid2: { kind: 'text', make: (): string => createId() },
  ulid: { kind: 'text', make: (): string => ulid() },
} as const;

export type IdFormat = keyof typeof FORMATS;

/** Turns the argument of `t.generated`, a format's name or a function, into a generator. */
export function generatorFor(place: string, by: unknown): Generator {
  if (typeof by !== 'function')
    return FORMATS[
      expectChoice(place, 'the format in t.generated()', by, Object.keys(FORMATS) as IdFormat[])
    ];
  expectFunction(place, 'the argument of t.generated', by);
  const make = (): unknown => {
    try {
      return (by as Generator['make'])() ?? null;
    } catch (thrown) {
      throw functionThrew(place, 't.generated function', thrown);
    }
  };
  return { kind: 'text', make };
}
