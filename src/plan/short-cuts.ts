import { kindOfColumn } from '../model/readers.js';
import type { Locate } from '../model/spec.js';
import { INTEGER_TYPES } from '../source/exact-values.js';
import type { Selection } from '../source/types.js';
import type { CopiedColumn } from '../target/binary/columns.js';
import type { TargetColumn } from '../target/catalog.js';
import { extras } from '../target/rows.js';
import { fieldOf } from './fields.js';
import type { OutputPlan, ShortCuts } from './types.js';

/** Undefined for a column whose values are worked out. */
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
  const { layout, spec, references, history, closure } = output;
  const { table } = layout;
  const copied = layout.columns.map((column) => copiedFrom(output, column, locate));
  const [first] = copied;
  const isOnlyCopied =
    copied.every((column) => column !== undefined) &&
    references.length + extras(layout, 'insert').length + layout.generated.length === 0 &&
    !spec.accepts &&
    !history &&
    !closure &&
    !table.maySkipWrites &&
    table.partitionedBy === null &&
    !first?.to.scope;
  return {
    sourceKeyIsNumber,
    keyIsSameNumber:
      sourceKeyIsNumber && layout.key.length === 1 && first?.index === 0 && /^int\d$/.test(first.to.type),
    copied: isOnlyCopied ? copied : undefined,
  };
}
