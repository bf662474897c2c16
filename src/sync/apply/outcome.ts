import type { Problem } from '../../common/errors.js';
import type { OutputPlan } from '../../plan/types.js';
import {
  addRewrittenColumn,
  findRewrites,
  readRewrittenNames,
  recordRewrites,
} from '../../state/rewrites.js';
import { type Difference, findDifferences } from '../../target/compare.js';
import { skippedWrite } from '../../target/errors.js';
import type { Layout } from '../../target/rows.js';
import type { Transaction } from '../../target/transaction.js';
import type { Rows } from './identity.js';
import { reject } from './map.js';

// A trigger, rule or policy may skip or alter a write, so rows of such tables are compared before and after it. A
// skipped row is rejected. A row stored with other values stays, and is recorded as rewritten.

/** Whether rows must be read back after a write, because the count of affected rows does not prove the result. */
export const mayTurnOutOtherwise = ({ table, key }: Layout): boolean =>
  table.maySkipWrites === true || key[0]?.scope !== undefined;

const hashOf = ({ storedHash, wantedHash }: Difference): string => `${storedHash} ${wantedHash}`;

/** Returns the rows that are missing or differ from their mapped values, by their place in the batch. */
export async function lookBefore(
  tx: Transaction,
  { layout }: OutputPlan,
  { rows }: Rows,
): Promise<Map<number, Difference>> {
  return new Map((await findDifferences(tx, layout, layout.table, rows)).map((one) => [one.at, one]));
}

/** Returns the places of rows that differ only as a trigger left them last time, and so need no write. */
export async function findAccepted(
  tx: Transaction,
  output: OutputPlan,
  { entries }: Rows,
  before: ReadonlyMap<number, Difference>,
): Promise<number[]> {
  const present = [...before.values()].filter(({ columns }) => columns);
  if (present.length === 0 || !output.layout.table.maySkipWrites) return [];
  const keyOf = ({ at }: Difference): string => entries[at]?.sourceKey ?? '';
  const noted = await findRewrites(tx, output.id, present.map(keyOf));
  return present.filter((row) => noted.get(keyOf(row)) === hashOf(row)).map(({ at }) => at);
}

export interface Written {
  readonly places: readonly number[];
  /** How each row differed before the write. A row that was missing has no entry, or one with null `columns`. */
  readonly before: ReadonlyMap<number, Difference>;
  /** Postgres reported as many writes as were meant. */
  readonly isCounted: boolean;
}

/** Compares the written rows with their mapped values, and records rewrites. Throws a Rejection for skipped rows. */
export async function lookAfter(
  tx: Transaction,
  output: OutputPlan,
  batch: Rows,
  { places, before, isCounted }: Written,
): Promise<void> {
  const { id, label, layout } = output;
  const found = await findDifferences(
    tx,
    layout,
    layout.table,
    places.map((at) => batch.rows[at] ?? []),
  );
  if (found.length === 0) return;
  const after = found.map((row) => ({ ...row, at: places[row.at] ?? -1 }));
  const known = await readRewrittenNames(tx, id);
  const isAsItWas = ({ at, storedHash }: Difference): boolean =>
    Boolean(before.get(at)?.columns) && before.get(at)?.storedHash === storedHash;
  const seen = new Set([...known, ...after.flatMap((row) => (isAsItWas(row) ? [] : (row.columns ?? [])))]);
  const isSkipped = (row: Difference): boolean => {
    const { columns } = row;
    if (!columns || !layout.table.maySkipWrites || columns.includes(layout.softDelete?.name ?? ''))
      return true;
    // An unchanged row was not necessarily skipped: a trigger may have turned the new value into the old one.
    return (
      isAsItWas(row) &&
      (!isCounted || (layout.table.mayKeepOldRow === true && !columns.every((name) => seen.has(name))))
    );
  };
  const absent = new Set(after.flatMap(({ at, columns }) => (columns ? [] : at)));
  reject(
    batch.items,
    after.filter(isSkipped).map(({ at }) => at),
    (at) => ({
      problem: absent.has(at) && isCounted ? notFoundAgain(output) : skippedWrite(label),
    }),
  );

  await recordRewrites(
    tx,
    id,
    new Map(after.map((row) => [batch.entries[row.at]?.sourceKey ?? '', hashOf(row)])),
  );
  for (const name of [...new Set(after.flatMap(({ columns }) => columns ?? []))].sort())
    if (!known.includes(name)) await addRewrittenColumn(tx, { output: id, table: label, name });
}

function notFoundAgain({ label, layout }: OutputPlan): Problem {
  const code = 'CONSTRAINT_VIOLATED';
  return layout.key[0]?.scope
    ? {
        code,
        message: `The row would be outside the partial index that keeps the key of ${label} unique, and could not be found again.`,
        remedy:
          'Leave such rows out with a filter, map values that the index covers, or add a unique index on the whole key.',
      }
    : {
        code,
        message: `After it was written, ${label} had no row with its key: a trigger changed the key or removed the row.`,
        remedy: 'Map the key as the trigger stores it.',
      };
}
