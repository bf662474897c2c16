import { createRequire } from 'node:module';
import { Command, CommanderError } from 'commander';
import { addCheck } from './commands/check.js';
import { addDaemon } from './commands/daemon.js';
import { addInit } from './commands/init.js';
import { addParked } from './commands/parked.js';
import { addPauseAndResume } from './commands/pause.js';
import { addResync } from './commands/resync.js';
import { addStatus } from './commands/status.js';
import { addSync } from './commands/sync.js';
import { addVerify } from './commands/verify.js';
import { addWorker } from './commands/worker.js';
import { addCommonFlags } from './flags.js';
import { examples } from './help.js';
import type { Runner } from './runner.js';
import { refuseStrayConnectionString, refuseSwallowedDryRun, usageError } from './usage.js';

const COMMANDS = [
  addInit,
  addCheck,
  addSync,
  addDaemon,
  addWorker,
  addStatus,
  addParked,
  addVerify,
  addResync,
  addPauseAndResume,
];

const CLOSING = `
Settings come from flags, the environment or .env:
  SOURCE_URL=mssql://reader:secret@erp:1433/Books
  TARGET_URL=postgres://app:secret@db:5432/app

Exit codes: 0 done; 1 failed; 2 wrong call, settings or mapping;
            3 done, but rows are parked or differ.`;

export async function runProgram(args: readonly string[], runner: Runner): Promise<void> {
  // Known before parsing, so that a wrong call is reported as JSON too.
  runner.wantsJson = args.includes('--json');
  const program = createProgram(runner);
  for (const add of COMMANDS) add(program, runner);
  throwOnExit(program);
  try {
    await program.parseAsync(args, { from: 'user' });
  } catch (thrown) {
    const hasShownHelp = thrown instanceof CommanderError && thrown.exitCode === 0;
    if (!hasShownHelp) throw thrown;
  }
}

function createProgram({ output }: Runner): Command {
  const { version } = createRequire(import.meta.url)('../../package.json') as { version: string };
  const program = new Command('twinsync')
    .description('Keeps PostgreSQL tables in step with a SQL Server database of a different shape.')
    .version(version, '-V, --version', 'Print the version')
    .helpOption('-h, --help', 'Show help')
    .helpCommand('help [command]', 'Show help for a command')
    .configureOutput({
      writeOut: (text) => output.print(text.trimEnd()),
      writeErr: (text) => output.tell(text.trimEnd()),
      outputError: () => undefined,
    })
    .configureHelp({
      showGlobalOptions: true,
      styleTitle: (title) => output.paintResult('bold', title),
      subcommandTerm: (command) =>
        [command.name(), command.usage().replace('[options]', '').trim()].join(' '),
    })
    .addHelpText(
      'after',
      examples(
        ['init', "Write twins for the source's tables"],
        ['sync once', 'Bring the target up to now'],
        ['daemon', 'Keep it there'],
      ) + `\n${CLOSING}`,
    )
    .hook('preAction', (_program, command) => {
      refuseStrayConnectionString(command);
      refuseSwallowedDryRun(command);
    });
  addCommonFlags(program);
  return program;
}

function throwOnExit(command: Command): void {
  command.exitOverride((error) => {
    throw error.exitCode === 0 ? error : usageError(command, error);
  });
  command.commands.forEach(throwOnExit);
}
