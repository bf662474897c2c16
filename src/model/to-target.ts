import type { SourceValue } from '../common/values.js';
import { planConditions, type Test } from './conditions.js';
import type { Options, TwinDefinition } from './definitions.js';
import { layoutOf } from './layout.js';
import { createPlanner } from './planner.js';
import { present, type FieldPlan, type Planner } from './plans.js';
import { untypedColumn } from './readers.js';
import { Registry, within } from './registry.js';
import type { Binder } from './spec.js';
import { isStamp, type Slot, type Table } from './table.js';

/** The main table or a variant's, with the fields that make up the twin's row. */
export interface RowTable {
  readonly table: Table;
  readonly accepts: Test;
  readonly fields: readonly { readonly slot: Slot; readonly plan: FieldPlan }[];
}

const prepared = new WeakMap<TwinDefinition, { planner: Planner; tables: RowTable[] }>();

export function prepareRows(twin: TwinDefinition): { planner: Planner; tables: RowTable[] } {
  const known = prepared.get(twin);
  if (known) return known;
  const planner = createPlanner(new Registry([twin]));
  const planTable = (table: Table): RowTable => ({
    table,
    accepts: planConditions(planner, table.conditions),
    fields: [...table.slots.values()]
      .filter((slot) => !isStamp(slot) && slot.candidates[0].field.origin.from !== 'base')
      .map((slot) => ({ slot, plan: planner.plan(slot) })),
  });
  const rowTables = layoutOf(twin).tables.filter(({ role }) => role === 'row');
  const result = { planner, tables: within(twin, () => rowTables.map(planTable)) };
  prepared.set(twin, result);
  return result;
}

/** Runs bound work on a row that is keyed by column. A column that it lacks is NULL. */
export function evaluate<Result>(bind: Binder<Result>, row: Options): Result {
  const names = Object.keys(row);
  const read = bind(
    (name) => {
      const exact = names.indexOf(name);
      const index =
        exact >= 0 ? exact : names.findIndex((other) => other.toLowerCase() === name.toLowerCase());
      return { index: index >= 0 ? index : names.length, column: untypedColumn(name) };
    },
    () => undefined,
  );
  return read(Object.values(row) as SourceValue[]);
}

export function toTarget(twin: TwinDefinition, row: Options): Record<string, unknown> | null {
  const tables = prepareRows(twin).tables.filter(({ accepts }) => evaluate(accepts.bind, row));
  if (tables.length === 0) return null;
  const plans = tables.flatMap(({ fields }) => fields.map(({ plan }) => plan));
  return Object.fromEntries(
    plans.map((plan) => [plan.spec.name, present(plan, evaluate<unknown>(plan.spec.bind, row))]),
  );
}
