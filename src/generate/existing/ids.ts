import type { SourceColumn } from '../../common/values.js';
import { kindOfColumn } from '../../model/readers.js';
import type { TargetColumn, TargetTable } from '../../target/index.js';
import { fieldAt } from '../drafts.js';
import { columnIn, holdsText, primaryOf } from './application.js';
import type { Surroundings } from './surroundings.js';
import { withoutTable, wordsOf } from './words.js';

/** A primary key that means nothing outside its table. */
export interface OwnId {
  readonly column: TargetColumn;
  /** Who makes the ids. `anyone` means that nothing shows that the target does, so they may be the source's. */
  readonly madeBy: 'database' | 'client' | 'anyone';
}

const FORMATS: readonly (readonly [format: string, length: number, shape: RegExp])[] = [
  ['uuidv7', 36, /^[\da-f]{8}-[\da-f]{4}-7[\da-f]{3}-[\da-f]{4}-[\da-f]{12}$/i],
  ['uuid', 36, /^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/i],
  ['ulid', 26, /^[0-7][\dA-HJKMNP-TV-Z]{25}$/],
  ['cuid2', 24, /^[a-z][\da-z]{23,24}$/],
];

const formatOf = (ids: readonly string[]): string | undefined =>
  FORMATS.find(([, , shape]) => ids.length > 0 && ids.every((id) => shape.test(id)))?.[0];

/** Picks the format for `t.generated`: that of the ids already in the table, or else one that fits the column. */
export function formatFor(
  table: TargetTable,
  column: TargetColumn,
  { evidence }: Surroundings,
): string | undefined {
  const fitting = FORMATS.slice(1).find(([, length]) => length <= (column.size ?? Infinity));
  return formatOf(evidence.sampleOf(table, column.name) ?? []) ?? fitting?.[0];
}

/** `source` is the column that has the primary key's name, if one has. */
export function ownIdOf(
  table: TargetTable,
  source: SourceColumn | undefined,
  around: Surroundings,
): OwnId | undefined {
  const primary = primaryOf(table).flatMap((name) => columnIn(table, name) ?? []);
  const column = primary.length === 1 ? primary[0] : primary.find(({ sequence }) => sequence !== null);
  if (!column || table.foreignKeys.some(({ columns }) => columns.includes(column.name))) return undefined;
  if (column.hasDefault) return { column, madeBy: 'database' };
  const name = withoutTable(wordsOf(column.name), [wordsOf(table.name)]).join('');
  if (!/^(uu|gu)?id$/.test(name) || around.application.isOurs(table)) return undefined;
  if (column.type === 'uuid') return { column, madeBy: 'client' };
  if (!holdsText(column)) return { column, madeBy: 'anyone' };
  const ids = around.evidence.sampleOf(table, column.name) ?? [];
  const mayBeTheSources =
    source && kindOfColumn(source) === 'text'
      ? formatOf(ids) === undefined
      : source && ids.length > 0 && ids.every((id) => /^\d+$/.test(id));
  return { column, madeBy: mayBeTheSources ? 'anyone' : 'client' };
}

export const OWN_IDS = 'The target makes its own ids.';

/**
 * Whether the target makes a column's values itself, so that the values of `source` cannot be copied in their place.
 */
export function isMadeInTarget(
  table: TargetTable,
  name: string,
  around: Surroundings,
  source?: SourceColumn,
): boolean {
  const id = ownIdOf(table, source, around);
  const column = columnIn(table, name);
  if (id?.column.name !== name)
    return column?.type === 'uuid' ? column.hasDefault : Boolean(column?.sequence);
  const twin = around.twinAt(table);
  // If the twin's key is another column, adopted rows keep the ids that they had, which may not be the source's.
  const isKeyedOtherwise =
    twin !== undefined && twin.key.length > 0 && !twin.key.includes(fieldAt(twin, name)?.name ?? '');
  return id.madeBy !== 'anyone' || isKeyedOtherwise;
}
