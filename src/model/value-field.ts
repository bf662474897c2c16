import { messageOf, TwinsyncError } from '../common/errors.js';
import type { SourceRow } from '../common/values.js';
import type { FieldDefinition, Options, Origin } from './definitions.js';
import {
  badMapping,
  expectField,
  expectFunction,
  expectObject,
  expectText,
  functionThrew,
  unexpectedNull,
} from './faults.js';
import { generatorFor } from './generated.js';
import { jsonOf } from './json-text.js';
import { comparable, comparableLiteral, kindOfLiterals } from './kinds.js';
import { kindOfColumn, readerFor, untypedColumn } from './readers.js';
import type { Binder, MappedValue, ValueKind } from './spec.js';
import { planStep, conform, type Operation, type Stage, type State } from './steps.js';

/** A field that gives a value, checked and ready to bind. */
export interface ValuePlan {
  readonly definition: FieldDefinition;
  readonly kind: ValueKind;
  readonly choices?: readonly string[];
  readonly shapedLike?: string;
  readonly reads: readonly string[];
  readonly stages: readonly Stage[];
  /** The inputs of a computed field, or the members of a document. */
  readonly parts: ReadonlyMap<string, ValuePlan>;
  readonly bind: Binder<MappedValue>;
}

interface Start {
  readonly state: State;
  readonly parts?: ReadonlyMap<string, ValuePlan>;
  readonly bind: Binder<unknown>;
}

export function readsOf(fields: Iterable<{ readonly reads: readonly string[] }>): string[] {
  return [...new Set([...fields].flatMap((field) => field.reads))];
}

export function planGenerated(place: string, definition: FieldDefinition): ValuePlan {
  const { origin } = definition;
  const { kind, make } = generatorFor(place, 'by' in origin ? origin.by : undefined);
  return planValue(place, definition, { state: { kind, loose: true }, bind: () => make });
}

export function planValue(
  place: string,
  definition: FieldDefinition,
  start = planStart(place, definition),
): ValuePlan {
  const { origin, nullable } = definition;
  const stages: Stage[] = [];
  let state = start.state;
  for (const step of definition.steps) {
    const stage = planStep(place, step, state);
    stages.push(stage);
    state = stage.after;
  }
  assertSentinelsCanMatch(place, origin, stages);

  const operations = stages.map(({ step, operation }) =>
    step.name === 'default' ? operation : skipNull(operation),
  );
  if (state.loose) operations.push(skipNull(conform(place, state.kind)));
  const parts = start.parts ?? new Map<string, ValuePlan>();
  const bind = bindOperations(start.bind, operations, nullable ? undefined : place);
  return {
    definition,
    kind: state.kind,
    choices: state.choices,
    shapedLike: origin.from === 'column' && stages.every(keepsShape) ? origin.column : undefined,
    reads: origin.from === 'column' ? [origin.column] : readsOf(parts.values()),
    stages,
    parts,
    bind: origin.from === 'constant' ? bindConstant(bind) : bind,
  };
}

/** `notNullAt` is the place to blame for a NULL, where none is allowed. */
function bindOperations(
  start: Binder<unknown>,
  operations: readonly Operation[],
  notNullAt?: string,
): Binder<MappedValue> {
  return (locate, onRepair) => {
    let read = start(locate, onRepair);
    for (const operation of operations) {
      const previous = read;
      read = (row) => operation(previous(row), onRepair);
    }
    const finish = read as (row: SourceRow) => MappedValue;
    if (notNullAt === undefined) return finish;
    return (row) => {
      const value = finish(row);
      if (value === null) throw unexpectedNull(notNullAt);
      return value;
    };
  };
}

/** A constant is worked out once, so a bad one is a fault of the mapping and not of every row. */
function bindConstant(bind: Binder<MappedValue>): Binder<MappedValue> {
  try {
    const value = unbound(bind)();
    return () => () => value;
  } catch (thrown) {
    throw new TwinsyncError('MAPPING_INVALID', messageOf(thrown), 'Correct the constant.');
  }
}

function skipNull(operation: Operation): Operation {
  return (value, onRepair) => (value === null ? null : operation(value, onRepair));
}

function keepsShape({ step }: Stage): boolean {
  // Any other default might be longer or larger than the column allows.
  if (step.name === 'default') return ['', '0', 'false'].includes(String(step.value));
  return ['trim', 'trimEnd', 'nullIf', 'check', 'zone', 'utc'].includes(step.name);
}

/** Throws if a `.nullIf()` value can never match. A leading `.nullIf()` may instead match the column's raw value. */
function assertSentinelsCanMatch(place: string, origin: Origin, stages: readonly Stage[]): void {
  let isRaw = origin.from === 'column';
  for (const { step, before } of stages) {
    isRaw &&= step.name === 'nullIf';
    if (step.name !== 'nullIf' || before.loose) continue;
    const canMatch = (value: unknown): boolean =>
      comparableLiteral(before.kind, value) !== undefined ||
      (isRaw && (typeof value === 'string' || typeof value === 'number'));
    if (!step.values.every(canMatch)) {
      const remedy = "Write it in the field's own form, such as '1900-01-01' for a date.";
      throw badMapping(place, `a value in .nullIf() is not a valid ${before.kind}`, remedy);
    }
  }
}

