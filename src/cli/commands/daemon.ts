import type { Command } from 'commander';
import { numberFlag } from '../flags.js';
import { examples, tuningHelp } from '../help.js';
import type { Runner } from '../runner.js';

export function addDaemon(program: Command, runner: Runner): void {
  program
    .command('daemon')
    .description('Keep syncing; serve a status page and metrics')
    .addOption(
      numberFlag('--port', 'For the status page and metrics; 0 for any free port (default: 9464)', 0, 65_535),
    )
    .option('--host <address>', 'Off loopback, set TWINSYNC_STATUS_TOKEN too (default: 127.0.0.1)')
    .addHelpText('after', tuningHelp)
    .addHelpText(
      'after',
      examples(
        ['daemon', 'Status at http://127.0.0.1:9464'],
        ['daemon --poll-interval-ms 5000', 'Look for changes less often'],
      ),
    )
    .action((flags: { port?: number; host?: string }, command: Command) =>
      runner.serve(command, async (options) => {
        const { daemon } = await import('../../api/daemon.js');
        await daemon({ ...options, ...flags, reloadOn: 'SIGHUP' });
      }),
    );
}
