import { resolve } from 'node:path';
import type { Context } from './connection-options.js';
import { invalid } from './invalid.js';
import type { Connection } from './options.js';
import { readSecretFile, type Given, type Variables } from './variables.js';

/** A connection string that is found, but not yet parsed. */
export interface Located extends Given {
  /** Where its relative paths start. */
  readonly folder: string;
  readonly database?: string;
}

const MAX_LENGTH = 16_384;

/** Finds connection strings, turns them into endpoints, and remembers the secrets that were in them. */
export class Connections {
  readonly secrets = new Set<string>();

  constructor(
    readonly variables: Variables,
    private readonly cwd: string,
    private readonly configFolder: string,
  ) {}

  /** Finds a main connection such as SOURCE_URL: from an option, or else a variable, or else the config. */
  async main(
    option: Given | undefined,
    variable: string,
    configured: Connection | undefined,
    path: string,
  ): Promise<Located | undefined> {
    const found = option ?? (await this.variables.secret(variable));
    if (found) return { ...found, folder: this.cwd };
    return configured === undefined ? undefined : this.locate(configured, path, undefined);
  }

  /** `path` is its place in the config, and `shared` the connection that a bare `{ database }` builds on. */
  async locate(connection: Connection, path: string, shared: Located | undefined): Promise<Located> {
    const origin = `${path} in the config`;
    const folder = this.configFolder;
    if (typeof connection === 'string') return { text: connection.trim(), origin, folder };
    const { env, file, database } = connection;
    if (file !== undefined)
      return { ...(await readSecretFile(resolve(folder, file), origin)), folder, database };
    if (env !== undefined) {
      const found = await this.variables.secret(env);
      if (found) return { ...found, folder: this.cwd, database };
      throw invalid(`${origin} needs ${env}, which is not set.`, `Set ${env} or ${env}_FILE.`);
    }
    if (shared) return { ...shared, database };
    throw invalid(
      `${origin} names only a database, and there is no shared connection to reach it by.`,
      'Set SOURCE_URL or TARGET_URL, or give it a connection string of its own.',
    );
  }

  /** False if the connection needs a variable or a shared connection that is not set. */
  async isPresent(connection: Connection, shared: Located | undefined): Promise<boolean> {
    if (typeof connection === 'string' || connection.file !== undefined) return true;
    return Boolean(connection.env === undefined ? shared : await this.variables.secret(connection.env));
  }

  parse<Result>(located: Located, parser: (text: string, context: Context) => Result): Result {
    const { text, origin, folder, database } = located;
    if (text.length > MAX_LENGTH) {
      throw invalid(
        `${origin} is longer than the limit of ${MAX_LENGTH} characters.`,
        'Give one connection string.',
      );
    }
    if (text.includes('\uFFFD')) {
      throw invalid(`${origin} has a character in an unknown code page.`, 'Save the file as UTF-8.');
    }
    const [, variable] = /^["']?\$\{?([A-Z_][A-Z\d_]*)\}?["']?$/.exec(text) ?? [];
    if (variable !== undefined) {
      throw invalid(
        `${origin} refers to the variable ${variable}, but twinsync does not expand variables.`,
        `Give the connection string itself, or write { env: '${variable}' } for it in twinsync.config.ts.`,
      );
    }
    // `docker run --env-file` and cmd.exe leave the quotes on.
    return parser(text.replace(/^(["'])(.*)\1$/s, '$2'), {
      origin,
      cwd: folder,
      database,
      variable: (name) => this.variables.get(name)?.text,
      onSecret: (secret) => this.secrets.add(secret),
    });
  }
}
