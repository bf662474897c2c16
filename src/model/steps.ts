import type { Step } from './definitions.js';
import {
  badMapping,
  badValue,
  expectChoice,
  expectFunction,
  expectObject,
  expectText,
  functionThrew,
} from './faults.js';
import { planHash, planRedact } from './hiding.js';
import {
  comparable,
  comparableLiteral,
  conversionTo,
  FITS,
  kindOfLiterals,
  KINDS,
  withoutPadding,
} from './kinds.js';
import type { ValueKind } from './spec.js';
import { inUtc, splitOffset } from './times.js';
import { zoneNamed, type Zone } from './zone.js';

/** One modifier's work on a value. Only the operation of `.default()` is ever given NULL. */
export type Operation = (value: unknown, onRepair: () => void) => unknown;

/** What is known of a value between two modifiers. */
export interface State {
  readonly kind: ValueKind;
  /** True if the value comes from the mapping's own code or literals, and has not been checked against `kind` yet. */
  readonly loose: boolean;
  readonly choices?: readonly string[];
}

export interface Stage {
  readonly step: Step;
  readonly before: State;
  readonly after: State;
  readonly operation: Operation;
}

type StepNamed<Name> = Extract<Step, { name: Name }>;
type Planned = [after: State, operation: Operation];

export const TRIMS = { trim: (text: string): string => text.trim(), trimEnd: withoutPadding };

/** Applies an operation to each item of a list, for array columns. A `json` array is one value, and is not split. */
function eachItem(kind: ValueKind, operation: Operation): Operation {
  const each: Operation = (value, onRepair) =>
    Array.isArray(value)
      ? Array.from(value, (item: unknown) => ((item ?? null) === null ? null : each(item, onRepair)))
      : operation(value, onRepair);
  return kind === 'json' ? operation : each;
}

/** Checks a modifier against the value that it will get. */
export function planStep(place: string, step: Step, before: State): Stage {
  const [after, operation] = plan(place, step, before);
  const converts = ['as', 'zone', 'utc', 'offsetMinutes'].includes(step.name);
  return { step, before, after, operation: converts ? eachItem(after.kind, operation) : operation };
}

/** The JS types that a user's function may return for a kind. Any other type needs `.as()`. */
function typesOf(kind: ValueKind): readonly string[] {
  if (kind === 'int' || kind === 'float') return ['number'];
  if (kind === 'bigint' || kind === 'decimal') return ['string', 'bigint'];
  if (kind === 'json') return ['string', 'object', 'number', 'boolean'];
  return [kind === 'boolean' ? 'boolean' : kind === 'binary' ? 'object' : 'string'];
}

/** Checks that a value which the mapping's own code gave is of the field's kind. */
export function conform(place: string, kind: ValueKind): Operation {
  const fit = FITS[kind];
  const types = typesOf(kind);
  return eachItem(kind, (value, onRepair) => {
    const fitted = types.includes(typeof value) ? fit(value, onRepair) : undefined;
    if (fitted !== undefined) return fitted;
    throw badValue(
      place,
      `the result (${describeType(value)}) is not a valid ${kind}`,
      "If the field is meant to change its kind, name the new one with .as(…), such as .as('text').",
    );
  });
}

function describeType(value: unknown): string {
  if (value instanceof Promise) return 'a promise';
  if (value instanceof Date) return 'a Date';
  return typeof value === 'object' ? 'an object' : `a ${typeof value}`;
}

function plan(place: string, step: Step, state: State): Planned {
  switch (step.name) {
    case 'map':
      return planMap(place, step, state);
    case 'as':
      return planAs(place, expectChoice(place, 'the kind in .as()', step.kind, KINDS), state);
    case 'default':
      return planDefault(place, step.value, state);
    case 'oneOf':
      return planOneOf(place, step, state);
    case 'check':
      return planCheck(place, step, state);
    case 'nullIf':
      return planNullIf(place, step.values, state);
    case 'hash':
      return planHash(place, step.options, state);
    case 'redact':
      return planRedact(place, step.value, state);
    case 'trim':
    case 'trimEnd': {
      if (!state.loose) expectKind(place, step, state, 'text');
      const trim = TRIMS[step.name];
      return [{ ...state, choices: undefined }, (value) => (typeof value === 'string' ? trim(value) : value)];
    }
    case 'utc':
      if (state.kind === 'timestamp')
        throw badMapping(
          place,
          '.utc() does not know which zone the timestamp is in',
          "Put .zone('Europe/Paris') before it.",
        );
      return planTyped(
        place,
        step,
        state,
        ['timestamptz', 'timestamp'],
        (value) => inUtc(value) ?? outOfRange(place),
      );
    case 'zone': {
      const zone = expectZone(place, step.zone);
      return planTyped(place, step, state, ['timestamp', 'timestamptz'], (local) => zone.addOffset(local));
    }
    case 'offsetMinutes':
      return planTyped(place, step, state, ['timestamptz', 'int'], (value) =>
        Math.trunc(splitOffset(value).offsetSeconds / 60),
      );
  }
}

function outOfRange(place: string): never {
  throw badValue(
    place,
    'in UTC the time is outside the years 1 to 9999',
    'If it stands for "none", put .nullIf(…) first.',
  );
}

function expectKind(place: string, step: Step, state: State, kind: ValueKind): void {
  if (state.kind === kind) return;
  const fault = `.${step.name}() needs a value of kind ${kind}, but this one is ${state.kind}`;
  throw badMapping(place, fault, `Read the column with t.${kind}, or put .as('${kind}') before it.`);
}

function expectZone(place: string, name: string): Zone {
  expectText(place, 'the time zone', name);
  try {
    return zoneNamed(name);
  } catch {
    throw badMapping(
      place,
      `there is no time zone "${name}"`,
      "Use an IANA name, such as 'Europe/Paris' or 'UTC'.",
    );
  }
}

