import { repairText } from './repair.js';
import { isList, type MappedValue, type ValueKind } from './spec.js';

// JSON stays text throughout, so that no number in it is ever a JS number.

// Every escape is matched, so that `\\u0000` is seen as a backslash and five ordinary characters.
const ESCAPE = /\\ud[89ab][\da-f]{2}\\ud[c-f][\da-f]{2}|(\\u0000|\\ud[89a-f][\da-f]{2})|\\./gi;

export function isJson(text: string): boolean {
  try {
    JSON.parse(text);
    return true;
  } catch {
    return false;
  }
}

/** Postgres refuses NUL and half a surrogate pair in jsonb, even as escapes. */
export function repairJson(text: string, onRepair: () => void): string {
  let repaired = repairText(text, () => undefined);
  if (repaired.includes('\\u')) {
    repaired = repaired.replace(ESCAPE, (escape, unstorable?: string) => (unstorable ? '\\ufffd' : escape));
  }
  if (repaired !== text) onRepair();
  return repaired;
}

/** A mapped value as a member of a document. */
export function jsonOf(kind: ValueKind, value: MappedValue): string {
  if (value === null) return 'null';
  if (isList(value)) return `[${value.map((item) => jsonOf(kind, item)).join()}]`;
  if (Buffer.isBuffer(value)) return `"${value.toString('base64')}"`;
  return kind === 'json' || kind === 'decimal' || kind === 'bigint' ? String(value) : JSON.stringify(value);
}

/** The text of each member of a JSON object, as it is written. */
export function membersOf(document: string): Map<string, string> {
  const members = new Map<string, string>();
  let depth = 0;
  let name: string | undefined;
  let start = 0;
  for (const { 0: token, index } of document.matchAll(/"(?:[^"\\]|\\.)*"|[{}[\]:,]/g)) {
    if (depth === 1) {
      if (token === ':') start = index + 1;
      else if (name === undefined && token.startsWith('"')) name = JSON.parse(token) as string;
      else if (name !== undefined && (token === ',' || token === '}')) {
        members.set(name, document.slice(start, index).trim());
        name = undefined;
      }
    }
    if (token === '{' || token === '[') depth += 1;
    if (token === '}' || token === ']') depth -= 1;
  }
  return members;
}
