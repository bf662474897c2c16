import type { SourceRow } from '../common/values.js';
import { fieldIn, type FieldDefinition } from './definitions.js';
import { badMapping, badValue, expectFunction, functionThrew } from './faults.js';
import { comparable, comparableLiteral } from './kinds.js';
import { present, type Planner } from './plans.js';
import type { Binder } from './spec.js';
import { isStamp, type Condition, type Discriminator, type Slots } from './table.js';
import { planValue, readsOf } from './value-field.js';

export interface Test<Result = boolean> {
  readonly reads: readonly string[];
  readonly identity: unknown;
  readonly bind: Binder<Result>;
}

// A value that is only tested is never stored, so replacing a NUL in it does not count as a repair.
const ignore = (): void => undefined;

/** Joins conditions with AND. They run in order, so a later one never sees a row that an earlier one leaves out. */
export function planConditions(planner: Planner, conditions: readonly Condition[]): Test {
  const tests = conditions.map((condition) => planCondition(planner, condition));
  return {
    reads: readsOf(tests),
    identity: tests.map((test) => test.identity),
    bind(locate) {
      const bound = tests.map((test) => test.bind(locate, ignore));
      return (row) => {
        for (const holds of bound) if (!holds(row)) return false;
        return true;
      };
    },
  };
}

function planCondition(planner: Planner, condition: Condition): Test {
  if (condition.test === 'filter') {
    const { place, filter, slots } = condition;
    if (typeof filter === 'function') return planFilterFunction(planner, place, filter as Filter, slots);
    return planFilterField(`${place}.filter`, fieldIn(filter));
  }
  if (condition.test === 'not') {
    const all = planConditions(planner, condition.all);
    return derive([all], 'not', (locate) => {
      const holds = all.bind(locate, ignore);
      return (row) => !holds(row);
    });
  }
  const which = planDiscriminator(planner, condition.discriminator);
  if (condition.test === 'case') {
    const { index, discriminator } = condition;
    return derive([which], discriminator.cases[index], (locate) => {
      const caseOf = which.bind(locate, ignore);
      return (row) => caseOf(row) === index;
    });
  }
  const under = planConditions(planner, condition.under);
  return derive([under, which], 'known', (locate) => {
    const applies = under.bind(locate, ignore);
    const caseOf = which.bind(locate, ignore);
    return (row) => !applies(row) || caseOf(row) >= 0;
  });
}

function derive(from: readonly Test<unknown>[], how: unknown, bind: Binder<boolean>): Test {
  return { reads: readsOf(from), identity: [how, ...from.map((test) => test.identity)], bind };
}

/** Gives the index of a row's case. */
function planDiscriminator(planner: Planner, { by, cases }: Discriminator): Test<number> {
  const { spec, identity } = planner.plan(by);
  if (spec.is !== 'value')
    throw badMapping(by.place, 'variants need a plain value', 'Use a field such as t.text.');
  const indexes = new Map<string | null, number>();
  cases.forEach((values, index) => {
    for (const value of values) {
      const key = value === null ? null : comparableLiteral(spec.kind, value);
      if (key === undefined || (key === null ? !spec.nullable : spec.choices?.includes(key) === false)) {
        const remedy = `Use its mapped values${spec.choices ? `: ${spec.choices.join(', ')}` : ''}.`;
        throw badMapping(by.place, `it is never ${JSON.stringify(String(value))}, as a case expects`, remedy);
      }
      if (indexes.has(key))
        throw badMapping(by.place, `two cases have the value "${key}"`, 'Keep it in one.');
      indexes.set(key, index);
    }
  });
  const bind: Binder<number> = (locate) => {
    const read = spec.bind(locate, ignore);
    return (row) => {
      const value = read(row);
      const index = indexes.get(value === null ? null : comparable(spec.kind, value));
      if (index !== undefined) return index;
      throw badValue(
        by.place,
        'the value belongs to no variant',
        'Add a case for it, or leave it out with a filter.',
      );
    };
  };
  return { reads: spec.reads, identity: [identity, cases], bind };
}

function planFilterField(place: string, field: FieldDefinition | undefined): Test {
  if (!field) throw badMapping(place, 'it is neither a function nor a field', 'Write filter: (row) => ….');
  const { kind, stages } = planValue(place, field);
  if (kind !== 'boolean' && !(stages.at(-1)?.after.loose ?? field.origin.from === 'computed')) {
    throw badMapping(place, `it gives ${kind}, not a boolean`, 'Follow it with .map((value) => …).');
  }
  const steps = [...field.steps, { name: 'as', kind: 'boolean' } as const];
  const plan = planValue(place, { ...field, steps });
  const bind: Binder<boolean> = (locate) => {
    const read = plan.bind(locate, ignore);
    return (row) => read(row) === true;
  };
  return { reads: plan.reads, identity: field, bind };
}

type Filter = (row: object) => unknown;

/** Fields are mapped only when the filter reads them, so a bad value in any other field does not fail the filter. */
function planFilterFunction(planner: Planner, place: string, filter: Filter, slots: Slots): Test {
  expectFunction(place, 'filter', filter);
  const plans = [...slots.values()].filter((slot) => !isStamp(slot)).map((slot) => planner.plan(slot));
  const bind: Binder<boolean> = (locate) => {
    let current: SourceRow = [];
    let fieldFault: unknown;
    const view = {};
    for (const plan of plans) {
      const read = plan.spec.bind(locate, ignore);
      const get = (): unknown => {
        try {
          return present(plan, read(current));
        } catch (thrown) {
          fieldFault = thrown;
          throw thrown;
        }
      };
      Object.defineProperty(view, plan.spec.name, { get, enumerable: true });
    }
    // A misspelt field would read as undefined, and could filter out every row.
    const misspelt = (_: object, name: string | symbol): unknown => {
      if (typeof name === 'symbol' || name === 'toJSON' || name in {}) return Reflect.get({}, name);
      fieldFault = badValue(
        place,
        `its filter reads "${name}", which is not one of its fields`,
        'Correct the filter.',
      );
      throw fieldFault;
    };
    Object.freeze(Object.setPrototypeOf(view, new Proxy({}, { get: misspelt })));
    return (row) => {
      current = row;
      let verdict: unknown;
      try {
        verdict = filter(view);
      } catch (thrown) {
        throw thrown === fieldFault ? thrown : functionThrew(place, 'filter', thrown);
      }
      if (typeof verdict === 'boolean' || verdict === null) return verdict === true;
      throw badValue(
        place,
        'its filter gave something other than a boolean',
        'Make it return true or false.',
      );
    };
  };
  const identity = [filter, new Map(plans.map((plan) => [plan.spec.name, plan.identity]))];
  return { reads: readsOf(plans.map(({ spec }) => spec)), identity, bind };
}
