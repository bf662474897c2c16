import { required } from '../../common/required.js';
import type { OutputPlan } from '../../plan/types.js';
import { findPendingDeletes, type PendingDelete } from '../../state/pending-deletes.js';
import { findCollisions } from '../../target/collisions.js';
import type { Cells } from '../../target/sql.js';
import type { Transaction } from '../../target/transaction.js';
import type { Newcomer } from './identity.js';

/**
 * A changed primary key arrives as a delete and an insert, so the row is recognised by its other unique values. Returns
 * the pending delete that each newcomer takes over. `rows` are the cells of the whole batch.
 */
export async function findSuccessions(
  tx: Transaction,
  output: OutputPlan,
  rows: readonly Cells[],
  newcomers: readonly Newcomer[],
  spokenFor: readonly (PendingDelete | undefined)[],
): Promise<Map<Newcomer, PendingDelete>> {
  const successions = new Map<Newcomer, PendingDelete>();
  // With `deletes: 'ignore'` the deleted rows stay, so no other record may take them over.
  if (output.spec.keepsDeleted) return successions;
  const own = newcomers.map(({ at }) => rows[at] ?? []);
  const collisions = own.length > 0 ? await findCollisions(tx, output.layout, own) : [];
  if (collisions.length === 0) return successions;
  const pending = await findPendingDeletes(
    tx,
    [output.id],
    collisions.map(({ holder }) => output.normalise(holder)),
  );
  const free = new Map(
    pending
      .filter(({ cause, isForeign }) => cause === 'deleted' && !isForeign)
      .map((row) => [row.normalisedKey, row]),
  );
  for (const row of spokenFor) if (row) free.delete(row.normalisedKey);
  for (const { at, holder } of collisions) {
    const [newcomer, row] = [required(newcomers[at], 'a newcomer'), free.get(output.normalise(holder))];
    if (!row || row.sourceKey === newcomer.sourceKey || successions.has(newcomer)) continue;
    successions.set(newcomer, row);
    free.delete(row.normalisedKey);
  }
  return successions;
}
