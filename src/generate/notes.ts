import type { TargetTable } from '../target/index.js';
import { labelOf } from '../target/sql.js';
import { some } from './code.js';
import { isOnHold, readsOf, type TwinDraft } from './drafts.js';
import { unpairedColumns } from './existing/unpaired.js';

/** More notes of one kind than this are merged into one. */
const MOST_OF_A_KIND = 10;

export const inFile = ({ file }: { readonly file: string }, texts: readonly string[]): string[] =>
  texts.map((text) => `${file}: ${text}`);

/** What a person should look at. Every existing table is named, since a sync will write to it. */
export function notesOn(twins: readonly TwinDraft[]): string[] {
  const fresh = twins.filter(({ paired }) => !paired);
  const ofKind = (summary: string, notesOf: (twin: TwinDraft) => string[]): string[] => {
    const notes = fresh.flatMap((twin) => inFile(twin, notesOf(twin)));
    if (notes.length <= MOST_OF_A_KIND) return notes;
    const files = fresh.filter((twin) => notesOf(twin).length > 0).map(({ file }) => file);
    return [`${notes.length.toLocaleString('en')} ${summary}: ${some(files)}.`];
  };
  return [
    ...twins.flatMap((twin) => inFile(twin, onExistingTable(twin))),
    ...ofKind('tables have no key, so each sync replaces them whole', ({ key, relation }) =>
      key.length === 0 ? [`${relation.label} has no key, so each sync replaces its table whole.`] : [],
    ),
    ...ofKind('tables have another name than in the source, as their comments say', ({ renamed, table }) =>
      renamed ? [`the table is named ${labelOf(table)}.`] : [],
    ),
    ...ofKind('columns have another name than in the source, as their comments say', ({ fields }) =>
      fields.flatMap(({ renamed, reads, columns }) =>
        renamed ? `the column for ${reads.join()} is named ${columns.join()}.` : [],
      ),
    ),
  ];
}

/** Names the target's tables that no twin fills, and says how to pair one with a twin that would make a new table. */
export function unpairedNote(twins: readonly TwinDraft[], unpaired: readonly TargetTable[]): string[] {
  if (unpaired.length === 0) return [];
  const labels = unpaired.map((table) => labelOf(table.storedAs ?? table));
  const fresh = twins.filter(({ paired }) => !paired).map(({ relation }) => relation.label);
  const howToPair = `A sync creates new tables for ${some(fresh)}. If one belongs in a table of yours, delete its file and run: twinsync init SOURCE_TABLE=your_table`;
  return [`Not paired in the target: ${some(labels, 20)}.`, ...(fresh.length > 0 ? [howToPair] : [])];
}

function onExistingTable(twin: TwinDraft): string[] {
  const { paired, fields } = twin;
  if (!paired || isOnHold(twin)) return [];
  const unpaired = unpairedColumns(twin, paired).length;
  const guesses = fields.filter(({ guessed }) => guessed).flatMap(({ columns }) => columns);
  const parts = [
    `fills the existing table ${labelOf(paired.storedAs ?? paired)}`,
    ...(unpaired > 0 ? [`columns not paired: ${unpaired}`] : []),
    ...(guesses.length > 0 ? [`guessed: ${some(guesses)}`] : []),
  ];
  return [`${parts.join('; ')}.`, ...ownNotes(twin)];
}

export function ownNotes({ fields, unfit, notes }: TwinDraft): string[] {
  const unread = unfit.filter((name) => !readsOf(fields).includes(name));
  const why = `not synced, since the target's column is of another type: ${some(unread)}. Convert with .as(…) or .map(…).`;
  return [...(unread.length > 0 ? [why] : []), ...notes];
}

/** Lists what the user must still do before everything in a twin can be synced. */
export function todoFor(twin: TwinDraft): string[] {
  const onHold = `commented out, because no key of ${labelOf(twin.table)} could be paired. Give that table a unique column for the key of ${twin.relation.label}, or name a key in the file.`;
  return inFile(twin, [...(isOnHold(twin) ? [onHold] : []), ...twin.todo]);
}
