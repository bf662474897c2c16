import type { Command } from 'commander';
import type { ParkedList } from '../../api/parked.js';
import type { SyncResult } from '../../api/sync-once.js';
import { subjectOf } from '../../monitor/causes.js';
import { addAllowanceFlags, type AllowanceFlags, numberFlag } from '../flags.js';
import {
  counted,
  digits,
  hanging,
  indent,
  namedValues,
  paragraphs,
  twinLabel,
  valueLabel,
} from '../format.js';
import { examples } from '../help.js';
import type { Paint } from '../paint.js';
import { showProgress } from '../progress.js';
import { EXIT, type Report, type Runner } from '../runner.js';
import { syncReport } from '../sync-report.js';
import { failureNotices } from '../twin-notices.js';

const NONE = 'No row is parked.';

const retryReport: Report<SyncResult> = {
  ...syncReport,
  text: (result, paint) =>
    result.twins.length + result.failures.length === 0 ? NONE : syncReport.text(result, paint),
};

export function addParked(program: Command, runner: Runner): void {
  const parked = program
    .command('parked')
    .usage('[retry] [twin...]')
    .description('List the rows set aside, or retry them')
    .argument('[twin...]', 'Only these')
    .addOption(numberFlag('--limit', 'The most rows to list (default: 100)', 0, 100_000))
    .option('--values', 'Also show the offending values, read from the source')
    .addHelpText(
      'after',
      examples(['parked Invoice', 'Which rows, and why'], ['parked retry', 'Try them all now']),
    )
    .action((twins: string[], flags: { limit?: number; values?: boolean }, command: Command) =>
      runner.report(command, { text, exitCode }, async (options) => {
        const { listParked } = await import('../../api/parked.js');
        return listParked({ ...options, ...flags, twins });
      }),
    );
  addAllowanceFlags(parked.command('retry'))
    .description('Read parked rows from the source again')
    .argument('[twin...]', 'Only these')
    .addHelpText('after', examples(['parked retry Invoice', 'After mending the cause']))
    .action((twins: string[], flags: AllowanceFlags, command: Command) =>
      runner.report(command, retryReport, async (options) => {
        const { retryParked } = await import('../../api/parked.js');
        return retryParked({ ...options, ...flags, twins, onProgress: showProgress(runner) });
      }),
    );
}

function exitCode({ total, failures }: ParkedList): number {
  return failures.length > 0 ? EXIT.failed : total > 0 ? EXIT.rowsLeft : EXIT.done;
}

function causeText(cause: ParkedList['causes'][number], rows: ParkedList['rows'], paint: Paint): string {
  const { tenant, twin, code, message, isRoot, waiting } = cause;
  const keys = rows
    .filter(
      (row) => row.tenant === tenant && row.twin === twin && row.code === code && row.message === message,
    )
    .map(({ sourceKey, attempts, parkedAt, values }) => {
      const history = `since ${parkedAt.slice(0, 16).replace('T', ' ')} UTC, ${counted(attempts, 'attempt')}`;
      const shown =
        values === undefined ? '' : `  ${values ? namedValues(values) : '(not found in the source)'}`;
      return `key ${sourceKey.map(valueLabel).join(', ')}${shown}  ${paint('dim', history)}`;
    });
  const lines = [
    `${paint('bold', twinLabel(cause))}: ${counted(cause.rows, 'row')}, ${paint('yellow', code)}`,
    message,
    isRoot ? cause.remedy : 'This only follows from other parked rows, and ends once those are mended.',
    subjectOf(cause) && `About: ${subjectOf(cause)}.`,
    waiting > 0 && `${counted(waiting, 'other row only waits', 'other rows only wait')} for these.`,
  ];
  const heading = hanging(lines.filter(Boolean).join('\n'), paint.width);
  return keys.length > 0 ? `${heading}\n${indent(indent(keys.join('\n')))}` : heading;
}

function text({ total, causes, rows, failures }: ParkedList, paint: Paint): string {
  const shown = rows.length < total ? `; ${digits(rows.length)} shown (see --limit)` : '';
  const count = `${counted(total, 'row is', 'rows are')} parked${shown}. To try again now: twinsync parked retry`;
  return paragraphs(
    ...causes.map((cause) => causeText(cause, rows, paint)),
    failureNotices(failures, paint),
    total > 0 ? count : failures.length === 0 && NONE,
  );
}
