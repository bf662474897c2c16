import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { distance } from 'fastest-levenshtein';
import { didYouMean } from '../common/nearest.js';
import { readBinaryFile, readPemFile } from './files.js';
import { invalid, oneOf, wholeNumber } from './invalid.js';

export type Pair = readonly [name: string, value: string];

/** Each option under its own name, with the other names that people know it by. */
export type Vocabulary<Name extends string> = Readonly<Record<Name, readonly string[]>>;

/** Where a connection string came from, and what reading it needs. */
export interface Context {
  readonly origin: string;
  readonly cwd: string;
  /** Takes the place of the string's own database. */
  readonly database?: string;
  readonly variable: (name: string) => string | undefined;
  /** Called with every password and token, so that they can be redacted from output. */
  readonly onSecret: (secret: string) => void;
}

const SECRET_OPTION = /password|secret|token/i;

/** Letter case, spaces, hyphens and underscores do not count in an option's name. */
export const fold = (name: string): string => name.toLowerCase().replace(/[\s_-]/g, '');

export function optionNamed<Name extends string>(
  vocabulary: Vocabulary<Name>,
  word: string,
): Name | undefined {
  const names = Object.keys(vocabulary) as Name[];
  return names.find((name) => [name, ...vocabulary[name]].some((each) => fold(each) === fold(word)));
}

/** The options of one connection string, by their own names. The last of a repeated option counts. */
export class ConnectionOptions<Name extends string> {
  private readonly values = new Map<Name, string>();

  constructor(
    pairs: readonly Pair[],
    vocabulary: Vocabulary<Name>,
    private readonly context: Context,
  ) {
    let previous: Name | undefined;
    for (const [word, value] of pairs) {
      const name = optionNamed(vocabulary, word);
      if (name === undefined) throw unknownOption(word, previous, vocabulary, context.origin);
      if (SECRET_OPTION.test(name)) context.onSecret(value);
      this.values.set(name, value);
      previous = name;
    }
  }

  text(name: Name): string | undefined {
    const value = this.values.get(name);
    return value === '' ? undefined : value;
  }

  required(name: Name, purpose: string): string {
    const value = this.text(name);
    if (value !== undefined) return value;
    throw invalid(
      `${this.context.origin} has no ${name}, which ${purpose} needs.`,
      `Add the option ${name}.`,
    );
  }

  number(name: Name, min: number, max: number): number | undefined {
    const value = this.text(name);
    return value === undefined ? undefined : wholeNumber(value, min, max, this.describe(name));
  }

  choice<Choice extends string>(name: Name, choices: readonly Choice[]): Choice | undefined {
    const value = this.text(name);
    return value === undefined ? undefined : oneOf(value, choices, this.describe(name));
  }

  flag(name: Name): boolean {
    return ['true', 'yes', '1'].includes(this.choice(name, ['true', 'false', 'yes', 'no', '1', '0']) ?? '');
  }

  async pem(name: Name, alsoFrom?: string): Promise<string | undefined> {
    const path = this.path(name, alsoFrom);
    return path === undefined ? undefined : readPemFile(path, this.describe(name));
  }

  async bytes(name: Name, alsoFrom?: string): Promise<Buffer | undefined> {
    const path = this.path(name, alsoFrom);
    return path === undefined ? undefined : readBinaryFile(path, this.describe(name));
  }

  /** Resolves a file option against the working directory, or against `alsoFrom` if the file is not there. */
  private path(name: Name, alsoFrom = '.'): string | undefined {
    const given = this.text(name);
    if (given === undefined) return undefined;
    const path = resolve(this.context.cwd, given);
    return existsSync(path) ? path : resolve(this.context.cwd, alsoFrom, given);
  }

  private describe(name: Name): string {
    return `${name} in ${this.context.origin}`;
  }
}

/**
 * The rest of a password after an unquoted separator looks like an option. So a word that may be part of one is quoted
 * in the error only if it is close to a valid name.
 */
function unknownOption(
  word: string,
  previous: string | undefined,
  vocabulary: Vocabulary<string>,
  origin: string,
): Error {
  const valid = Object.entries(vocabulary).flat(2);
  const misspelt = word.length > 5 && valid.some((name) => distance(fold(name), fold(word)) <= 2);
  const mayBeSecret = SECRET_OPTION.test(previous ?? '') || !/^[a-z][\w .-]{0,40}$/i.test(word);
  if (misspelt || !mayBeSecret) {
    return invalid(`${origin} has an unknown option "${word}".`, didYouMean(word, valid));
  }
  return invalid(
    `${origin} has an unknown option ${previous === undefined ? 'at its start' : `after ${previous}`}.`,
    `If it is part of a password, quote the password, or percent-encode it in a URL. Otherwise remove or correct it. ${didYouMean(word, valid)}`,
  );
}
