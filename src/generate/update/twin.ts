import { labelOf } from '../../target/sql.js';
import { printable, some } from '../code.js';
import { readsOf } from '../drafts.js';
import type { ExistingTwin } from '../existing-mappings.js';
import { unpairedInSource, unpairedMark } from '../existing/unpaired.js';
import { ownNotes } from '../notes.js';
import { fieldLines } from '../render-fields.js';
import { unreadColumns, type History } from './new-columns.js';
import { newFields, type Neighbours } from './new-fields.js';
import type { Rewrite } from './rewrite.js';
import { spanOf } from './syntax.js';

/** Adds fields for a twin's new columns through `rewrite`, which is undefined if the file cannot be edited. */
export function updateTwin(
  twin: ExistingTwin,
  rewrite: Rewrite | undefined,
  history: Omit<History, 'comments'>,
  neighbours: Neighbours,
): { notes: string[]; todo: string[] } {
  const { spec, relation } = twin;
  const options = rewrite?.syntax.optionsOf(spec.name);
  const comments = (options && rewrite?.syntax.commentsIn(spanOf(options)).map(({ text }) => text)) ?? [];
  const { fresh, older, named } = unreadColumns(relation, { ...history, comments });
  const leftOut = (columns: typeof older, which: string): string[] =>
    columns.length > 0
      ? [`${spec.name} still leaves out ${some(columns.map(({ name }) => name))}, which ${which}.`]
      : [];
  const notes = [
    ...leftOut(older, `the source had before ${history.synced ? 'its last sync' : 'it was written'}`),
    ...leftOut(named, 'a comment in it names'),
  ];
  if (fresh.length === 0) return { notes, todo: [] };

  const output = spec.outputs.find(({ name }) => name === spec.name);
  if (!output || spec.targetDatabase !== 'default') {
    const reason = output ? 'it writes to another database' : 'it has a table for each variant';
    const names = fresh.map(({ name }) => name).join(', ');
    return { notes, todo: [`${spec.name} was not edited, because ${reason}. Add fields for ${names}.`] };
  }
  const { fields, draft } = newFields(twin, output, fresh, neighbours);
  const added = fresh.map(({ name }) => name).filter((name) => readsOf(fields).includes(name));
  // A column that cannot be added yet gets a comment, or after the next sync it would seem left out on purpose.
  const waiting = fresh.filter(
    ({ name }) =>
      !added.includes(name) &&
      !comments.some((text) => text.startsWith(printable(unpairedMark('source', name)))),
  );
  const homeless = waiting.flatMap(({ name }) => (draft.reasons.has(name) ? [] : name)).join(', ');
  const todo = [
    ...draft.todo,
    ...(homeless
      ? [
          `${labelOf(output.table)} has no column for ${homeless}. To sync it, add one, and run init --update again.`,
        ]
      : []),
  ];
  notes.push(...ownNotes(draft));
  if (fields.length + waiting.length === 0) return { notes, todo };

  const marks = waiting.map((column) => unpairedInSource(draft, column));
  const obstacle =
    rewrite && options
      ? rewrite.addFields(options, fields, marks)
      : 'its name and options are not written out in a call of twin()';
  if (fields.length === 0) return { notes, todo };
  if (obstacle === undefined)
    return { notes: [`${spec.name} now reads ${added.join(', ')}.`, ...notes], todo };
  const code = fields.flatMap((field) => fieldLines({ ...field, comments: [] })).map((line) => line.trim());
  return {
    notes,
    todo: [`${spec.name} was not edited, because ${obstacle}. Add to its fields: ${code.join(' ')}`, ...todo],
  };
}
