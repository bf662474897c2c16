import { snakeCase } from '../common/names.js';

export const MOST_BYTES = 63;

/** Hands out names that differ, whatever the letter case or the Unicode form. */
export class Names {
  readonly #taken: Set<string>;

  constructor(
    taken: Iterable<string>,
    private readonly separator: string,
    private readonly mostBytes = MOST_BYTES,
  ) {
    this.#taken = new Set([...taken].map(caseless));
  }

  has(name: string): boolean {
    return this.#taken.has(caseless(name));
  }

  claim(wanted: string): string {
    for (let number = 1; ; number++) {
      const suffix = number === 1 ? '' : `${this.separator}${number}`;
      const name = shorten(wanted, this.mostBytes - suffix.length) + suffix;
      if (this.has(name)) continue;
      this.#taken.add(caseless(name));
      return name;
    }
  }

  /** Names that need no change are handed out first, so that a numbered name never takes one that another wants. */
  claimAll(wanted: readonly string[]): string[] {
    const unchanged = wanted.map((name) =>
      this.has(name) || isTooLong(name) ? undefined : this.claim(name),
    );
    return wanted.map((name, index) => unchanged[index] ?? this.claim(name));
  }
}

const caseless = (name: string): string => name.normalize('NFKC').toUpperCase();

const isTooLong = (name: string): boolean => Buffer.byteLength(name) > MOST_BYTES;

/** Drops words from the middle, since long names tend to differ at their ends. */
function shorten(name: string, bytes: number): string {
  const words = name.split('_');
  const fits = (parts: string[], glue: string): boolean => Buffer.byteLength(parts.join(glue)) <= bytes;
  while (words.length > 2 && !fits(words, '_')) words.splice(Math.floor(words.length / 2), 1);
  const characters = [...words.join('_')];
  while (!fits(characters, '')) characters.pop();
  return characters.join('');
}

/** Why a name is not the plain one, for a comment; undefined where it is. */
export function whyRenamed(wanted: string, given: string): string | undefined {
  if (wanted === given) return undefined;
  return isTooLong(wanted)
    ? `Shortened, because Postgres allows ${MOST_BYTES} bytes in a name.`
    : `Renamed, because ${wanted} is taken.`;
}

/** snake_case, or `fallback` for a name with no letter or digit. */
export function plainName(name: string, fallback: string): string {
  return /[\p{L}\p{N}]/u.test(name) ? snakeCase(name) : fallback;
}

export function schemaFor(sourceSchema: string): string {
  const schema = shorten(plainName(sourceSchema, 'schema'), MOST_BYTES - 'source_'.length);
  if (schema === 'dbo') return 'public';
  return /^(pg_|twinsync(_queue)?$|information_schema$)/.test(schema) ? `source_${schema}` : schema;
}

function identifier(text: string): string {
  const kept = text.replace(/\P{ID_Continue}/gu, '');
  return /^\p{ID_Start}/u.test(kept) ? kept : `_${kept.replace(/^_+/, '')}`;
}

export function pascalCase(snake: string): string {
  return identifier(snake.replace(/(?:^|_)(.)/gu, (_, first: string) => first.toUpperCase()));
}

/** Returns a field name that maps to this column without `.column()`, such as `unitPrice` or `address_2`. */
export function fieldNameFor(column: string): string {
  const snake = plainName(column, 'column');
  const camel = identifier(snake.replace(/_(.)/gu, (_, first: string) => first.toUpperCase()));
  return snakeCase(camel) === snake ? camel : identifier(snake);
}
