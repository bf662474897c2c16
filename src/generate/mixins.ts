import { isOnHold, type FieldDraft, type TwinDraft } from './drafts.js';
import type { Names } from './names.js';

export interface MixinDraft {
  readonly identifier: string;
  readonly fields: readonly FieldDraft[];
  readonly users: readonly TwinDraft[];
}

const MOST_MIXINS = 8;
const MOST_IN_A_TWIN = 3;
/** Of all twins, the share that must use a mixin. */
const LEAST_SHARE = 0.02;
/** Two fields belong together if, of the twins that have either, this share has both. */
const TOGETHER = 0.75;

interface Shared {
  readonly field: FieldDraft;
  readonly users: Set<TwinDraft>;
}

/** Finds the few groups of plain fields that many twins have alike, such as audit columns or an address. */
export function findMixins(twins: readonly TwinDraft[], identifiers: Names): MixinDraft[] {
  const leastUsers = Math.max(2, Math.ceil(twins.length * LEAST_SHARE));
  const groups = groupsOf(sharedFields(twins).filter(({ users }) => users.size >= leastUsers));
  const saving = (group: Omit<MixinDraft, 'identifier'>): number => group.fields.length * group.users.length;
  const counts = new Map<TwinDraft, number>();
  const mixins: MixinDraft[] = [];
  for (const { fields, users: all } of groups.sort((a, b) => saving(b) - saving(a))) {
    const users = all.filter((twin) => (counts.get(twin) ?? 0) < MOST_IN_A_TWIN);
    if (fields.length < 2 || users.length < leastUsers || saving({ fields, users }) < 6) continue;
    for (const twin of users) counts.set(twin, (counts.get(twin) ?? 0) + 1);
    if (mixins.push({ identifier: identifiers.claim(nameFor(fields)), fields, users }) === MOST_MIXINS) break;
  }
  return mixins;
}

function sharedFields(twins: readonly TwinDraft[]): Shared[] {
  const shared = new Map<string, Shared>();
  for (const twin of twins.filter((each) => !isOnHold(each))) {
    for (const field of twin.fields) {
      if (
        field.refersTo ||
        field.reads.length === 0 ||
        field.comments.length > 0 ||
        twin.key.includes(field.name)
      )
        continue;
      const id = JSON.stringify(field);
      shared.set(id, { field, users: (shared.get(id)?.users ?? new Set<TwinDraft>()).add(twin) });
    }
  }
  return [...shared.values()];
}

/** Each field joins the commonest one that it goes together with. */
function groupsOf(shared: readonly Shared[]): Omit<MixinDraft, 'identifier'>[] {
  const left = new Set(shared);
  const groups: Omit<MixinDraft, 'identifier'>[] = [];
  for (const first of shared.toSorted((a, b) => b.users.size - a.users.size)) {
    if (!left.has(first)) continue;
    let users = [...first.users];
    const fields: FieldDraft[] = [];
    for (const other of left) {
      const both = users.filter((twin) => other.users.has(twin));
      if (other !== first && both.length < TOGETHER * (first.users.size + other.users.size - both.length))
        continue;
      users = both;
      fields.push(other.field);
      left.delete(other);
    }
    groups.push({ fields, users });
  }
  return groups;
}

const THEMES: readonly (readonly [string, RegExp])[] = [
  ['audited', /cr(ea)?t|mod|upd|chang|chg|version|edit|user|usr|stamp/i],
  ['addressFields', /addr|street|city|state|region|zip|post|country|ctry/i],
  ['contactFields', /phone|tel|fax|mail|contact|mobile/i],
];

function nameFor(fields: readonly FieldDraft[]): string {
  const fits = (theme: RegExp): boolean =>
    fields.filter(({ name }) => theme.test(name)).length * 2 > fields.length;
  const [name] = THEMES.find(([, theme]) => fits(theme)) ?? [];
  return name ?? `${fields[0]?.name.replace(/(?<=\p{L})_?\d+$/u, '') ?? 'shared'}Fields`;
}
