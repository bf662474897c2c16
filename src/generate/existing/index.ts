import type { TargetTable } from '../../target/index.js';
import { isDraft, type Parent, type TwinDraft } from '../drafts.js';
import { uniquesOf } from './application.js';
import { addHabits } from './habits.js';
import { chooseKey } from './key.js';
import { pairColumns } from './pair-columns.js';
import { fillSlots } from './references.js';
import { slotsOf, type Slot } from './slots.js';
import type { Surroundings } from './surroundings.js';
import { addPairedFields } from './values.js';
import { endingOf, stem } from './words.js';

/** Gives the twins of existing tables their fields and keys. */
export function fillExistingTables(twins: readonly TwinDraft[], around: Surroundings): void {
  const started = twins.flatMap((twin) => {
    const table = twin.paired;
    if (!table) return [];
    const pairs = pairColumns(twin.relation, table);
    addPairedFields(twin, table, pairs, around);
    return { twin, table, pairs };
  });
  const drafts = new Map(
    started.map((each) => [each.twin, { ...each, slots: slotsOf(each.twin, each.table, around) }]),
  );

  // A reference needs its parent's key, and a key may contain references. So keys are chosen first, parents first.
  const filled = new Set<Slot>();
  const visited = new Set<Parent>();
  const keyed = new Set<Parent>();
  const parentOf = ({ parent }: Slot): Parent | undefined => parent && around.twinAt(parent);
  const isReady = (parent: Parent | undefined): boolean =>
    !parent || !isDraft(parent) || !parent.paired || keyed.has(parent);
  const visit = (parent: Parent | undefined): void => {
    const draft = parent && isDraft(parent) && !visited.has(parent) ? drafts.get(parent) : undefined;
    if (!draft) return;
    const { twin, table, slots } = draft;
    visited.add(twin);
    const identifying = slots.filter((slot) => mayIdentify(twin, table, slot));
    identifying.map(parentOf).forEach(visit);
    const ready = identifying.filter((slot) => isReady(parentOf(slot)));
    fillSlots(twin, ready, slots, around);
    ready.forEach((slot) => filled.add(slot));
    chooseKey(
      twin,
      table,
      identifying.filter((slot) => !filled.has(slot)).flatMap(({ columns }) => columns),
      around,
    );
    keyed.add(twin);
  };
  twins.forEach(visit);

  for (const draft of drafts.values()) {
    const { twin, table, slots } = draft;
    fillSlots(
      twin,
      slots.filter((slot) => !filled.has(slot)),
      slots,
      around,
    );
    addHabits(twin, table, draft, around);
    markCopiedIds(twin, table);
  }
}

function mayIdentify({ relation, fields }: TwinDraft, table: TargetTable, { columns }: Slot): boolean {
  const inSourceKeys = fields.filter(({ reads }) =>
    relation.keys.some((key) => key.columns.includes(reads.join())),
  );
  const identifying = [...uniquesOf(table).flat(), ...inSourceKeys.flatMap((field) => field.columns)];
  return columns.some((column) => identifying.includes(column));
}

/** Marks as a guess each integer column that is named like a foreign key but is copied, as no table has that name. */
function markCopiedIds(twin: TwinDraft, table: TargetTable): void {
  twin.fields = twin.fields.map((field) => {
    const column = field.columns.join();
    const isId = endingOf(column) === 'id' && stem(column) !== '' && /int$/.test(field.maker);
    if (
      !isId ||
      twin.key.includes(field.name) ||
      table.foreignKeys.some(({ columns }) => columns.includes(column))
    )
      return field;
    const comment = `A guess: ${column} holds the source's ids, since no table is named like it. If not, use t.ref(…).`;
    return { ...field, guessed: true, comments: [comment] };
  });
}
