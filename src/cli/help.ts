import type { AddHelpTextContext } from 'commander';
import { tuningFlags } from './flags.js';
import { columns, indent } from './format.js';

/** Renders the help for the tuning flags. Every command accepts them, but only those that use them list them. */
export function tuningHelp({ command }: AddHelpTextContext): string {
  const help = command.createHelp();
  help.prepareContext({ helpWidth: process.stdout.columns });
  const flags = tuningFlags();
  const width = Math.max(...flags.map((flag) => flag.flags.length));
  const items = flags.map((flag) => help.formatItem(flag.flags, width, flag.description, help));
  return ['', help.styleTitle('Tuning:'), ...items].join('\n');
}

/** The closing part of a help text, from pairs of arguments and what they do. */
export function examples(...pairs: readonly (readonly [args: string, meaning: string])[]): string {
  const lines = columns(pairs.map(([args, meaning]) => [`twinsync ${args}`, meaning]));
  return `\nExamples:\n${indent(lines.join('\n'))}`;
}
