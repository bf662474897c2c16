import { required } from '../common/required.js';
import type { TargetTable } from './catalog.js';
import { skippedWrite } from './errors.js';
import { extras, generatedColumns, type Layout, updatedColumns } from './rows.js';
import { comparable, labelOf, listNames, quoteName, quoteTable } from './sql.js';
import type { Transaction } from './transaction.js';

const stagedColumns = (layout: Layout): Layout['columns'] => [...layout.columns, ...generatedColumns(layout)];

/** An empty table with the layout's columns, which lasts until the transaction ends. */
export async function createStage(tx: Transaction, layout: Layout, number: number): Promise<TargetTable> {
  const stage = { ...layout.table, schema: 'pg_temp', name: `twinsync_stage_${number}` };
  await tx.execute(
    `CREATE TEMPORARY TABLE ${quoteTable(stage)} ON COMMIT DROP AS
     SELECT ${listNames(stagedColumns(layout))} FROM ${quoteTable(layout.table)} WITH NO DATA`,
  );
  return stage;
}

export interface Replaced {
  readonly before: number;
  readonly inserted: number;
  readonly deleted: number;
}

/** SQL for the rows of `left` that have no partner in `right`. Duplicates are paired one to one. */
export function surplus(layout: Layout, left: TargetTable, right: TargetTable): string {
  const whole = `ROW(${updatedColumns(layout)
    .map((c) => comparable(`x.${quoteName(c.name)}`, c))
    .join(', ')})::text`;
  const numbered = (table: TargetTable): string =>
    `SELECT x.tableoid AS part, x.ctid AS place, ${whole} AS whole, row_number() OVER (PARTITION BY ${whole}) AS nth
     FROM ${quoteTable(table)} x`;
  return `SELECT part, place FROM (${numbered(left)}) l
    WHERE NOT EXISTS (SELECT FROM (${numbered(right)}) r WHERE r.whole = l.whole AND r.nth = l.nth)`;
}

/** Makes a table with no key hold the staged rows. Rows that it already has are not rewritten. */
export async function replaceRows(tx: Transaction, layout: Layout, stage: TargetTable): Promise<Replaced> {
  const table = quoteTable(layout.table);
  const [size] = await tx.query<{ before: number; staged: number }>(
    `SELECT count(*)::float8 AS before, (SELECT count(*)::float8 FROM ${quoteTable(stage)}) AS staged FROM ${table}`,
  );
  const deleted = await tx.execute(
    `DELETE FROM ${table} WHERE (tableoid, ctid) IN (${surplus(layout, layout.table, stage)})`,
  );
  const filled = extras(layout, 'insert');
  const inserted = await tx.execute(
    `INSERT INTO ${table} (${listNames([...stagedColumns(layout), ...filled])}) OVERRIDING SYSTEM VALUE
     SELECT ${[listNames(stagedColumns(layout)), ...filled.map(({ value }) => value)].join(', ')} FROM ${quoteTable(stage)}
     WHERE (tableoid, ctid) IN (${surplus(layout, stage, layout.table)})`,
  );
  const { before, staged } = required(size, 'a count');
  // A skipped delete and a skipped insert cancel out in the counts, so a table that may skip writes is compared.
  const isSure = before - deleted + inserted === staged && !layout.table.maySkipWrites;
  const wrong = `(${surplus(layout, layout.table, stage)}) UNION ALL (${surplus(layout, stage, layout.table)}) LIMIT 1`;
  if (isSure || (await tx.query(wrong)).length === 0) return { before, inserted, deleted };
  throw skippedWrite(labelOf(layout.table));
}
