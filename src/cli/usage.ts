import type { Command, CommanderError } from 'commander';
import { TwinsyncError } from '../common/errors.js';
import { didYouMean } from '../common/nearest.js';

const CONNECTION_STRING = /:\/\/|:.*@|(password|pwd|secret|token)\s*=/i;
const URL_FLAGS = ['--source-url', '--target-url', '--redis-url'];

function usage(message: string, remedy: string): TwinsyncError {
  return new TwinsyncError('USAGE', message, remedy);
}

function pathOf(command: Command): string {
  return command.parent ? `${pathOf(command.parent)} ${command.name()}` : command.name();
}

/** Rewrites Commander's errors, whose messages quote whole arguments that may hold a password. */
export function usageError(command: Command, { code, message }: CommanderError): TwinsyncError {
  const help = `See: ${pathOf(command)} --help`;
  switch (code) {
    case 'commander.unknownOption':
      return unknownFlag(command, /'(--[\w-]*|-.)/.exec(message)?.[1] ?? '', help);
    case 'commander.unknownCommand':
      return unknownCommand(command, /^[\w-]{1,30}$/.exec(command.args[0] ?? '')?.[0], help);
    case 'commander.excessArguments':
      return usage(`"${pathOf(command)}" takes no arguments.`, help);
    case 'commander.missingArgument':
      return usage(
        `"${pathOf(command)}" needs ${message.includes("'key'") ? 'a key' : 'the name of a twin'}.`,
        help,
      );
    case 'commander.optionMissingArgument':
      return usage(`${/--[\w-]+/.exec(message)?.[0]} needs a value.`, help);
    default:
      return usage(`"${pathOf(command)}" needs a command.`, help);
  }
}

function unknownFlag(command: Command, flag: string, help: string): TwinsyncError {
  const flagsOf = (one: Command | null): string[] =>
    one ? [...one.options.flatMap(({ long }) => long ?? []), ...flagsOf(one.parent)] : ['--help'];
  const valid = flagsOf(command);
  if (valid.includes(flag)) return usage(`${flag} takes no value.`, help);
  return usage(`"${pathOf(command)}" has no flag ${flag}.`, `${didYouMean(flag, valid, '')} ${help}`.trim());
}

function unknownCommand(command: Command, name: string | undefined, help: string): TwinsyncError {
  if (name === undefined) return usage(`"${pathOf(command)}" has no such command.`, help);
  const valid = command.commands.map((one) => one.name());
  return usage(`"${pathOf(command)}" has no command "${name}".`, `${didYouMean(name, valid)} ${help}`);
}

/** Refuses a connection string given as a name or a path, since messages would then quote its password. */
export function refuseStrayConnectionString(command: Command): void {
  const values = Object.entries(command.optsWithGlobals()).flatMap(([name, value]) =>
    name.endsWith('Url') ? [] : (value as unknown),
  );
  if (![...command.args, ...values].some((value) => CONNECTION_STRING.test(String(value)))) return;
  throw usage(
    'A connection string, or part of one, stands where a name belongs.',
    `Put it in quotes after one of ${URL_FLAGS.join(', ')}; or better, in .env.`,
  );
}

/** In `npm run sync once --dry-run`, npm takes the flag for itself. This refuses what would then be a real run. */
export function refuseSwallowedDryRun(command: Command): void {
  if (process.env.npm_config_dry_run !== 'true' || command.opts().dryRun) return;
  throw usage(
    'npm took --dry-run for itself, so nothing was run.',
    'Put -- before the flags: npm run sync once -- --dry-run',
  );
}
