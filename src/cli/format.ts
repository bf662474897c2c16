import { stripVTControlCharacters } from 'node:util';
import { eastAsianWidth } from 'get-east-asian-width';
import type { Paint } from './paint.js';

/** A message with what to do about it. */
export interface Notice {
  readonly code?: string | undefined;
  readonly message: string;
  readonly remedy?: string | undefined;
}

export type Cell = string | number;
type Values = Readonly<Record<string, string | null>>;

export function digits(value: number): string {
  return String(Math.round(value)).replace(/\B(?=(\d{3})+$)/g, ',');
}

export function counted(value: number, one: string, many = `${one}s`): string {
  return `${digits(value)} ${value === 1 ? one : many}`;
}

export function duration(seconds: number): string {
  if (seconds < 10) return `${seconds.toFixed(1)} s`;
  if (seconds < 100) return `${Math.round(seconds)} s`;
  if (seconds < 6000) return `${Math.round(seconds / 60)} min`;
  return seconds < 172_800 ? `${Math.round(seconds / 3600)} h` : `${Math.round(seconds / 86_400)} days`;
}

export function twinLabel({ tenant, twin }: { readonly tenant?: unknown; readonly twin?: unknown }): string {
  return oneLine([tenant, twin].filter(Boolean).join('/'));
}

/** Formats a value, in quotes if it is empty, is the text NULL, or has a space, a comma or a quote. */
export function valueLabel(value: string | null): string {
  if (value === null) return 'NULL';
  return oneLine(/^[^\s,"]+$/.test(value) && value !== 'NULL' ? value : `"${value}"`);
}

export function namedValues(values: Values): string {
  return Object.entries(values)
    .map(([name, value]) => `${name}=${valueLabel(value)}`)
    .join(', ');
}

/** Names a row by its key in the target, or failing that by its key in the source. */
export function rowLabel({
  key,
  sourceKey,
}: {
  readonly key: Values | null;
  readonly sourceKey: Values | null;
}): string {
  const inSource = namedValues(sourceKey ?? {});
  return namedValues(key ?? {}) || (inSource && `source ${inSource}`);
}

export function oneLine(text: string): string {
  return text.replaceAll('\n', '\\n');
}

export function indent(text: string): string {
  return text.replace(/^(?=.)/gm, '  ');
}

/** Joins the blocks that have something in them, with an empty line between. */
export function paragraphs(...blocks: readonly (string | false | undefined)[]): string {
  return blocks.filter(Boolean).join('\n\n');
}

/** Wraps prose and indents its later lines, so that a name with a line break cannot fake a new message. */
export function hanging(text: string, width: number): string {
  const lines: string[] = [];
  for (const paragraph of text.split('\n')) {
    // A line that looks like T-SQL is not wrapped. Users copy it, and a break in a name or a string would change it.
    const [first = '', ...words] = /[\]'];?$|;$/.test(paragraph) ? [paragraph] : paragraph.split(' ');
    lines.push(lines.length === 0 ? first : `  ${first}`);
    for (const word of words) {
      const longer = `${lines.at(-1)} ${word}`;
      if (width === Infinity || widthOf(longer) < width) lines[lines.length - 1] = longer;
      else lines.push(`  ${word}`);
    }
  }
  return lines.join('\n');
}

export function notice(
  level: 'error' | 'warning' | 'note',
  { code, message, remedy }: Notice,
  paint: Paint,
  subject?: string,
): string {
  const colour = ({ error: 'red', warning: 'yellow', note: 'cyan' } as const)[level];
  const afterPlace = message.replace(/^.+?:\d+: /, '');
  const about =
    subject && ![message, afterPlace].some((text) => text.startsWith(subject)) ? `${subject}: ` : '';
  const title = paint(colour, `${level}${code ? ` ${code}` : ''}:`);
  return hanging(`${title} ${about}${message}${remedy ? `\n${remedy}` : ''}`, paint.width);
}

/** Groups the items that have equal keys, in the order of first appearance. */
export function grouped<Item>(items: readonly Item[], keyOf: (item: Item) => unknown): [Item, ...Item[]][] {
  const groups = new Map<string, [Item, ...Item[]]>();
  for (const item of items) {
    const key = JSON.stringify(keyOf(item));
    if (!groups.get(key)?.push(item)) groups.set(key, [item]);
  }
  return [...groups.values()];
}

/** A few names, and how many more there are. */
export function some(names: readonly string[], most = 4): string {
  if (names.length <= most) return names.join(', ');
  return `${names.slice(0, most - 1).join(', ')} and ${digits(names.length - most + 1)} more`;
}

/** The columns that a text takes on a terminal. Colours and combining accents take none, and wide characters two. */
function widthOf(text: string): number {
  const characters = [...stripVTControlCharacters(text).replace(/\p{Mn}/gu, '')];
  return characters.reduce((width, character) => width + eastAsianWidth(character.codePointAt(0) ?? 0), 0);
}

/** Lines of aligned columns, with numbers set to the right. With no borders or wrapping, this needs no table library. */
export function columns(rows: readonly (readonly Cell[])[]): string[] {
  const texts = rows.map((row) =>
    row.map((cell) => (typeof cell === 'number' ? digits(cell) : oneLine(cell))),
  );
  const layout = (texts[0] ?? []).map((_, at) => ({
    width: texts.reduce((most, row) => Math.max(most, widthOf(row[at] ?? '')), 0),
    isRight: rows.some((row) => typeof row[at] === 'number'),
  }));
  const pad = (text: string, at: number): string => {
    const space = ' '.repeat((layout[at]?.width ?? 0) - widthOf(text));
    return layout[at]?.isRight ? space + text : text + space;
  };
  return texts.map((row) => row.map(pad).join('  ').trimEnd());
}

export function table(head: readonly string[], rows: readonly (readonly Cell[])[], paint: Paint): string {
  if (rows.length === 0) return '';
  const [title = '', ...lines] = columns([head, ...rows]);
  return [paint('bold', title), ...lines].join('\n');
}
