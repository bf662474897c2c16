import type { config as SqlServerConfig } from 'mssql';
import type { RedisOptions } from 'ioredis';
import type { ClientConfig } from 'pg';

/** How to reach a server. `label` names it without a secret, for messages. */
export interface Endpoint<Config> {
  readonly label: string;
  /** A fresh object each time, because the drivers change what they are given. */
  config(): Config;
}

export interface SourceEndpoint extends Endpoint<SqlServerConfig> {
  /** True if the user asked for encryption. A server that offers none is then refused. */
  readonly requiresTls?: boolean;
  readonly maxRowsPerSecond?: number;
}
export interface TargetEndpoint extends Endpoint<ClientConfig> {
  /** Takes the place of `public` in the mappings' names, and leaves other schemas as they are. */
  readonly schema?: string;
}
export type RedisEndpoint = Endpoint<RedisOptions>;

/** The databases that one run of the twins uses. `default` is the source or target of a twin that names none. */
export interface Tenant {
  /** Empty where no tenants are configured. */
  readonly name: string;
  readonly sources: Readonly<Record<string, SourceEndpoint>>;
  readonly targets: Readonly<Record<string, TargetEndpoint>>;
  /** Takes the place of `public` in the tenant's target names, and prefixes other schemas: `acme_crm`. */
  readonly targetSchema?: string;
}

export interface Tuning {
  /** Jobs that one process runs at once. */
  readonly concurrency: number;
  /** Connections that one process opens to one source database. */
  readonly sourceConnections: number;
  readonly batchRows: number;
  readonly batchBytes: number;
  /** The largest row that is synced; a larger one is parked. */
  readonly maxRowBytes: number;
  /** Rows in one range of a scan. */
  readonly rangeRows: number;
  readonly pollIntervalMs: number;
  /** The time between runs of the `scan` feed in the daemon. */
  readonly scanIntervalMs: number;
  /** The time between searches for deletes that a feed cannot see, and for rows that have crossed a `where`. */
  readonly deleteScanIntervalMs: number;
  /** The time between verifications in the daemon. With 0 there are none. */
  readonly verifyIntervalMs: number;
  /** How long a connection may stay silent while an answer is due. */
  readonly silenceTimeoutMs: number;
  /** How long a frozen worker keeps its locks. */
  readonly lockLeaseMs: number;
}

export interface ResolvedTuning extends Tuning {
  /** The settings that the user has set. An interval listed here is kept even if it puts a heavy load on the source. */
  readonly given?: readonly (keyof Tuning)[];
}

export interface AlertSettings {
  /** The webhook's address. It is a secret, since anyone who has it can post to it. */
  readonly url: string;
  /** How far a twin may fall behind its expected lag before an alert is sent. */
  readonly lagMs: number;
}

export interface Settings {
  readonly mappingsDir: string;
  readonly tenants: readonly Tenant[];
  readonly redis: RedisEndpoint | undefined;
  readonly tuning: ResolvedTuning;
  readonly logLevel: 'debug' | 'info' | 'warn' | 'error' | 'silent';
  /** The token that protects the daemon's pages when they are served on an address other than loopback. */
  readonly statusToken: string | undefined;
  readonly hashSecret: string | undefined;
  readonly alerts: AlertSettings | undefined;
  /** Removes every password and token that the settings hold from a text. */
  readonly redact: (text: string) => string;
}
