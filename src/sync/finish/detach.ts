import { findEntries } from '../../state/key-map.js';
import { unpackKey } from '../../state/keys.js';
import { findPendingDeletes } from '../../state/pending-deletes.js';
import type { Choice } from '../../state/worklist.js';
import { bisect } from '../apply/bisect.js';
import { clearColumns } from '../apply/companions.js';
import { canBeFilledLater } from '../apply/references.js';
import type { Finishing } from './together.js';

/**
 * A row may need a unique value of its old parent, which cannot be deleted while the row refers to it. This sets the
 * listed rows' references to NULL and returns their ids. The caller must write them all, or roll back.
 */
export async function detach({ run, twins }: Finishing, choice: Choice): Promise<number[]> {
  const { tx } = run;
  const detached: number[] = [];
  for await (const [twin, page] of run.setAside.listed(twins, choice)) {
    const ids = new Map(page.map(({ key, id }) => [key, id]));
    for (const output of twin.outputs) {
      const { id, layout, references } = output;
      const places = references.flatMap((reference) =>
        canBeFilledLater(output, reference) ? reference.at : [],
      );
      const columns = layout.columns.filter(
        ({ nullable }, at) => nullable && at >= layout.key.length && places.includes(at),
      );
      if (columns.length === 0) continue;
      const sourceKeys = [...ids.keys()];
      const rows = [
        ...(await findEntries(tx, id, sourceKeys)),
        ...(await findPendingDeletes(tx, [id], [], sourceKeys)),
      ];
      await bisect(rows, async (some) => {
        const keys = some.map(({ targetKey }) => unpackKey(targetKey));
        await tx.attempt(() => clearColumns(run, output, columns, keys));
        detached.push(...some.flatMap(({ sourceKey }) => ids.get(sourceKey ?? '') ?? []));
      });
    }
  }
  return detached;
}
