import { kindOfColumn } from '../model/readers.js';
import type { Locate } from '../model/spec.js';
import { INTEGER_TYPES } from '../source/exact-values.js';
import type { Selection } from '../source/types.js';
import { cellWriterFor } from '../target/binary/cells.js';
import type { CopiedColumn } from '../target/binary/columns.js';
import type { CopyColumn } from '../target/binary/copy.js';
import type { TargetColumn } from '../target/catalog.js';
import { extras, generatedColumns } from '../target/rows.js';
import { columnsOf, fieldOf } from './fields.js';
import { columnIn } from './fit.js';
import type { OutputPlan, ShortCuts } from './types.js';

/** Describes a column that can be copied straight from the source. Undefined if its values must be mapped. */
function copiedFrom({ spec }: OutputPlan, to: TargetColumn, locate: Locate): CopiedColumn | undefined {
  const field = fieldOf(spec.fields, to.name);
  if (field?.is !== 'value' || !field.verbatim) return undefined;
  const { index, column } = locate(field.reads[0] ?? '');
  const isOwnKind = kindOfColumn(column) === field.kind && field.kind !== 'json';
  return isOwnKind ? { index, from: column, to, nullable: field.nullable, trims: field.verbatim } : undefined;
}

export function shortCutsFor(outputs: readonly OutputPlan[], { key }: Selection, locate: Locate): ShortCuts {
  const [output, other] = outputs;
  const [sourceKey] = key;
  const sourceKeyIsNumber = key.length === 1 && INTEGER_TYPES.has(sourceKey?.type ?? '');
  if (!output || other || !output.layout.ownsRows) return { sourceKeyIsNumber, keyIsSameNumber: false };
  const { layout, spec, history, closure } = output;
  const { table } = layout;
  // Where a reference shares a column with a field, the reference's value is written, so the column is not copied.
  const referring = new Set(output.references.flatMap(({ at }) => at));
  const copied = layout.columns.map((column, at) =>
    referring.has(at) ? undefined : copiedFrom(output, column, locate),
  );
  const [first] = copied;
  const keyIsSameNumber =
    sourceKeyIsNumber && layout.key.length === 1 && first?.index === 0 && /^int\d$/.test(first.to.type);
  const isPlainInsert =
    !spec.accepts &&
    !history &&
    !closure &&
    !output.eventFields &&
    !table.maySkipWrites &&
    table.partitionedBy === null &&
    !layout.key[0]?.scope;
  return {
    sourceKeyIsNumber,
    keyIsSameNumber,
    direct: isPlainInsert ? directFor(output, copied, key, locate) : undefined,
  };
}

function directFor(
  { layout, spec }: OutputPlan,
  copied: readonly (CopiedColumn | undefined)[],
  key: Selection['key'],
  locate: Locate,
): ShortCuts['direct'] {
  const filled = extras(layout, 'insert').map(({ name }) => columnIn(layout.table, name));
  const columns: CopyColumn[] = [
    ...layout.columns.map((to, at) => copied[at] ?? { to }),
    ...[...filled, ...generatedColumns(layout)].map((to) => ({ to })),
  ];
  const workedOut = columns.flatMap((column) => ('from' in column ? [] : column.to));
  if (!workedOut.every(cellWriterFor)) return undefined;
  const mapped = [...layout.key, ...workedOut];
  const reads = spec.fields.flatMap((field) =>
    field.is !== 'stamp' && mapped.some(({ name }) => columnsOf(field).includes(name)) ? field.reads : [],
  );
  return { columns, mapped, reads: [...key.keys(), ...reads.map((name) => locate(name).index)] };
}
