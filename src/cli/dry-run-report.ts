import type { DryRunResult, TwinForecast } from '../api/dry-run.js';
import {
  columns,
  counted,
  indent,
  namedValues,
  paragraphs,
  rowLabel,
  table,
  twinLabel,
  valueLabel,
} from './format.js';
import type { Paint } from './paint.js';
import type { Report } from './runner.js';
import { syncExitCode } from './sync-report.js';
import { failureNotices, problemNotices, twinNotices } from './twin-notices.js';

const COUNTS = ['inserted', 'updated', 'deleted', 'parked'] as const;

export const dryRunReport: Report<DryRunResult> = { text, exitCode: syncExitCode };

function text({ outcome, ddl, twins, failures }: DryRunResult, paint: Paint): string {
  const rows = twins.map((twin) => [twinLabel(twin), twin.feed ?? '', ...COUNTS.map((count) => twin[count])]);
  const changes = twins.reduce((sum, twin) => sum + twin.inserted + twin.updated + twin.deleted, 0);
  const forecast = outcome === 'failed' ? paint('red', 'fail') : `change ${counted(changes, 'row')}`;
  return paragraphs(
    ...ddl.map(({ tenant, target, statements }) => {
      const script = statements.map((statement) => `${statement};`).join('\n');
      return `${paint('bold', `DDL for ${tenant ? `${tenant} in ` : ''}${target}:`)}\n${indent(script)}`;
    }),
    ...twins.map((twin) => samples(twin, paint)),
    table(['Twin', 'Feed', 'Insert', 'Update', 'Delete', 'Park'], rows, paint),
    twinNotices('warning', twins, ({ warnings }) => warnings, paint),
    problemNotices(twins, paint),
    failureNotices(failures, paint),
    `${paint('cyan', 'Dry run:')} nothing was written. A sync would ${forecast}.`,
  );
}

function references({ references = {} }: TwinForecast['samples'][number]): string[] {
  return Object.entries(references).map(
    ([field, { table, match, exists }]) =>
      `${field} → ${exists ? '' : 'new '}${table} (${match.map(valueLabel).join(', ')})`,
  );
}

function samples(twin: TwinForecast, paint: Paint): string {
  if (twin.samples.length + twin.adoptions.length === 0) return '';
  const rows = twin.samples.map((one) => [
    one.action,
    one.table,
    rowLabel(one),
    one.reason ?? paint('dim', [namedValues(one.values), ...references(one)].filter(Boolean).join(', ')),
  ]);
  for (const { table, key, overwritten } of twin.adoptions)
    rows.push([
      'adopt',
      table,
      namedValues(key),
      paint('dim', overwritten.length > 0 ? `overwrites ${overwritten.join(', ')}` : 'is equal already'),
    ]);
  return `${paint('bold', twinLabel(twin))}, for example:\n${indent(columns(rows).join('\n'))}`;
}
