import type { Command } from 'commander';
import type { InitOptions, InitResult } from '../../api/init.js';
import { columns, counted, indent, notice, oneLine, paragraphs } from '../format.js';
import { examples } from '../help.js';
import type { Paint } from '../paint.js';
import type { Runner } from '../runner.js';

const MOST_FILES = 40;
const NEXT_STEPS = [
  ['twinsync check', 'compares them with both databases'],
  ['twinsync sync once', 'copies the rows'],
];

export function addInit(program: Command, runner: Runner): void {
  program
    .command('init')
    .summary("Write twins for the source's tables")
    .description("Write twins for the source's tables; only --update edits a file")
    .argument(
      '[table...]',
      'Tables, views, patterns with * and ?, or pairs as SOURCE=target (default: every table)',
    )
    .option('--exclude <pattern>', 'Leave these tables out; may be repeated', (pattern, all?: string[]) => [
      ...(all ?? []),
      pattern,
    ])
    .option('--zone <name>', "The time zone of the source's local times")
    .option('--update', 'Add new source columns to the twins that are there')
    .addHelpText(
      'after',
      examples(
        ['init', 'A twin for each table that has none'],
        ['init dbo.AR_CUST "[Order Details]"', 'For these two'],
        ['init "AR_*" --exclude "*_BAK"', 'By pattern'],
        ['init SO_HDR=orders', 'Into a table of yours that has an unlike name'],
        ['init --zone Europe/Paris', 'For local times that go into timestamptz'],
        ['init --update', 'After the source has got new columns'],
      ),
    )
    .action((tables: string[], { exclude, zone, update }: InitOptions, command: Command) =>
      runner.report<InitResult>(
        command,
        { text: (result, paint) => text(result, paint, update) },
        async (options) => {
          const { init } = await import('../../api/init.js');
          return init({ ...options, tables, exclude, zone, update });
        },
      ),
    );
}

function listed(files: readonly string[]): string {
  const shown = files.length > MOST_FILES ? files.slice(0, MOST_FILES / 2) : files;
  const more =
    shown.length < files.length ? [`and ${counted(files.length - shown.length, 'more file')}`] : [];
  return indent([...shown.map(oneLine), ...more].join('\n'));
}

function text(
  { written, updated, kept, twins, notes, todo }: InitResult,
  paint: Paint,
  update = false,
): string {
  const hasChanged = written.length + updated.length > 0;
  const noted = (level: 'note' | 'warning', messages: readonly string[]): string =>
    messages.map((message) => notice(level, { message }, paint)).join('\n');
  return paragraphs(
    written.length > 0 && `${paint('green', `Wrote ${counted(twins, 'twin')}:`)}\n${listed(written)}`,
    updated.length > 0 &&
      `${paint('green', `Updated ${counted(updated.length, 'file')}:`)}\n${listed(updated)}`,
    !hasChanged && (update ? 'No field was added.' : 'Nothing to write: each of the tables has a twin.'),
    kept.length > 0 && `Left ${counted(kept.length, 'existing file')} untouched.`,
    noted('note', notes.slice(0, notes.length - todo.length)),
    todo.length > 0 && `${paint('bold', 'Left to do:')}\n${noted('warning', todo)}`,
    hasChanged && `Look them over. Then:\n${indent(columns(NEXT_STEPS).join('\n'))}`,
  );
}
