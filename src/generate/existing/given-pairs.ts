import { TwinsyncError } from '../../common/errors.js';
import { didYouMean } from '../../common/nearest.js';
import type { SourceRelation } from '../../source/types.js';
import type { TargetTable } from '../../target/index.js';
import { labelOf } from '../../target/sql.js';
import { tableId } from '../drafts.js';
import type { ExistingMappings } from '../existing-mappings.js';

const storedLabel = (table: TargetTable): string => labelOf(table.storedAs ?? table);

/** Finds the target table of each pair that the user gave, as in `init SO_HDR=orders`. */
export function givenPairs(
  targets: ReadonlyMap<SourceRelation, string>,
  tables: readonly TargetTable[],
  existing: ExistingMappings,
): Map<SourceRelation, TargetTable> {
  const pairs = new Map<SourceRelation, TargetTable>();
  const filled = new Set(existing.tables.map(tableId));
  for (const [relation, name] of targets) {
    if (existing.covered.has(relation)) {
      throw new TwinsyncError(
        'USAGE',
        `${relation.label} already has a twin.`,
        'Delete that twin to have it written again, or edit its target.',
      );
    }
    const table = findTable(
      name,
      tables.filter(({ isView }) => !isView),
    );
    if (filled.has(tableId(table))) {
      throw new TwinsyncError(
        'USAGE',
        `${storedLabel(table)} is already the target of another twin.`,
        'To fill one table from several, write the further twins yourself.',
      );
    }
    filled.add(tableId(table));
    pairs.set(relation, table);
  }
  return pairs;
}

/** The schema and the letter case may be left out, as long as only one table fits. */
function findTable(written: string, tables: readonly TargetTable[]): TargetTable {
  const wanted = written.replaceAll('"', '');
  for (const fold of [(name: string) => name, (name: string) => name.toLowerCase()]) {
    const found = tables.filter((table) =>
      [table.name, labelOf(table), storedLabel(table)].map(fold).includes(fold(wanted)),
    );
    const [table, another] = found;
    if (table && !another) return table;
    if (table) {
      const remedy = `Write one of ${found.map(storedLabel).join(', ')}.`;
      throw new TwinsyncError('USAGE', `The target has several tables called "${written}".`, remedy);
    }
  }
  const names = tables.map((table) => (wanted.includes('.') ? storedLabel(table) : table.name));
  throw new TwinsyncError(
    'USAGE',
    `The target has no table "${written}".`,
    didYouMean(wanted, names) || "Set TARGET_URL to the application's database.",
  );
}