/** For a field that reads no column: gives a function that works out its value. */
export function unbound(bind: Binder<MappedValue>): () => MappedValue {
  const read = bind(
    (name) => ({ index: 0, column: untypedColumn(name) }),
    () => undefined,
  );
  return () => read([]);
}

function planStart(place: string, definition: FieldDefinition): Start {
  const { origin } = definition;
  switch (origin.from) {
    case 'column':
      return planColumn(
        place,
        origin.kind,
        expectText(place, 'the source column', origin.column),
        definition,
      );
    case 'constant':
      return planConstant(place, origin.value);
    case 'computed':
      return planComputed(place, origin);
    case 'members':
      return planDocument(place, origin.members);
    default:
      throw badMapping(
        place,
        `a ${origin.from === 'generated' ? 'generated value' : origin.from} cannot be used here`,
        "Use a field such as t.text('COLUMN').",
      );
  }
}

function planColumn(place: string, kind: ValueKind, name: string, { steps }: FieldDefinition): Start {
  const firstOther = steps.findIndex((step) => step.name !== 'nullIf');
  const sentinels = steps
    .slice(0, firstOther < 0 ? undefined : firstOther)
    .flatMap((step) => (step.name === 'nullIf' ? step.values : []));
  const bind: Binder<unknown> = (locate, onRepair) => {
    const { index, column } = locate(name);
    const reader = readerFor(place, kind, column, onRepair);
    const native = kindOfColumn(column);
    // A sentinel such as 99999999 is no date, so it has to be caught before it is read as one.
    const raw = new Set(native === kind ? [] : sentinels.map((value) => comparableLiteral(native, value)));
    if (native === kind && sentinels.some((value) => comparableLiteral(kind, value) === undefined)) {
      throw badMapping(place, `a value in .nullIf() is not a valid ${kind}`, 'Correct or remove it.');
    }
    if (!reader) return (row) => row[index] ?? null;
    return (row) => {
      const value = row[index] ?? null;
      return value === null || (raw.size > 0 && raw.has(comparable(native, value))) ? null : reader(value);
    };
  };
  return { state: { kind, loose: false }, bind };
}

function planConstant(place: string, value: unknown): Start {
  const kind = kindOfLiterals([value]);
  if (kind === undefined) {
    const remedy =
      "Use a string, number, boolean or null. Write a time as t.constant('2024-01-31').as('date').";
    throw badMapping(place, 'the constant is not a value that can be stored', remedy);
  }
  return { state: { kind, loose: true }, bind: () => () => value };
}

/** Throws if a nested field has `.onInsert()`, which can only apply to a whole column. */
export function expectWhole(place: string, field: FieldDefinition): FieldDefinition {
  if (!field.onInsert) return field;
  throw badMapping(
    place,
    '.onInsert() applies to a column, not to a part of one',
    'Move it to the outer field.',
  );
}

function planParts(place: string, what: string, fields: Options): Map<string, ValuePlan> {
  return new Map(
    Object.entries(expectObject(place, what, fields)).map(([name, field]) => {
      const inner = `${place}.${name}`;
      return [name, planValue(inner, expectWhole(inner, expectField(inner, field)))];
    }),
  );
}

function planComputed(place: string, { inputs, compute }: Extract<Origin, { from: 'computed' }>): Start {
  const parts = planParts(place, 'the inputs of t.computed', inputs);
  expectFunction(place, 'the second argument of t.computed', compute);
  const [kind = 'text', otherKind] = new Set([...parts.values()].map((part) => part.kind));
  const bind: Binder<unknown> = (locate, onRepair) => {
    const bound = [...parts].map(([name, part]) => ({ name, read: part.bind(locate, onRepair) }));
    return (row) => {
      const values: Record<string, MappedValue> = {};
      for (const { name, read } of bound) values[name] = read(row);
      try {
        return compute(values) ?? null;
      } catch (thrown) {
        throw functionThrew(place, 't.computed function', thrown);
      }
    };
  };
  return { state: { kind: otherKind ? 'text' : kind, loose: true }, parts, bind };
}

function planDocument(place: string, members: Options): Start {
  const parts = planParts(place, 'the members of t.json', members);
  const bind: Binder<unknown> = (locate, onRepair) => {
    const bound = [...parts].map(([name, part], index) => ({
      prefix: `${index === 0 ? '' : ','}${JSON.stringify(name)}:`,
      kind: part.kind,
      read: part.bind(locate, onRepair),
    }));
    return (row) => {
      let document = '{';
      for (const { prefix, kind, read } of bound) document += prefix + jsonOf(kind, read(row));
      return `${document}}`;
    };
  };
  return { state: { kind: 'json', loose: false }, parts, bind };
}
