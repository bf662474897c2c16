import type { Settings, Tuning } from './types.js';

export const LOG_LEVELS = ['debug', 'info', 'warn', 'error', 'silent'] as const;

/** A connection string, or where to find one. */
export type Connection =
  | string
  | {
      /** The variable, in the environment or .env, that holds the string. `<NAME>_FILE` may name a file instead. */
      readonly env?: string;
      /** A file that holds the string. */
      readonly file?: string;
      /** Replaces the database in the string. Given alone, it picks another database on the shared connection. */
      readonly database?: string;
    };

export interface Databases {
  /** The source of every twin that has no `sourceDatabase`. */
  readonly source?: Connection;
  /** The target of every twin that has no `targetDatabase`. */
  readonly target?: Connection;
  /** Further sources, by the names that twins give as `sourceDatabase`. */
  readonly sources?: Readonly<Record<string, Connection>>;
  /** Further targets, by the names that twins give as `targetDatabase`. */
  readonly targets?: Readonly<Record<string, Connection>>;
}

/** One tenant's databases. Any that it does not name are those of the top-level config. */
export interface TenantConfig extends Databases {
  /** The schema that replaces `public` for this tenant. It also prefixes other schemas, so `crm` becomes `acme_crm`. */
  readonly targetSchema?: string;
}

/** The default export of twinsync.config.ts. Relative paths in it start at the file's own folder. */
export interface Config extends Databases {
  readonly redis?: Connection;
  readonly mappings?: string;
  readonly tenants?: Readonly<Record<string, TenantConfig>>;
  readonly tuning?: Partial<Tuning>;
  readonly logLevel?: Settings['logLevel'];
}

/** What every function of the package takes. Each option wins over the environment, .env and the config file. */
export interface SettingsOptions {
  readonly sourceUrl?: string;
  readonly targetUrl?: string;
  readonly redisUrl?: string;
  /** The folder of mappings. Default: ./mappings */
  readonly mappings?: string;
  /** A config file's path, or its content. Default: ./twinsync.config.ts, if there is one. */
  readonly config?: string | Config;
  /** Limits the command to these tenants. Default: all of them. */
  readonly tenants?: readonly string[];
  readonly tuning?: Partial<Tuning>;
  readonly logLevel?: Settings['logLevel'];
  /** Where .env, the config file and relative paths are looked for. Default: the working directory. */
  readonly cwd?: string;
  /** Takes the place of `process.env`. */
  readonly env?: Readonly<Record<string, string | undefined>>;
  /** @internal Lets the command line see the settings without reading their files a second time. */
  readonly onSettings?: (settings: Settings) => void;
}

/** Gives editors the type of twinsync.config.ts. */
export function defineConfig(config: Config): Config {
  return config;
}
