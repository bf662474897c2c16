import type { Command } from 'commander';
import type { PauseResult } from '../../api/pause.js';
import { counted, paragraphs, twinLabel } from '../format.js';
import { examples } from '../help.js';
import { EXIT, type Report, type Runner } from '../runner.js';
import { failureNotices, twinNotices } from '../twin-notices.js';

const COMMANDS = [
  ['pause', 'Stop syncing until resumed; returns once no job writes', 'Before a migration', 'Paused'],
  ['resume', 'Go on after a pause', 'After it', 'Resumed'],
] as const;
const MOST_NAMED = 10;

export function addPauseAndResume(program: Command, runner: Runner): void {
  for (const [name, description, example, done] of COMMANDS) {
    program
      .command(name)
      .description(description)
      .argument('[twin...]', 'Only these')
      .addHelpText('after', examples([name, example], [`${name} Invoice`, 'Only one twin']))
      .action((twins: string[], _flags: unknown, command: Command) =>
        runner.report(command, report(done), async (options) =>
          (await import('../../api/pause.js'))[name]({ ...options, twins }),
        ),
      );
  }
}

function report(done: string): Report<PauseResult> {
  return {
    exitCode: ({ failures }) => (failures.length > 0 ? EXIT.failed : EXIT.done),
    text: ({ twins, failures }, paint) =>
      paragraphs(
        twinNotices('warning', twins, ({ warnings }) => warnings, paint),
        failureNotices(failures, paint),
        twins.length === 0
          ? 'Nothing has been synced to this target yet.'
          : `${done} ${twins.length > MOST_NAMED ? counted(twins.length, 'twin') : twins.map(twinLabel).join(', ')}.`,
      ),
  };
}
