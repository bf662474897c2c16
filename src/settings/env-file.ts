import { invalid } from './invalid.js';

const ASSIGNMENT = /^\s*(?:export\s+)?([\w.-]+)\s*=(.*)$/s;
const QUOTED = /^(["'`])(.*?)\1(?:\s+#[^\n]*|\s*)$/s;

/**
 * Parses a .env file. Only `\"` is unescaped and nothing is expanded, because passwords and instance names contain `$`,
 * `#` and `\n`. Other programs may share the file, so only lines that `isOurs` accepts can raise an error.
 */
export function parseEnvFile(text: string, isOurs: (name: string) => boolean): Map<string, string> {
  const values = new Map<string, string>();
  const lines = text.split(/\r\n|\r|\n/);
  for (let index = 0; index < lines.length; index++) {
    const line = lines[index] ?? '';
    const [, name, rest = ''] = ASSIGNMENT.exec(line) ?? [];
    if (name === undefined) {
      const words = /^\s*(?:\$env:)?(\w+)\s*(\w*)/.exec(line)?.slice(1) ?? [];
      if (!words.some(isOurs)) continue;
      throw invalid(`Line ${index + 1} of .env is not an assignment.`, 'Write it as NAME=value.');
    }
    if (!/^\s*["'`]/.test(rest)) {
      values.set(name, rest.replace(/\s#.*/s, '').trim());
      continue;
    }
    // None of our values spans lines; another program's, such as a key, may.
    const quoted = readQuoted([rest.trimStart(), ...(isOurs(name) ? [] : lines.slice(index + 1))]);
    if (quoted) {
      values.set(name, quoted.value);
      index += quoted.furtherLines;
    } else if (isOurs(name)) {
      throw invalid(
        `The quote that opens ${name} on line ${index + 1} of .env is not closed.`,
        'End the line with the same quote.',
      );
    }
  }
  return values;
}

function readQuoted(lines: readonly string[]): { value: string; furtherLines: number } | undefined {
  for (const [furtherLines, line] of lines.entries()) {
    // A quote left open must not swallow the assignments after it.
    if (furtherLines > 0 && /^\s*(?:export\s+)?[A-Z]+_\w+\s*=/.test(line)) return undefined;
    if (!/["'`]/.test(line)) continue;
    const [, quote, value = ''] = QUOTED.exec(lines.slice(0, furtherLines + 1).join('\n')) ?? [];
    if (quote) return { value: quote === '"' ? value.replaceAll('\\"', '"') : value, furtherLines };
  }
  return undefined;
}
