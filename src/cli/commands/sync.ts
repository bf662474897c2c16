import type { Command } from 'commander';
import { dryRunReport } from '../dry-run-report.js';
import { addAllowanceFlags, type AllowanceFlags } from '../flags.js';
import { examples, tuningHelp } from '../help.js';
import { showProgress } from '../progress.js';
import type { Runner } from '../runner.js';
import { syncReport } from '../sync-report.js';
import { addSyncRow } from './sync-row.js';

export function addSync(program: Command, runner: Runner): void {
  const sync = program
    .command('sync')
    .usage('once|row')
    .description('Bring the target, or one record, up to now, and exit')
    .helpCommand(false);
  const once = sync
    .command('once')
    .description('Create what is missing, bring the target up to now, print a summary, and exit')
    .argument('[twin...]', 'Only these, with the twins that they advance together with')
    .option('--dry-run', 'Show the DDL and the row changes, and write nothing');
  addAllowanceFlags(once)
    .addHelpText('after', tuningHelp)
    .addHelpText(
      'after',
      examples(
        ['sync once', 'Sync every twin'],
        ['sync once --dry-run', 'See what that would do'],
        ['sync once Invoice --json', 'Sync one, and report as JSON'],
      ),
    )
    .action(
      (twins: string[], { dryRun, ...flags }: AllowanceFlags & { dryRun?: boolean }, command: Command) => {
        if (dryRun) {
          return runner.report(command, dryRunReport, async (options) => {
            const api = await import('../../api/dry-run.js');
            return api.dryRun({ ...options, ...flags, twins, onProgress: showProgress(runner) });
          });
        }
        return runner.report(command, syncReport, async (options) => {
          const { syncOnce } = await import('../../api/sync-once.js');
          return syncOnce({ ...options, ...flags, twins, onProgress: showProgress(runner) });
        });
      },
    );
  addSyncRow(sync, runner);
}
