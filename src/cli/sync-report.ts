import type { SyncResult, TwinResult } from '../api/sync-once.js';
import { counted, duration, notice, paragraphs, some, table, twinLabel } from './format.js';
import type { Paint } from './paint.js';
import { EXIT, type Report } from './runner.js';
import { failureNotices, parkedHint, problemNotices, twinNotices } from './twin-notices.js';

const COUNTS = ['read', 'inserted', 'updated', 'deleted', 'parked'] as const;

export const syncReport: Report<SyncResult> = {
  text: (result, paint) =>
    paragraphs(
      countsTable(result.twins, paint),
      twinNotices('warning', result.twins, ({ warnings }) => warnings, paint),
      repairs(result.twins, paint),
      problemNotices(result.twins, paint),
      failureNotices(result.failures, paint),
      verdict(result, paint),
      parkedHint(result.twins),
    ),
  exitCode: syncExitCode,
};

export function syncExitCode({ outcome }: Pick<SyncResult, 'outcome'>): number {
  return { synced: EXIT.done, parked: EXIT.rowsLeft, failed: EXIT.failed }[outcome];
}

function sum(twins: readonly TwinResult[], count: (typeof COUNTS)[number] | 'repaired'): number {
  return twins.reduce((total, twin) => total + twin[count], 0);
}

function countsTable(twins: readonly TwinResult[], paint: Paint): string {
  const rows = twins.map((twin) => [
    twinLabel(twin),
    twin.feed,
    ...COUNTS.map((count) => twin[count]),
    twin.problem ? paint('red', twin.problem.code === 'HELD_UP' ? 'held up' : 'stopped') : '',
  ]);
  if (twins.length > 1)
    rows.push([paint('bold', 'Total'), '', ...COUNTS.map((count) => sum(twins, count)), '']);
  return table(['Twin', 'Feed', 'Read', 'Inserted', 'Updated', 'Deleted', 'Parked', ''], rows, paint);
}

function repairs(twins: readonly TwinResult[], paint: Paint): string {
  const repaired = twins.filter((twin) => twin.repaired > 0);
  if (repaired.length === 0) return '';
  const message = `${counted(sum(repaired, 'repaired'), 'value')} held a NUL or half a surrogate pair, which became U+FFFD.`;
  return notice('note', { message }, paint, some(repaired.map(twinLabel)));
}

function verdict({ outcome, twins, seconds }: SyncResult, paint: Paint): string {
  const changed = sum(twins, 'inserted') + sum(twins, 'updated') + sum(twins, 'deleted');
  const work = `${changed === 0 ? 'no row' : counted(changed, 'row')} changed in ${duration(seconds)}`;
  if (outcome === 'synced') return `${paint('green', 'In step:')} ${work}.`;
  if (outcome === 'parked') return `${paint('yellow', 'In step but for parked rows:')} ${work}.`;
  return `${paint('red', 'Not in step:')} ${work}. Mend what is named above, and run it again.`;
}
