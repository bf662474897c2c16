import type { Feed } from '../../source/types.js';
import type { TwinRecord } from '../../state/status.js';

/** What a twin costs its source after the first copy. */
export interface SourceCost {
  /** When every row is read: never, in each search for deletes (keys only), in each look for changes, or in each scan. */
  readonly readsEveryRow: 'never' | 'forDeletes' | 'eachLook' | 'eachScan';
  /** The source's estimate of the table's row count. Null for a view or a query. */
  readonly rows: number | null;
  /** The time that the source spent on the latest read of every row. Null if there has been none. */
  readonly seconds: number | null;
}

export function costOf(
  { kind, looksAtEveryRow, needsScans, seesDeletes, selection }: Feed,
  record: TwinRecord | undefined,
): SourceCost {
  const rows = selection.relation.estimatedRows;
  const [scan, look] = [record?.costs.scan?.seconds ?? null, record?.costs.look?.seconds ?? null];
  if (kind === 'scan' || (needsScans && !looksAtEveryRow))
    return { readsEveryRow: 'eachScan', rows, seconds: scan };
  if (seesDeletes) return { readsEveryRow: 'never', rows, seconds: null };
  return looksAtEveryRow
    ? { readsEveryRow: 'eachLook', rows, seconds: look }
    : { readsEveryRow: 'forDeletes', rows, seconds: scan };
}
