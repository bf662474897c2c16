import type { SourceColumn } from '../../common/values.js';
import type { OutputSpec } from '../../model/spec.js';
import type { SourceCatalog, SourceForeignKey } from '../../source/types.js';
import type { TargetTable } from '../../target/index.js';
import { blankDraft, type FieldDraft, type Parent, type TwinDraft } from '../drafts.js';
import { asDraft, type ExistingTwin } from '../existing-mappings.js';
import { primaryOf } from '../existing/application.js';
import { pairColumns } from '../existing/pair-columns.js';
import { fillSlots } from '../existing/references.js';
import { slotsOf } from '../existing/slots.js';
import type { Surroundings } from '../existing/surroundings.js';
import { addPairedFields } from '../existing/values.js';
import { inZone, plainFields } from '../fields.js';
import { addSourceReferences } from '../source-references.js';

export interface Neighbours {
  readonly catalog: SourceCatalog;
  readonly around: Surroundings;
  readonly honoured: ReadonlySet<SourceForeignKey>;
  parentOf(key: SourceForeignKey): Parent | undefined;
  /** The columns of a table that any twin writes. */
  writtenIn(output: OutputSpec): readonly string[];
}

export interface Addition {
  readonly fields: readonly FieldDraft[];
  /** The twin with the new fields, which holds the notes and reasons gathered while drafting them. */
  readonly draft: TwinDraft;
}

/** Drafts fields for these columns as a first run would, beside those that the twin has. */
export function newFields(
  { spec, relation, file = '' }: ExistingTwin,
  output: OutputSpec,
  columns: readonly SourceColumn[],
  neighbours: Neighbours,
): Addition {
  const { catalog, around } = neighbours;
  const old = output.fields.map((field) => asDraft(field, catalog, relation));
  const table = around.application.tableAt(output.table);
  const paired = table && !around.application.isOurs(table) ? table : undefined;
  const names = columns.map(({ name }) => name);
  const written = neighbours.writtenIn(output);
  const draft: TwinDraft = {
    ...blankDraft(),
    ...{ relation, identifier: spec.name, file, table: output.table, key: output.key, fields: [...old] },
    paired,
    primary: table ? primaryOf(table) : [],
  };
  if (paired) addToExistingTable(draft, paired, columns, written, around);
  else {
    // The application may have added columns of its own to the table.
    const taken = [...written, ...(table?.columns.map(({ name }) => name) ?? [])];
    draft.fields.push(...inZone(plainFields(columns, old, taken), relation, around));
    const foreignKeys = relation.foreignKeys.filter((key) =>
      key.columns.every((name) => names.includes(name)),
    );
    addSourceReferences({ ...draft, relation: { ...relation, foreignKeys } }, neighbours.honoured, (key) =>
      neighbours.parentOf(key),
    );
  }
  const fields = draft.fields.filter(
    (field) => !old.includes(field) && field.reads.some((read) => names.includes(read)),
  );
  return { fields, draft };
}

function addToExistingTable(
  draft: TwinDraft,
  table: TargetTable,
  columns: readonly SourceColumn[],
  written: readonly string[],
  around: Surroundings,
): void {
  // A row's own id is never filled afterwards.
  const isFree = (name: string): boolean => !written.includes(name) && !draft.primary.includes(name);
  const pairs = [...pairColumns(draft.relation, table)].filter(
    ([source, { other }]) => columns.includes(source) && isFree(other.name),
  );
  addPairedFields(draft, table, new Map(pairs), around);
  const slots = slotsOf(draft, table, around);
  fillSlots(
    draft,
    slots.filter((slot) => slot.columns.every(isFree)),
    slots,
    around,
  );
}
