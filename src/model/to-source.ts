import { isDeepStrictEqual } from 'node:util';
import { planConditions } from './conditions.js';
import { isPlainObject, type Options, type TwinDefinition } from './definitions.js';
import { badValue, functionThrew, unknownName } from './faults.js';
import { membersOf } from './json-text.js';
import { conversionTo, FITS } from './kinds.js';
import type { FieldPlan, Planner } from './plans.js';
import type { ValueKind } from './spec.js';
import { cutOf, type Stage } from './steps.js';
import type { Condition, Slot } from './table.js';
import { evaluate, prepareRows } from './to-target.js';
import type { ValuePlan } from './value-field.js';
import { zoneNamed } from './zone.js';

/** Source columns with their values; undefined where a field cannot be traced back. */
type Traced = [column: string, value: unknown][] | undefined;

const ignore = (): void => undefined;

export function toSource(
  twin: TwinDefinition,
  given: Options,
): { row: Record<string, unknown>; notInverted: string[] } {
  const { planner, tables } = prepareRows(twin);
  const candidates = tables.flatMap(({ table, fields }) =>
    fields.flatMap(({ slot }) =>
      slot.candidates.map(({ field, when }) => ({
        slot: { ...slot, candidates: [{ field, when: [] }] } satisfies Slot,
        when: [...table.conditions, ...when].filter(({ test }) => test === 'case'),
      })),
    ),
  );
  const names = [...new Set(candidates.map(({ slot }) => slot.name))];
  const unknown = Object.keys(given).find((name) => !names.includes(name));
  if (unknown !== undefined) throw unknownName(twin.name, 'field', unknown, names);

  const row: Record<string, unknown> = {};
  const notInverted: string[] = [];
  // A discriminator comes before the fields of its cases, so the row so far tells which case applies.
  for (const name of names.filter((each) => given[each] !== undefined)) {
    const named = candidates.filter(({ slot }) => slot.name === name);
    const agree = new Set(named.map(({ slot }) => slot.candidates[0].field)).size === 1;
    const chosen = agree ? named[0] : named.find(({ when }) => holds(planner, when, row));
    const traced = chosen && traceField(chosen.slot.place, planner.plan(chosen.slot), given[name]);
    if (!traced && (chosen ?? given[name] !== null)) notInverted.push(name);
    for (const [column, value] of traced ?? []) row[column] ??= value;
  }
  return { row, notInverted };
}

function holds(planner: Planner, conditions: readonly Condition[], row: Options): boolean {
  try {
    return evaluate(planConditions(planner, conditions).bind, row);
  } catch {
    // The discriminator itself could not be traced back.
    return false;
  }
}

function all(traces: readonly Traced[]): Traced {
  return traces.includes(undefined) ? undefined : traces.flatMap((traced) => traced ?? []);
}

function traceField(
  place: string,
  { spec, value: plan, items, substitutes }: FieldPlan,
  value: unknown,
): Traced {
  if (plan) return traceValue(place, plan, value);
  if (!items || value === null) return spec.reads.map((column) => [column, value]);
  if (!isPlainObject(value)) return undefined;
  const traced = all(items.map((item) => traceField(place, item, value[item.spec.name] ?? null)));
  if (!traced || !substitutes) return traced;
  return all(
    traced.map(([column, part]): Traced => {
      const substitute = substitutes.get(column);
      return typeof substitute === 'string'
        ? [[substitute, part]]
        : substitute && traceValue(place, substitute, part);
    }),
  );
}

function traceValue(place: string, plan: ValuePlan, mapped: unknown): Traced {
  const { origin } = plan.definition;
  if (origin.from === 'constant') return [];
  if (origin.from === 'computed' || (Array.isArray(mapped) && plan.kind !== 'json')) return undefined;
  let value: unknown = mapped === null ? null : FITS[plan.kind](mapped, ignore);
  if (value === undefined)
    throw badValue(place, `the value is not a valid ${plan.kind}`, 'Give it as toTarget does.');
  for (const stage of plan.stages.toReversed()) {
    value = value === null ? undoNull(stage) : undo(place, stage, value);
    if (value === undefined) return undefined;
  }
  if (origin.from === 'column') return [[origin.column, value]];
  if (typeof value !== 'string') return undefined;
  const members = membersOf(value);
  return all(
    [...plan.parts].map(([name, part]) => traceValue(place, part, memberValue(part.kind, members.get(name)))),
  );
}

function memberValue(kind: ValueKind, text = 'null'): unknown {
  if (text === 'null') return null;
  if (kind === 'json' || kind === 'decimal' || kind === 'bigint') return text;
  const value: unknown = JSON.parse(text);
  return kind === 'binary' && typeof value === 'string' ? Buffer.from(value, 'base64') : value;
}

/** A field with a default never gives NULL, so NULL cannot be traced back through one. */
function undoNull({ step }: Stage): null | undefined {
  return step.name === 'default' ? undefined : null;
}

/** A value that the step turns into this one, or undefined. */
function undo(place: string, { step, before }: Stage, value: unknown): unknown {
  const asBefore = (earlier: unknown): unknown =>
    before.loose ? earlier : conversionTo(before.kind)(earlier, ignore);
  switch (step.name) {
    case 'map':
      try {
        return step.inverse?.(value);
      } catch (thrown) {
        throw functionThrew(place, 'inverse function', thrown);
      }
    case 'oneOf': {
      const [code, other] = Object.keys(step.values).filter((each) =>
        isDeepStrictEqual(step.values[each], value),
      );
      if (code === undefined || other !== undefined) return undefined;
      return asBefore(before.kind === 'boolean' && /^(?:true|false)$/.test(code) ? code === 'true' : code);
    }
    case 'as':
      return cutOf(before, step.kind) ? undefined : asBefore(value);
    case 'zone':
      return zoneNamed(step.zone).localTime(value as string);
    case 'utc':
      return `${value as string}+00:00`;
    case 'offsetMinutes':
    case 'hash':
    case 'redact':
      return undefined;
    default:
      return value;
  }
}
