import type { Command } from 'commander';
import type { Status } from '../../api/status.js';
import { TwinsyncError } from '../../common/errors.js';
import { parseDuration } from '../../common/time.js';
import type { Phase, TwinStatus } from '../../monitor/report.js';
import { counted, duration, paragraphs, some, table, twinLabel } from '../format.js';
import { examples } from '../help.js';
import type { Paint, Style } from '../paint.js';
import { EXIT, type Report, type Runner } from '../runner.js';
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
  paused: 'yellow',
};

export function addStatus(program: Command, runner: Runner): void {
  program
    .command('status')
    .description('Show how each twin stands')
    .option('--max-lag <time>', 'Exit with 1 if a twin is further behind than this, such as 10m', parseMaxLag)
    .addHelpText(
      'after',
      examples(
        ['status', 'Needs only the target'],
        ['status --json', 'With every figure'],
        ['status --max-lag 10m', 'For a monitor'],
      ),
    )
    .action(({ maxLag }: { maxLag?: number }, command: Command) =>
      runner.report(
        command,
        maxLag === undefined ? { text, exitCode } : withMaxLag(maxLag),
        async (options) => {
          const { status } = await import('../../api/status.js');
          return status(options);
        },
      ),
    );
}

function parseMaxLag(given: string): number {
  const ms = parseDuration(given);
  if (ms === undefined)
    throw new TwinsyncError('USAGE', '--max-lag must be a length of time.', 'Write it like 90s, 10m or 2h.');
  return ms / 1000;
}

/** Fails if a twin lags too much. That also catches a twin that nothing is syncing, since its lag keeps growing. */
function withMaxLag(seconds: number): Report<Status> {
  const late = ({ twins }: Status): TwinStatus[] => twins.filter(({ lagSeconds }) => lagSeconds > seconds);
  return {
    exitCode: (result) =>
      late(result).length > 0 || result.twins.length === 0 ? EXIT.failed : exitCode(result),
    text: (result, paint) =>
      paragraphs(
        text(result, paint),
        late(result).length > 0 &&
          `${paint('red', `More than ${duration(seconds)} behind:`)} ${some(late(result).map(twinLabel))}.`,
      ),
  };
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
