import type { SourceColumn } from '../common/values.js';
import { kindOfColumn } from '../model/readers.js';
import type { SourceRelation } from '../source/types.js';
import { call, literal } from './code.js';
import type { FieldDraft } from './drafts.js';
import { fieldNameFor, Names, plainName, whyRenamed } from './names.js';
import type { Setting } from './setting.js';

const SYSTEM_COLUMNS = ['tableoid', 'xmin', 'cmin', 'xmax', 'cmax', 'ctid'];

/** A field may not have the name by which a reference asks for its parent's source key. */
const RESERVED = 'sourceKey';
const EXACT =
  'Postgres keeps six digits of a second, so rows are told apart by this text, which has all seven.';

export const hasSevenDigits = ({ type, scale }: SourceColumn): boolean =>
  scale === 7 && type.includes('time');

/** A field that copies a column's values as they are, less the padding of fixed-width text. */
export function plainField(
  source: SourceColumn,
  column: string,
  siblings: readonly FieldDraft[],
): FieldDraft {
  return {
    name: freeFieldName(column, siblings),
    columns: [column],
    reads: [source.name],
    nullable: source.nullable,
    maker: source.type === 'sql_variant' ? 'variant' : (kindOfColumn(source) ?? 'text'),
    steps: /^n?char$/.test(source.type) ? [call('trimEnd')] : [],
    comments: [],
  };
}

/** Makes a plain field for each column, for a table that twinsync creates. `taken` lists the names already in use. */
export function plainFields(
  columns: readonly SourceColumn[],
  siblings: readonly FieldDraft[] = [],
  taken: readonly string[] = [],
): FieldDraft[] {
  const wanted = columns.map(({ name }) => plainName(name, 'column'));
  const given = columnNames(siblings, taken).claimAll(wanted);
  const fields = [...siblings];
  for (const [index, source] of columns.entries()) {
    const field = plainField(source, given[index] ?? '', fields);
    const renamed = whyRenamed(wanted[index] ?? '', given[index] ?? '');
    fields.push(renamed ? { ...field, renamed: true, comments: [renamed] } : field);
  }
  return fields.slice(siblings.length);
}

/** Gives each time that is too fine for Postgres, and is part of a key, a second field. It comes before the first. */
export function addExactTimes({ columns, keys, foreignKeys }: SourceRelation, fields: FieldDraft[]): void {
  const inKeys = [...keys, ...foreignKeys].flatMap((key) => key.columns);
  for (const source of columns.filter((column) => hasSevenDigits(column) && inKeys.includes(column.name))) {
    const column = columnNames(fields).claim(`${plainName(source.name, 'column')}_exact`);
    const exact = { ...plainField(source, column, fields), maker: 'text', comments: [EXACT] };
    fields.splice(
      fields.findIndex(({ reads }) => reads[0] === source.name),
      0,
      exact,
    );
  }
}

/** Reads the local times of a table that twinsync makes in their zone, which makes their columns timestamptz. */
export function inZone(
  fields: readonly FieldDraft[],
  relation: SourceRelation,
  { zone, details }: Setting,
): FieldDraft[] {
  // When the clocks go forward, two local times map to one instant. So times in keys and unique indexes stay local.
  const uniques = details?.get(relation)?.indexes.filter(({ unique }) => unique) ?? [];
  const kept = [...relation.keys, ...relation.foreignKeys, ...uniques].flatMap(({ columns }) => columns);
  return fields.map((field) =>
    zone && field.maker === 'timestamp' && !kept.includes(field.reads.join())
      ? { ...field, steps: [call('zone', literal(zone))] }
      : field,
  );
}

export function columnNames(fields: readonly FieldDraft[], taken: readonly string[] = []): Names {
  return new Names([...SYSTEM_COLUMNS, ...taken, ...fields.flatMap(({ columns }) => columns)], '_');
}

export function freeFieldName(column: string, siblings: readonly FieldDraft[]): string {
  const wanted = fieldNameFor(column);
  let name = wanted;
  for (let number = 2; name === RESERVED || siblings.some((field) => field.name === name); number++)
    name = `${wanted}${number}`;
  return name;
}
