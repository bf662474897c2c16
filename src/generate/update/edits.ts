import { spanOf, type MappingSyntax, type ObjectLiteral, type Span } from './syntax.js';

/** Text that takes the place of a span. Its lines end in `\n`. */
export interface Edit extends Span {
  readonly text: string;
}

export const insertion = (at: number, text: string): Edit => ({ start: at, end: at, text });

const startOfLine = (text: string, at: number): number => text.lastIndexOf('\n', at - 1) + 1;

export function endOfLine(text: string, at: number): number {
  return at + (/^[^\r\n]*/.exec(text.slice(at))?.[0].length ?? 0);
}

const indentAt = (text: string, at: number): string =>
  /^[ \t]*/.exec(text.slice(startOfLine(text, at)))?.[0] ?? '';

/** Takes away a comment that has its line to itself, and that line. */
export function removal(text: string, { start, end }: Span): Edit[] {
  const from = startOfLine(text, start);
  return text.slice(from, start).trim() === ''
    ? [{ start: from, end: text.indexOf('\n', end) + 1, text: '' }]
    : [];
}

/** Adds members, given as lines with no indent of their own, in the layout that the object has. */
export function addMembers(syntax: MappingSyntax, object: ObjectLiteral, lines: readonly string[]): Edit[] {
  const { text } = syntax;
  const { start, end } = spanOf(object);
  const last = object.properties.at(-1);
  const comma = object.extra?.trailingComma;
  const after = typeof comma === 'number' ? comma + 1 : last ? spanOf(last).end : start + 1;
  const separator = last && typeof comma !== 'number' ? [insertion(after, ',')] : [];
  // A comment at the end of the line stays with its member.
  const at = syntax
    .commentsIn({ start: after, end })
    .reduce((place, comment) => (comment.start <= endOfLine(text, place) ? comment.end : place), after);
  const closesOnThatLine = endOfLine(text, at) >= end;
  const outer = indentAt(text, start);
  const step = /^\t/m.test(text) ? '\t' : '  ';
  const hasOwnLine = last && startOfLine(text, spanOf(last).start) > start;
  const indent = hasOwnLine ? indentAt(text, spanOf(last).start) : outer + step;
  const added = lines
    .map((line) => `\n${indent}${line.replace(/^( {2})+/, (all) => step.repeat(all.length / 2))}`)
    .join('');
  if (!closesOnThatLine) return [...separator, insertion(endOfLine(text, at), added)];
  if (last && lines.every((line) => /^\S.*,$/.test(line) && !line.startsWith('//')))
    return [...separator, insertion(at, ` ${lines.join(' ').slice(0, -1)}`)];
  return [...separator, { start: at, end: end - 1, text: `${added}\n${outer}` }];
}

/** New lines end as the file's first does. Edits at one place keep their order. */
export function applyEdits(text: string, edits: readonly Edit[]): string {
  const lineEnd = /\r?\n/.exec(text)?.[0] ?? '\n';
  return edits
    .toSorted((a, b) => a.start - b.start)
    .reduceRight(
      (result, edit) =>
        result.slice(0, edit.start) + edit.text.replaceAll('\n', lineEnd) + result.slice(edit.end),
      text,
    );
}

const ENCODINGS: readonly ((text: string) => Buffer)[] = [
  (text) => Buffer.from(text, 'utf8'),
  (text) => Buffer.from(text, 'utf16le'),
  (text) => Buffer.from(text, 'utf16le').swap16(),
];

/** Finds the file's encoding, byte order mark included. Undefined if none reproduces its bytes exactly. */
export function encoderLike(bytes: Buffer, text: string): ((text: string) => Buffer) | undefined {
  return ENCODINGS.flatMap((encode) => [encode, (each: string) => encode(`\ufeff${each}`)]).find((encode) =>
    encode(text).equals(bytes),
  );
}
