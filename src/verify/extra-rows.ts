import type { FieldSpec } from '../model/spec.js';
import { type ExtraRow, unownedRows, wrongPairs, wrongVersions } from '../state/extra-rows.js';
import type { TargetTable } from '../target/catalog.js';
import { hasColumn } from '../target/compare.js';
import { type Cells, labelOf } from '../target/sql.js';
import type { Pipeline } from '../plan/pipeline.js';
import { tenantSchema } from '../plan/tables.js';
import type { OutputPlan } from '../plan/types.js';
import { type Findings, keep, namedKey } from './findings.js';
import { readingTarget, type Subject } from './subject.js';

const PAIR = [{ name: 'ancestor_id' }, { name: 'descendant_id' }];

/** Whether any lookup uses this table. Lookups create rows that are in no key map, and would look like extra rows. */
function isLookedUp({ specs, tenant }: Pipeline, { label }: OutputPlan): boolean {
  const looksUp = (field: FieldSpec): boolean =>
    field.is === 'lookup' &&
    (labelOf({ ...field.table, schema: tenantSchema(field.table.schema, tenant.targetSchema) }) === label ||
      field.fields.some(looksUp));
  return specs.some(({ outputs }) => outputs.some(({ fields }) => fields.some(looksUp)));
}

function isComplete({ stored }: Subject, table: TargetTable): boolean {
  return table.columns.every((column) => hasColumn(stored(table), column));
}

/** In a table that twinsync created, reports rows that no twin wrote, except those whose key `isWanted` accepts. */
export async function findPlanted(
  subject: Subject,
  output: OutputPlan,
  isWanted: (normalisedKey: string) => boolean,
  findings: Findings,
): Promise<void> {
  const { layout, label, normalise } = output;
  const { pipeline } = subject;
  // Rows kept by `deletes: 'ignore'` cannot be told from rows that somebody else inserted.
  if (output.coOwners.some(({ spec }) => spec.keepsDeleted)) return;
  if (!subject.isOurs(layout.table) || !isComplete(subject, layout.table) || isLookedUp(pipeline, output))
    return;
  await readingTarget(subject, async (tx) => {
    for await (const page of unownedRows(tx, layout, pipeline.tuning.batchRows)) {
      for (const { key } of page.filter((row) => !isWanted(normalise(row.key)))) {
        const reason = 'No twin wrote it.';
        findings.add({
          kind: 'extra',
          table: label,
          key: namedKey(layout.key, key),
          sourceKey: null,
          columns: [],
          reason,
        });
        keep(findings.mendingOf(output).planted, key);
        findings.mendingOf(output).extra++;
      }
    }
  });
}

/** Compares an output's history and closure tables with its main table. */
export async function compareCompanions(
  subject: Subject,
  output: OutputPlan,
  findings: Findings,
): Promise<void> {
  const { layout, history, closure } = output;
  if ((!history && !closure) || !isComplete(subject, layout.table)) return;
  const size = subject.pipeline.tuning.batchRows;
  const report = async (
    table: TargetTable,
    names: typeof PAIR | typeof layout.key,
    extraRows: AsyncIterable<ExtraRow[]>,
    kept: Cells[],
  ): Promise<void> => {
    const where = { table: labelOf(table), sourceKey: null };
    if (!isComplete(subject, table)) {
      findings.add({
        kind: 'missing',
        ...where,
        key: null,
        columns: [],
        reason: 'The table, or a column of it, is not there.',
      });
      return;
    }
    for await (const page of extraRows) {
      for (const { kind, key, columns } of page) {
        findings.add({ kind, ...where, key: namedKey(names, key), columns });
        keep(kept, key);
      }
    }
  };
  const { versions, pairs } = findings.mendingOf(output);
  await readingTarget(subject, async (tx) => {
    if (history) await report(history, layout.key, wrongVersions(tx, output, history, size), versions);
    if (closure) await report(closure.table, PAIR, wrongPairs(tx, output, closure, size), pairs);
  });
}
