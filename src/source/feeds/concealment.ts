import { TwinsyncError } from '../../common/errors.js';
import type { SourceColumn } from '../../common/values.js';
import type { ConcealedColumn } from '../rights.js';
import { selectedColumns } from '../row-codec.js';
import { quote, relationSql } from '../sql.js';
import type { Selection, Warning, Watch } from '../types.js';
import { namesOf } from './offers.js';
import type { Survey } from './survey.js';

// What keeps a login from the true values: a missing grant, a mask, encryption or row-level security.

const watchedColumns = (watch: Watch | undefined): SourceColumn[] =>
  watch ? [watch.column, watch.time ?? []].flat() : [];

export function isReadable({ unreadable }: Survey, { relation }: Selection, column: SourceColumn): boolean {
  return !unreadable.some(({ object_id, name }) => object_id === relation.objectId && name === column.name);
}

export function assertReadable(survey: Survey, selection: Selection, watch: Watch | undefined): void {
  const read = new Set([...selectedColumns(selection), ...watchedColumns(watch)]);
  const denied = [...read].filter((column) => !isReadable(survey, selection, column));
  if (denied.length === 0) return;
  const list = denied.map(({ name }) => quote(name)).join(', ');
  throw new TwinsyncError(
    'SOURCE_DENIED',
    `The login may not read ${namesOf(denied)} of ${selection.relation.label}.`,
    `Have this run: GRANT SELECT (${list}) ON ${relationSql(selection.relation)} TO ${quote(survey.user)};`,
  );
}

function concealmentOf(
  survey: Survey,
  { relation }: Selection,
  { name, origin }: SourceColumn,
): ConcealedColumn | undefined {
  return survey.concealed.find((one) =>
    origin
      ? origin.database === survey.database &&
        origin.schema === one.schema_name &&
        origin.table === one.table_name &&
        origin.column === one.name
      : one.object_id === relation.objectId && one.name === name,
  );
}

/** The selected columns that arrive as masks. Throws if a key or watched column is masked, or any is encrypted. */
export function maskedColumns(
  survey: Survey,
  selection: Selection,
  watch: Watch | undefined,
): SourceColumn[] {
  const { label } = selection.relation;
  const isConcealed = (column: SourceColumn): boolean =>
    concealmentOf(survey, selection, column) !== undefined;
  const concealed = selectedColumns(selection).filter(isConcealed);
  const encrypted = concealed.filter(
    (column) => concealmentOf(survey, selection, column)?.encryption_type !== null,
  );
  if (encrypted.length > 0) {
    throw new TwinsyncError(
      'FEED_UNAVAILABLE',
      `${label} keeps ${namesOf(encrypted)} under Always Encrypted, which would arrive as ciphertext.`,
      'Leave those columns out of the mapping.',
    );
  }
  const needed = [...selection.key, ...watchedColumns(watch)].filter(isConcealed);
  if (needed.length === 0) return concealed;
  throw new TwinsyncError(
    'SOURCE_DENIED',
    `${label} masks ${namesOf(needed)}, by which its rows or their changes are found.`,
    `Have this run: ${unmaskSql(survey)}`,
  );
}

/** The computed columns that may arrive masked. The catalog does not show a reader which columns go into them. */
export function maybeMaskedColumns(survey: Survey, selection: Selection): SourceColumn[] {
  const { kind, objectId } = selection.relation;
  const isNearMask = survey.concealed.some(
    ({ object_id, encryption_type }) =>
      encryption_type === null && (kind !== 'table' || object_id === objectId),
  );
  if (!isNearMask) return [];
  return selectedColumns(selection).filter(
    (column) =>
      (column.computed || (kind !== 'table' && !column.origin)) && !concealmentOf(survey, selection, column),
  );
}

export function concealmentWarnings(
  survey: Survey,
  { relation }: Selection,
  masked: readonly SourceColumn[],
  doubtful: readonly SourceColumn[],
): Warning[] {
  const { objectId, label } = relation;
  const warnings: Warning[] = [];
  if (masked.length > 0) {
    warnings.push({
      message: `${label} masks ${namesOf(masked)} for this login, so the masks are what is copied.`,
      remedy: `Leave those columns out of the mapping, or have them unmasked, and so read again, with: ${unmaskSql(survey)}`,
    });
  }
  if (doubtful.length > 0) {
    warnings.push({
      message: `${label} computes ${namesOf(doubtful)}. What is computed from a column that is masked for this login arrives as a mask too.`,
      remedy: `Nothing needs doing if no masked column goes into it. Otherwise leave it out, or have this run: ${unmaskSql(survey)}`,
    });
  }
  if (objectId !== undefined && survey.filtered.has(objectId)) {
    warnings.push({
      message: `${label} has row-level security. A row that the login cannot see counts as deleted.`,
      remedy: 'Make sure that the security policy shows the login every row that is to be synced.',
    });
  }
  return warnings;
}

const unmaskSql = ({ user }: Survey): string => `GRANT UNMASK TO ${quote(user)};`;
