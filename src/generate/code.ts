// Pieces of TypeScript, laid out as Prettier lays them out with single quotes and this width.

const WIDTH = 110;
const INDENT = '  ';

// Matches control characters, line ends, and characters that an editor would hide or that would reorder text.
const UNPRINTABLE = /[\p{Cc}\p{Cf}\p{Cs}\p{Zl}\p{Zp}]/gu;
const WIDE = /[\p{sc=Han}\p{sc=Hiragana}\p{sc=Katakana}\p{sc=Hangul}]/gu;

/** Items between brackets, which go on lines of their own when one line will not hold them. */
export interface List {
  readonly open: string;
  readonly items: readonly Code[];
  readonly close: string;
}

export type Code = string | List;

export function printable(text: string): string {
  return text.replace(UNPRINTABLE, (character) =>
    character === '\n' ? '\\n' : `\\u{${character.codePointAt(0)?.toString(16) ?? ''}}`,
  );
}

export function literal(text: string): string {
  const quote = text.split("'").length > text.split('"').length ? '"' : "'";
  return quote + printable(text.replaceAll('\\', '\\\\').replaceAll(quote, `\\${quote}`)) + quote;
}

export const array = (items: readonly Code[]): List => ({ open: '[', items, close: ']' });
export const object = (items: readonly Code[]): List => ({ open: '{ ', items, close: ' }' });
export const call = (name: string, ...items: Code[]): List => ({ open: `.${name}(`, items, close: ')' });

export function property(name: string, value: Code): Code {
  return typeof value === 'string' ? `${name}: ${value}` : { ...value, open: `${name}: ${value.open}` };
}

export function flat(code: Code): string {
  return typeof code === 'string' ? code : code.open + code.items.map(flat).join(', ') + code.close;
}

function fits(line: string, depth: number): boolean {
  return depth * INDENT.length + line.replace(WIDE, '  ').length <= WIDTH;
}

export function lines(code: Code, depth: number, end = ','): string[] {
  const indent = INDENT.repeat(depth);
  if (typeof code === 'string' || code.items.length === 0 || fits(flat(code) + end, depth)) {
    return [indent + flat(code) + end];
  }
  const items = code.items.flatMap((item) => lines(item, depth + 1));
  return [indent + code.open.trimEnd(), ...items, indent + code.close.trimStart() + end];
}

/** Lays out a field as `name: t.a(…).b(…),`, with one call on each line if it is long. */
export function chainLines(name: string, calls: readonly List[], depth: number, t = 't'): string[] {
  const start = `${name}: ${t}`;
  const [only, second] = calls;
  if (only && !second) return lines({ ...only, open: start + only.open }, depth);
  const whole = start + calls.map(flat).join('');
  const isBusy = calls.length > 2 && calls.some(({ items }) => /^\(\w*\) =>/.test(items.map(flat).join()));
  if (!isBusy && fits(`${whole},`, depth)) return lines(whole, depth);
  const rest = calls.flatMap((each, index) => lines(each, depth + 1, index === calls.length - 1 ? ',' : ''));
  return [...lines(start, depth, ''), ...rest];
}

export function commentLines(text: string, depth: number): string[] {
  const wrapped: string[] = [];
  // Never breaks before `@`, since a comment that starts with it could be a compiler directive.
  for (const word of printable(text).split(/ +(?![ @])/)) {
    const longer = `${wrapped.at(-1) ?? ''} ${word}`;
    if (wrapped.length > 0 && fits(longer, depth)) wrapped[wrapped.length - 1] = longer;
    else wrapped.push(`// ${word}`);
  }
  return wrapped.map((line) => INDENT.repeat(depth) + line.trimEnd());
}

/** The first few names, and how many more there are. */
export function some(names: readonly string[], most = 5): string {
  if (names.length <= most) return names.join(', ');
  return `${names.slice(0, most - 1).join(', ')} and ${names.length - most + 1} more`;
}
