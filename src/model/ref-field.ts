import type { SourceRow, SourceValue } from '../common/values.js';
import { isPlainObject, type FieldDefinition, type Origin, type Step } from './definitions.js';
import { badMapping, badValue, expectField, expectText, unknownName } from './faults.js';
import { comparable, comparableLiteral } from './kinds.js';
import { layoutOf } from './layout.js';
import type { FieldPlan, Planner } from './plans.js';
import { kindOfColumn, untypedColumn } from './readers.js';
import { findParent, parentInTable } from './ref-parent.js';
import type { Binder, Locate, Match, ValueKind } from './spec.js';
import { TRIMS } from './steps.js';
import type { Slot } from './table.js';
import { expectWhole, planValue, readsOf, type ValuePlan } from './value-field.js';

type Substitute = string | ValuePlan;

/** Maps the child's columns with the parent's own fields, so that the parent's modifiers apply to both sides. */
export function planReference(
  planner: Planner,
  slot: Slot,
  { steps, nullable }: FieldDefinition,
  origin: Extract<Origin, { from: 'ref' }>,
  id: string,
): FieldPlan {
  const { place, name, columns } = slot;
  const { parent, by, matches, items } = findParent(planner, slot, origin);
  const substitutes = pairUp(place, items, origin.parts);
  const parts = [...substitutes.values()];

  const bind: Binder<Match | null> = (locate, onRepair) => {
    const bound = parts.map((part) => bindPart(part, steps, locate, onRepair));
    const located = new Map(
      [...substitutes.keys()].map((column, index) => [column, { index, column: bound[index]?.column }]),
    );
    const { holdsSourceKey } = locate;
    const inParent = Object.assign((column: string) => located.get(column) as ReturnType<Locate>, {
      holdsSourceKey,
    });
    const match =
      matches === 'sourceKey' || holdsSourceKey?.(id)
        ? (values: SourceRow) => [...values]
        : bindMatch(items)(inParent, onRepair);
    const parentRow: SourceValue[] = [];
    const find = (row: SourceRow): Match | null => {
      let index = 0;
      for (const { read } of bound) if ((parentRow[index++] = read(row)) === null) return null;
      return match(parentRow);
    };
    return nullable ? find : (row) => find(row) ?? noParent(place);
  };
  const reads = readsOf(parts.map((part) => (typeof part === 'string' ? { reads: [part] } : part)));
  const identity = {
    parent,
    by,
    steps,
    nullable,
    items: items.map((item) => item.identity),
    parts: parts.map((part) => (typeof part === 'string' ? part : part.definition)),
  };
  const pairs = [...substitutes].map(([parents, own]) => ({
    own: typeof own === 'string' ? own : undefined,
    parents,
  }));
  return {
    spec: { is: 'ref', id, name, columns, nullable, parent, by, matches, pairs, reads, bind },
    identity,
    items,
    substitutes,
  };
}

/** A child table's reference to its base row, which comes from the same source row. */
export function planBaseLink(
  planner: Planner,
  { place, name, columns, owner }: Slot,
  output: string,
  id: string,
): FieldPlan {
  const base = layoutOf(owner).tables.find((table) => table.name === output);
  if (!base) throw badMapping(place, `there is no base table ${output}`, "Use the layout 'tableEach'.");
  const { parent, by, items } = parentInTable(planner, place, owner, base);
  const bind: Binder<Match> = (locate) => {
    // The base row has already counted the repairs.
    const match = bindMatch(items)(locate, () => undefined);
    return (row) => match(row) ?? noParent(place);
  };
  const reads = readsOf(items.map(({ spec }) => spec));
  return {
    spec: {
      is: 'ref',
      id,
      name,
      columns,
      nullable: false,
      parent,
      by,
      matches: 'fields',
      pairs: [],
      reads,
      bind,
    },
    identity: parent,
    items,
  };
}

function noParent(place: string): never {
  throw badValue(
    place,
    'the row names no parent, but the reference is not nullable',
    'Add .nullable() to the reference, or correct the row in the source.',
  );
}

function bindMatch(items: readonly FieldPlan[]): Binder<Match | null> {
  return (locate, onRepair) => {
    const readers = items.map(({ spec }) => spec.bind(locate, onRepair));
    return (row) => {
      const match = readers.map((read) => read(row));
      return match.includes(null) ? null : match;
    };
  };
}

interface BoundPart {
  readonly column: ReturnType<Locate>['column'];
  readonly read: (row: SourceRow) => SourceValue;
}

function bindPart(part: Substitute, steps: readonly Step[], locate: Locate, onRepair: () => void): BoundPart {
  if (typeof part !== 'string') {
    const column = untypedColumn(part.reads.join(', ') || 'the constant');
    return { column, read: withSteps(part.bind(locate, onRepair) as BoundPart['read'], part.kind, steps) };
  }
  const { index, column } = locate(part);
  return { column, read: withSteps((row) => row[index] ?? null, kindOfColumn(column), steps) };
}

function withSteps(
  start: BoundPart['read'],
  kind: ValueKind | undefined,
  steps: readonly Step[],
): BoundPart['read'] {
  return steps.reduce<BoundPart['read']>((previous, step) => {
    if (step.name === 'nullIf') {
      const sentinels = new Set(step.values.map((value) => comparableLiteral(kind, value)));
      return (row) => {
        const value = previous(row);
        return value === null || sentinels.has(comparable(kind, value)) ? null : value;
      };
    }
    const trim = TRIMS[step.name === 'trimEnd' ? 'trimEnd' : 'trim'];
    return (row) => {
      const value = previous(row);
      return typeof value === 'string' ? trim(value) || null : value;
    };
  }, start);
}

/** Pairs each source column of the parent's fields with what the child gives for it. */
function pairUp(place: string, items: readonly FieldPlan[], given: unknown): Map<string, Substitute> {
  const specs = items.map(({ spec }) => spec);
  const substitutes = new Map<string, Substitute>();
  const pair = (columns: readonly string[], parts: unknown): void => {
    const list: readonly unknown[] = Array.isArray(parts) ? parts : [parts];
    if (list.length !== columns.length) {
      const fault = `the parent is matched by ${columns.length} source column(s), but ${list.length} are given`;
      throw badMapping(
        place,
        fault,
        `Give one for each of these, in order: ${columns.join(', ') || 'none'}. If the columns hold the parent's source key, add { by: 'sourceKey' }.`,
      );
    }
    columns.forEach((column, index) => substitutes.set(column, planPart(place, list[index])));
  };
  if (!isPlainObject(given)) {
    pair(readsOf(specs), given);
    return substitutes;
  }
  for (const [name, parts] of Object.entries(given)) {
    const spec = specs.find((each) => each.name === name);
    if (!spec)
      throw unknownName(
        place,
        'matched field',
        name,
        specs.map((each) => each.name),
      );
    pair(spec.reads, parts);
  }
  const missing = specs.find(({ reads }) => reads.some((column) => !substitutes.has(column)));
  if (missing)
    throw badMapping(place, `nothing is given for the parent's "${missing.name}"`, 'Add its column.');
  return substitutes;
}

function planPart(place: string, part: unknown): Substitute {
  if (typeof part !== 'object') return expectText(place, 'the source column', part);
  return planValue(place, { ...expectWhole(place, expectField(place, part)), nullable: true });
}
