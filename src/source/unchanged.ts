import { TwinsyncError } from '../common/errors.js';
import { objectIdsOf, readColumns, typeText } from './columns.js';
import type { Connection } from './connection.js';
import { resultColumns } from './describe.js';
import { selectedColumns } from './row-codec.js';
import { relationSql } from './sql.js';
import type { Selection } from './types.js';

/** Throws SOURCE_SCHEMA_CHANGED when a selected column is gone, replaced, or not of the planned type. */
export async function assertUnchanged(
  connection: Connection,
  selections: readonly Selection[],
): Promise<void> {
  const names = [
    ...new Set(
      selections.flatMap(({ relation }) => (relation.kind === 'table' ? relationSql(relation) : [])),
    ),
  ];
  const ids = await objectIdsOf(connection, names);
  const present = [...ids.values()];
  const stored = present.length > 0 ? await readColumns(connection, present.join(', ')) : undefined;

  for (const selection of selections) {
    const { relation } = selection;
    const { kind, label } = relation;
    const byId = kind === 'table' ? stored?.get(ids.get(relationSql(relation)) ?? 0) : undefined;
    const selected = selectedColumns(selection).map(({ name }) => name);
    if (kind !== 'table' && selected.length === 0) continue;
    const columns =
      kind === 'table'
        ? [...(byId?.values() ?? [])]
        : await resultColumns(connection, relation, [...new Set(selected)]);
    if (columns.length === 0)
      throw changed(`${label} is gone from the source, or the login may no longer see it.`);
    for (const planned of selectedColumns(selection)) {
      const found = columns.find(({ name }) => name === planned.name);
      if (!found) throw changed(`The column ${planned.name} is gone from ${label}.`);
      const [was, is] = [typeText(planned), typeText(found)];
      if (was !== is) throw changed(`The column ${planned.name} of ${label} was ${was} and is now ${is}.`);
      if (planned.id !== undefined && byId?.get(planned.id) !== found)
        throw changed(`The column ${planned.name} of ${label} was replaced by another of that name.`);
      // Ranges and joins look for NULL only in key columns that were known to allow it.
      if (found.nullable && !planned.nullable && selection.key.includes(planned))
        throw changed(`The key column ${planned.name} of ${label} now allows NULL.`);
    }
  }
}

function changed(message: string): TwinsyncError {
  return new TwinsyncError(
    'SOURCE_SCHEMA_CHANGED',
    message,
    'The source was altered during the read. Run the command again; it goes on if the mapping still fits.',
  );
}
