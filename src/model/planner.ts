import { isDeepStrictEqual } from 'node:util';
import { planConditions } from './conditions.js';
import type { FieldDefinition } from './definitions.js';
import { badMapping } from './faults.js';
import { planLookup } from './lookup-field.js';
import type { FieldPlan, Planner, Use } from './plans.js';
import { planBaseLink, planReference } from './ref-field.js';
import type { Registry } from './registry.js';
import type { Binder, FieldSpec } from './spec.js';
import type { Slot } from './table.js';
import { parseSqlType } from './target-names.js';
import { planValue, readsOf } from './value-field.js';

export function createPlanner(registry: Registry): Planner {
  const inProgress = new Set<Slot>();
  const planner: Planner = {
    registry,
    plan(slot, use = {}) {
      if (inProgress.has(slot)) {
        const fault = 'it is matched by fields that lead back to itself';
        throw badMapping(slot.place, fault, 'Match the parent by plain fields, with { by: […] }.');
      }
      inProgress.add(slot);
      try {
        const [{ field, when }] = slot.candidates;
        return when.length === 0 ? planField(planner, slot, field, use) : planByCase(planner, slot, use);
      } finally {
        inProgress.delete(slot);
      }
    },
  };
  return planner;
}

function planField(planner: Planner, declared: Slot, given: FieldDefinition, use: Use): FieldPlan {
  const slot = { ...declared, place: use.place ?? declared.place };
  const field = use.allowNull ? { ...given, nullable: true } : given;
  const { origin, steps, nullable, sqlType } = field;
  if (origin.from === 'base') return planBaseLink(planner, slot, origin.output, declared.place);
  if (origin.from === 'ref' || origin.from === 'lookup') {
    const allowed = origin.from === 'ref' ? ['trim', 'trimEnd', 'nullIf'] : [];
    const misplaced =
      sqlType === undefined ? steps.find(({ name }) => !allowed.includes(name))?.name : 'sqlType';
    if (misplaced) {
      throw badMapping(
        slot.place,
        `.${misplaced}() does not apply to t.${origin.from}`,
        'Put it on a field inside.',
      );
    }
    return origin.from === 'ref'
      ? planReference(planner, slot, field, origin, declared.place)
      : planLookup(planner, slot, field, origin);
  }
  const value = planValue(slot.place, field);
  const { kind, choices, shapedLike, reads, bind } = value;
  const [step = 'whole', another] = steps.map(({ name }) => name);
  const isVerbatim =
    origin.from === 'column' && !another && (step === 'whole' || step === 'trim' || step === 'trimEnd');
  const verbatim = isVerbatim ? step : undefined;
  const names = { name: slot.name, column: slot.columns.join() };
  const type = sqlType === undefined ? undefined : parseSqlType(slot.place, sqlType);
  return {
    spec: {
      is: 'value',
      ...names,
      kind,
      nullable,
      sqlType: type,
      choices,
      shapedLike,
      verbatim,
      isHidden: steps.some(({ name }) => name === 'hash' || name === 'redact') || undefined,
      reads,
      bind,
    },
    identity: { origin, steps, nullable },
    value,
  };
}

/** A column that the variants in one table share. It is NULL in the rows of other variants. */
function planByCase(planner: Planner, slot: Slot, use: Use): FieldPlan {
  const cases = slot.candidates.map(({ field, when }) => ({
    plan: planField(planner, slot, field, use),
    test: planConditions(planner, when),
  }));
  const specs = cases.map(({ plan }) => plan.spec);
  const first = planField(planner, slot, slot.candidates[0].field, use);
  if (!specs.every((spec) => storeAlike(spec, first.spec))) {
    throw badMapping(
      slot.place,
      'another case has a different kind of field of this name',
      'Rename one of them.',
    );
  }
  const bind: Binder<unknown> = (locate, onRepair) => {
    const bound = cases.map(({ plan, test }) => ({
      holds: test.bind(locate, onRepair),
      read: plan.spec.bind(locate, onRepair),
    }));
    return (row) => {
      for (const { holds, read } of bound) if (holds(row)) return read(row);
      return null;
    };
  };
  const reads = readsOf(cases.flatMap(({ plan, test }) => [test, plan.spec]));
  const spec = {
    ...first.spec,
    ...(cases.length > 1 && widened(specs)),
    nullable: true,
    verbatim: undefined,
    reads,
    bind,
  };
  return {
    spec: spec as FieldPlan['spec'],
    identity: cases.map(({ plan, test }) => [test.identity, plan.identity]),
    items: first.items,
  };
}

/** Whether the values of two fields may go into one column. */
export function storeAlike(a: FieldSpec, b: FieldSpec): boolean {
  return isDeepStrictEqual(storageOf(a), storageOf(b));
}

function storageOf(spec: FieldSpec): unknown {
  if (spec.is === 'stamp') return spec.stamp;
  if (spec.is === 'value') return [spec.kind, spec.sqlType];
  if (spec.is === 'ref') return [spec.parent, spec.by];
  return [spec.table, spec.key, spec.fields.map((field) => [field.column, storageOf(field)])];
}

/** Merges the `shapedLike` and `choices` of fields that share a column, keeping only what is true of them all. */
function widened(specs: readonly FieldPlan['spec'][]): object {
  const values = specs.filter((spec) => spec.is === 'value');
  const [shapedLike, ...otherShapes] = new Set(values.map((spec) => spec.shapedLike));
  const choices = [...new Set(values.flatMap((spec) => spec.choices ?? []))];
  if (values.length === 0) return {};
  return {
    shapedLike: otherShapes.length === 0 ? shapedLike : undefined,
    choices: values.every((spec) => spec.choices) ? choices : undefined,
  };
}
