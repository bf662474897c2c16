import type { Command } from 'commander';
import { examples, tuningHelp } from '../help.js';
import type { Runner } from '../runner.js';

export function addWorker(program: Command, runner: Runner): void {
  program
    .command('worker')
    .summary('Add capacity to a daemon')
    .description('Add capacity to a daemon, on this or another machine')
    .addHelpText('after', tuningHelp)
    .addHelpText('after', examples(['worker --concurrency 8', "With the daemon's mappings and settings"]))
    .action((_flags: unknown, command: Command) =>
      runner.serve(command, async (options) => {
        const { worker } = await import('../../api/daemon.js');
        await worker({ ...options, reloadOn: 'SIGHUP' });
      }),
    );
}
