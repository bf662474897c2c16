import { TwinsyncError } from '../common/errors.js';
import { isMassDelete } from '../sync/guards.js';

/** The same guard as a scan's: a large table does not lose over half of its rows unless the user allows it. */
export function massDelete(table: string, before: number, removed: number): TwinsyncError | undefined {
  if (!isMassDelete(before, removed)) return undefined;
  return new TwinsyncError(
    'MASS_DELETE',
    `${removed} of the ${before} rows of ${table} are not in the source, which is too many to delete unasked.`,
    'See that the source is the right one and complete. If so, add --allow-mass-delete.',
  );
}
