import type { TableName } from '../common/values.js';
import type { Companion, FieldDefinition, TwinDefinition } from './definitions.js';
import { badMapping, expectField } from './faults.js';
import { parseColumn, type Naming } from './target-names.js';

// A twin laid out over its target tables. References are not followed yet, so twins may refer to each other.

/** A field in its place in a table. */
export interface Slot {
  readonly name: string;
  readonly place: string;
  readonly columns: readonly string[];
  readonly owner: TwinDefinition;
  readonly naming: Naming;
  /** The first candidate whose conditions hold fills the column. Only `oneTable` variants have conditions. */
  readonly candidates: readonly [Candidate, ...Candidate[]];
}

export interface Candidate {
  readonly field: FieldDefinition;
  readonly when: readonly Condition[];
}

export type Slots = ReadonlyMap<string, Slot>;

export interface Discriminator {
  readonly by: Slot;
  /** The values of each case. */
  readonly cases: readonly (readonly unknown[])[];
}

export type Condition =
  | { readonly test: 'filter'; readonly place: string; readonly filter: unknown; readonly slots: Slots }
  | { readonly test: 'case'; readonly discriminator: Discriminator; readonly index: number }
  /** Always holds, but throws for a row that meets `under` and belongs to no case. */
  | { readonly test: 'known'; readonly discriminator: Discriminator; readonly under: readonly Condition[] }
  | { readonly test: 'not'; readonly all: readonly Condition[] };

export interface Index {
  readonly fields: readonly string[];
  readonly unique: boolean;
}

export interface Table {
  /** The output's name. */
  readonly name: string;
  /** `row`: the twin's main table or a variant's. */
  readonly role: 'row' | 'split' | 'mirror';
  readonly table: TableName;
  readonly key: readonly string[];
  readonly slots: Slots;
  readonly conditions: readonly Condition[];
  readonly softDelete?: string;
  readonly keepsDeleted: boolean;
  readonly storesUtc: boolean;
  readonly owns: 'rows' | 'columns';
  readonly yieldsTo?: string;
  readonly indexes: readonly Index[];
  readonly companions: readonly Companion[];
  readonly partitionBy?: string;
}

export interface SlotContext {
  readonly place: string;
  readonly owner: TwinDefinition;
  readonly naming: Naming;
}

export function createSlots(
  { place: ownerPlace, owner, naming }: SlotContext,
  fields: Iterable<[string, unknown]>,
  when: readonly Condition[] = [],
): Map<string, Slot> {
  const slots = new Map<string, Slot>();
  for (const [name, given] of fields) {
    const place = `${ownerPlace}.${name}`;
    const field = expectField(place, given);
    const columns = (field.columns ?? [naming(name)]).map((column) => parseColumn(place, column));
    if (new Set(columns).size !== (field.origin.from === 'ref' ? Math.max(columns.length, 1) : 1)) {
      throw badMapping(
        place,
        '.column() needs one name',
        'Only a reference may have several, each different.',
      );
    }
    slots.set(name, { name, place, columns, owner, naming, candidates: [{ field, when }] });
  }
  return slots;
}

/** Whether a field's value comes from twinsync or the target, and not from the source. */
export function isStamp(slot: Slot): boolean {
  return ['stamp', 'generated'].includes(slot.candidates[0].field.origin.from);
}

export function isSurrogateId(slot: Slot): boolean {
  const { origin } = slot.candidates[0].field;
  return origin.from === 'stamp' ? origin.stamp === 'id' : origin.from === 'generated' && slot.name === 'id';
}

/** Throws if two fields fill one column. A composite reference may share columns, as it often does a company code. */
export function assertColumnsDiffer(slots: Iterable<Slot>, softDelete?: string): void {
  const taken = new Map<string | undefined, string>([[softDelete, 'the mark of a soft delete']]);
  for (const { name, place, columns } of slots) {
    if (columns.length > 1) continue;
    const other = taken.get(columns[0]);
    if (other !== undefined) {
      const fault = `its column "${columns.join()}" is also that of ${other}`;
      throw badMapping(place, fault, "Rename one of them, or give it another column with .column('…').");
    }
    taken.set(columns[0], `the field "${name}"`);
  }
}
