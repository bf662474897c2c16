import type { Command } from 'commander';
import type { Status } from '../../api/status.js';
import type { Phase, TwinStatus } from '../../monitor/report.js';
import { counted, duration, paragraphs, table, twinLabel } from '../format.js';
import { examples } from '../help.js';
import type { Paint, Style } from '../paint.js';
import { EXIT, type Runner } from '../runner.js';
import { failureNotices, parkedHint, problemNotices, twinNotices } from '../twin-notices.js';

const COLOURS: Record<Phase, Style> = {
  copying: 'cyan',
  scanning: 'cyan',
  following: 'green',
  retrying: 'yellow',
  held: 'red',
  stopped: 'red',
  idle: 'yellow',
  waiting: 'dim',
};

export function addStatus(program: Command, runner: Runner): void {
  program
    .command('status')
    .description('Show how each twin stands')
    .addHelpText(
      'after',
      examples(['status', 'Needs only the target'], ['status --json', 'With every figure']),
    )
    .action((_flags: unknown, command: Command) =>
      runner.report(command, { text, exitCode }, async (options) => {
        const { status } = await import('../../api/status.js');
        return status(options);
      }),
    );
}

function exitCode({ twins, failures }: Status): number {
  if (failures.length > 0 || twins.some(({ phase }) => phase === 'stopped')) return EXIT.failed;
  return twins.some(({ parked }) => parked > 0) ? EXIT.rowsLeft : EXIT.done;
}

function text({ twins, failures }: Status, paint: Paint): string {
  const rows = twins.map((twin) => [
    twinLabel(twin),
    paint(COLOURS[twin.phase], twin.phase) + progress(twin),
    twin.feed,
    twin.syncedAt === null ? 'never' : `${duration(twin.lagSeconds)} ago`,
    twin.inserted + twin.updated + twin.deleted,
    twin.parked,
  ]);
  return paragraphs(
    twins.length === 0 && 'Nothing has been synced to this target yet. To begin: twinsync sync once',
    table(['Twin', 'Phase', 'Feed', 'In step', 'Written', 'Parked'], rows, paint),
    twinNotices('warning', twins, ({ warnings }) => warnings, paint),
    problemNotices(twins, paint),
    failureNotices(failures, paint),
    parkedHint(twins),
  );
}

function progress({ scan }: TwinStatus): string {
  if (!scan) return '';
  if (!scan.estimatedRows) return ` ${counted(scan.rowsRead, 'row')}`;
  return ` ${Math.min(99, Math.floor((100 * scan.rowsRead) / scan.estimatedRows))}%`;
}