function planTyped(
  place: string,
  step: Step,
  state: State,
  [from, to]: [ValueKind, ValueKind],
  work: (value: string) => unknown,
): Planned {
  expectKind(place, step, state, from);
  const after = { kind: to, loose: false };
  if (!state.loose) return [after, (value) => work(value as string)];
  const conformed = conform(place, from);
  return [after, (value, onRepair) => work(conformed(value, onRepair) as string)];
}

function planMap(place: string, { map, inverse }: StepNamed<'map'>, { kind }: State): Planned {
  expectFunction(place, 'the argument of .map()', map);
  if (inverse !== undefined) expectFunction(place, 'the inverse in .map()', inverse);
  const operation: Operation = (value) => {
    try {
      return map(value) ?? null;
    } catch (thrown) {
      throw functionThrew(place, '.map() function', thrown);
    }
  };
  return [{ kind, loose: true }, operation];
}

/** Returns the function that cuts a timestamp to its date, time or local time, if `.as(to)` does that. */
export function cutOf({ kind, loose }: State, to: ValueKind): ((value: string) => string) | undefined {
  if (loose || (kind !== 'timestamp' && kind !== 'timestamptz') || kind === to) return undefined;
  const local = (value: string): string => (kind === 'timestamp' ? value : splitOffset(value).local);
  if (to === 'date') return (value) => value.slice(0, 10);
  if (to === 'time') return (value) => local(value).slice(11);
  return to === 'timestamp' ? local : undefined;
}

function planAs(place: string, kind: ValueKind, state: State): Planned {
  const after = { kind, loose: false, choices: kind === 'text' ? state.choices : undefined };
  if (!state.loose && state.kind === 'timestamp' && kind === 'timestamptz') {
    throw badMapping(
      place,
      'a timestamp does not say which zone it is in',
      "Use .zone('Europe/Paris') instead.",
    );
  }
  const cut = cutOf(state, kind);
  if (cut) return [after, (value) => cut(value as string)];
  const convert = conversionTo(kind);
  const operation: Operation = (value, onRepair) => {
    const converted = convert(value, onRepair);
    if (converted !== undefined) return converted;
    const fault = `the value (${state.loose ? describeType(value) : `of kind ${state.kind}`}) is not a valid ${kind}`;
    throw badValue(
      place,
      fault,
      'Correct the row in the source, or make the value fit with .map(…) before .as().',
    );
  };
  return [after, operation];
}

function planDefault(place: string, given: unknown, state: State): Planned {
  const value = state.loose || given === undefined ? given : FITS[state.kind](given, () => undefined);
  if (value === undefined || value === null || given === null) {
    throw badMapping(place, `the default is not a valid ${state.kind}`, "Give a value of the field's kind.");
  }
  const choices =
    state.choices && typeof value === 'string' ? [...new Set([...state.choices, value])] : undefined;
  return [{ ...state, choices }, (current) => current ?? value];
}

function planOneOf(place: string, step: StepNamed<'oneOf'>, state: State): Planned {
  const entries = Object.entries(expectObject(place, 'the argument of .oneOf()', step.values));
  const results = entries.map(([, result]) => result);
  const kind = kindOfLiterals(results);
  if (kind === undefined || entries.length === 0) {
    throw badMapping(place, '.oneOf() needs results that are all of one kind', "Write { A: 'active', … }.");
  }
  const from = state.loose ? undefined : state.kind;
  const byCode = new Map<string, unknown>();
  for (const [code, result] of entries) {
    const key = comparableLiteral(from, code);
    if (key === undefined || byCode.has(key)) {
      const fault = key === undefined ? `is not a valid ${state.kind}` : 'equals another of its codes';
      throw badMapping(place, `the code "${code}" in .oneOf() ${fault}`, 'Correct or remove it.');
    }
    byCode.set(key, result === null ? null : FITS[kind](result, () => undefined));
  }
  const operation: Operation = (value) => {
    const result = byCode.get(comparable(from, value));
    if (result !== undefined) return result;
    throw badValue(
      place,
      'the value is not among those of .oneOf()',
      'Add it there, or correct the row in the source.',
    );
  };
  const choices = [...new Set(byCode.values())].filter((result) => typeof result === 'string');
  return [{ kind, loose: false, choices: kind === 'text' ? choices : undefined }, operation];
}

function planCheck(place: string, { schema }: StepNamed<'check'>, state: State): Planned {
  if (typeof (schema as Partial<typeof schema> | undefined)?.safeParse !== 'function') {
    throw badMapping(place, '.check() needs a zod schema', 'Write, for example, .check(z.email()).');
  }
  const isDocument = state.kind === 'json' && !state.loose;
  const operation: Operation = (value) => {
    let result;
    try {
      result = schema.safeParse(isDocument ? JSON.parse(value as string) : value);
    } catch (thrown) {
      throw functionThrew(place, '.check() schema', thrown);
    }
    if (result.success) return value;
    const fault = `the value fails its check (${result.error?.issues[0]?.code ?? 'custom'})`;
    throw badValue(place, fault, 'Correct the row in the source, or loosen the check.');
  };
  return [state, operation];
}

function planNullIf(place: string, values: readonly unknown[], state: State): Planned {
  if (values.length === 0)
    throw badMapping(place, '.nullIf() has no value', "Write, for example, .nullIf('').");
  const kind = state.loose ? undefined : state.kind;
  const sentinels = new Set(values.map((value) => comparableLiteral(kind, value)));
  const choices = state.choices?.filter((choice) => !sentinels.has(comparable(kind, choice)));
  return [{ ...state, choices }, (value) => (sentinels.has(comparable(kind, value)) ? null : value)];
}
