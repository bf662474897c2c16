import { isDeepStrictEqual } from 'node:util';
import { planConditions } from './conditions.js';
import type { Companion } from './definitions.js';
import { badMapping } from './faults.js';
import { matchesIn, type TwinFingerprints } from './fingerprint/twins.js';
import { storeAlike } from './planner.js';
import type { Planner } from './plans.js';
import type { CompanionSpec, FieldSpec, IndexSpec, OutputSpec } from './spec.js';
import { planStamp } from './stamps.js';
import { isStamp, isSurrogateId, type Slot, type Table } from './table.js';
import { tableBeside } from './target-names.js';

export interface PlannedOutput {
  readonly spec: OutputSpec;
  /** All that decides its rows, for the fingerprint. */
  readonly identity: object;
  /** How each of its references is matched. The former fingerprint does not have this. */
  readonly matches: ReadonlyMap<string, unknown>;
}

export function planOutput(planner: Planner, laid: Table, fingerprints: TwinFingerprints): PlannedOutput {
  const { name, table, key, softDelete, owns, yieldsTo, partitionBy } = laid;
  const slots = [...laid.slots.values()].sort((a, b) => Number(isSurrogateId(b)) - Number(isSurrogateId(a)));
  const planned = slots.map((slot) => ({ slot, ...planField(planner, slot) }));
  const fields = planned.map(({ spec }) => spec);
  const test = laid.conditions.length > 0 ? planConditions(planner, laid.conditions) : undefined;
  const companions = laid.companions.map((companion) => planCompanion(laid, fields, companion));
  const matches = new Map(planned.map((plan) => [plan.slot.name, matchesIn(plan)]));
  const shared = { name, table, key, softDelete, owns, yieldsTo, companions, partitionBy };
  return {
    spec: {
      ...shared,
      fields,
      keepsDeleted: laid.keepsDeleted,
      storesUtc: laid.storesUtc,
      accepts: test && { reads: test.reads, bind: test.bind },
      indexes: indexesOf(laid),
      keyFingerprint: fingerprints.ofKey(
        key.map((name) => [planned.find(({ slot }) => slot.name === name)?.identity, matches.get(name)]),
      ),
    },
    identity: {
      ...shared,
      fields: new Map(planned.map(({ slot, identity }) => [slot.name, [slot.columns, identity]])),
      accepts: test?.identity,
    },
    matches,
  };
}

function planField(planner: Planner, slot: Slot): { spec: FieldSpec; identity: unknown } {
  if (isStamp(slot)) return planStamp(slot);
  const { place, candidates } = slot;
  const plan = planner.plan(slot);
  if (!candidates.some((one) => one.field.onInsert)) return plan;
  if (candidates.some((one) => !one.field.onInsert))
    throw badMapping(
      place,
      'only some of the cases that share it have .onInsert()',
      'Give it to all, or to none.',
    );
  return { ...plan, spec: { ...plan.spec, onInsert: true }, identity: [plan.identity, 'onInsert'] };
}

function indexesOf({ indexes, slots }: Table): IndexSpec[] {
  return indexes
    .filter(({ fields }) => fields.every((name) => slots.has(name)))
    .map(({ fields, unique }) => ({
      columns: [...new Set(fields.flatMap((name) => slots.get(name)?.columns ?? []))],
      unique,
    }))
    .filter((index, at, all) => all.findIndex((other) => isDeepStrictEqual(other, index)) === at);
}

function planCompanion(laid: Table, fields: readonly FieldSpec[], companion: Companion): CompanionSpec {
  const table = tableBeside(laid.name, companion.target, laid.table, companion.is);
  if (companion.is === 'history') return { is: 'history', table };
  if (companion.is === 'outbox')
    return { is: 'outbox', table, firstCopy: companion.firstCopy, retentionMs: companion.retentionMs };
  const { parent } = companion;
  const field = fields.find(({ name }) => name === parent);
  if (field && parentOutput(field) === laid.name) return { is: 'closure', table, parent };
  const fault = 'a tree needs this field to be a reference to its own table';
  throw badMapping(`${laid.name}.${parent}`, fault, "Write t.ref(() => TheTwin, 'PARENT').nullable().");
}

function parentOutput(field: FieldSpec): string | undefined {
  return field.is === 'ref' && 'output' in field.parent ? field.parent.output : undefined;
}

export function assertMirrorsFit(outputs: readonly OutputSpec[]): void {
  for (const { yieldsTo, fields } of outputs) {
    const main = outputs.find(({ name }) => name === yieldsTo);
    const unlike = main?.fields.find((field, index) => !storeAlike(field, fields[index] ?? field));
    if (!main || !unlike) continue;
    const remedy = 'Make both the same kind of value, or references to the same twin.';
    throw badMapping(`${main.name}.${unlike.name}`, 'the two symmetric fields differ', remedy);
  }
}

/** Keeps the declared order, but moves each output after the outputs of the same twin that it refers to. */
export function parentsFirst(outputs: readonly OutputSpec[]): OutputSpec[] {
  const visited = new Set<OutputSpec>();
  const visit = (output: OutputSpec): OutputSpec[] => {
    if (visited.has(output)) return [];
    visited.add(output);
    const parents = output.fields.map(parentOutput);
    return [...outputs.filter(({ name }) => parents.includes(name)).flatMap(visit), output];
  };
  return outputs.flatMap(visit);
}
