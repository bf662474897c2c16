import { required } from '../common/required.js';
import type { SourceColumn } from '../common/values.js';
import type { FieldSpec, Locate, ValueSpec } from '../model/spec.js';
import { keyFolder } from '../source/keys.js';
import { canonicalFor } from '../target/canonical.js';
import type { TargetColumn } from '../target/catalog.js';
import type { Looseness } from '../target/find.js';

export function columnsOf(field: FieldSpec): readonly string[] {
  return field.is === 'ref' ? field.columns : [field.column];
}

export function keyColumnsOf({
  key,
  fields,
}: {
  key: readonly string[];
  fields: readonly FieldSpec[];
}): string[] {
  const named = (name: string): FieldSpec =>
    required(
      fields.find((field) => field.name === name),
      `field ${name}`,
    );
  return [...new Set(key.flatMap((name) => columnsOf(named(name))))];
}

/** Finds the field that fills a column. A field of one column wins over a composite reference that shares it. */
export function fieldOf(fields: readonly FieldSpec[], column: string): FieldSpec | undefined {
  const filling = fields.filter((field) => columnsOf(field).includes(column));
  return filling.find((field) => columnsOf(field).length === 1) ?? filling[0];
}

/** How to compare the text in a target column, so that it matches as it does in its source column. */
export interface Matching {
  readonly looseness: Looseness;
  readonly fold: (text: string) => string;
}

/** If several source columns fill the column, two texts are equal when any of those sources treats them as equal. */
export function matchingOf(column: TargetColumn, origins: readonly (SourceColumn | undefined)[]): Matching {
  const canonical = canonicalFor(column);
  const holdsText = !column.enumLabels && !/^(bool|int\d|numeric|float\d|uuid)$/.test(column.type);
  const folds = origins.flatMap((from) => (from && holdsText ? keyFolder(from) : []));
  const byCase = folds.find((fold) => fold('X') === 'x');
  const fold = byCase ?? folds.find((one) => one('x ') === 'x');
  if (!fold) return { looseness: 'exact', fold: canonical };
  return { looseness: byCase ? 'case' : 'spaces', fold: (text) => fold(canonical(text)) };
}

/** The source column whose collation a text field's values keep. */
export function originOf(field: ValueSpec, locate: Locate): SourceColumn | undefined {
  const [only, ...more] = field.reads;
  return field.kind === 'text' && !field.choices && only !== undefined && more.length === 0
    ? locate(only).column
    : undefined;
}

/**
 * Returns a pattern for the accents that a collation is known to ignore. Other languages treat some accented letters as
 * separate letters, so their collations get no pattern.
 */
export function ignoredMarksOf(column: SourceColumn | undefined): string | undefined {
  const collation = column?.collation ?? '';
  if (!/_ai(_|$)/i.test(collation)) return undefined;
  if (/spanish/i.test(collation)) return '[\\u0300-\\u0302\\u0304-\\u036f]';
  return /latin1_general|french|greek|german/i.test(collation) ? '[\\u0300-\\u036f]' : undefined;
}
