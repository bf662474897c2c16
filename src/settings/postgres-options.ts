import type { ConnectionOptions } from './connection-options.js';

const OF_LIBPQ = {
  host: [],
  port: [],
  dbname: ['database'],
  user: ['username'],
  password: [],
  sslmode: [],
  ssl: [],
  sslrootcert: [],
  sslcert: [],
  sslkey: [],
  sslpassword: [],
  channel_binding: [],
  connect_timeout: [],
  application_name: [],
  options: [],
  target_session_attrs: [],
  gssencmode: [],
} as const;

const OF_PRISMA = { schema: [], sslaccept: [], sslidentity: [] } as const;

/** These tune the application's own client. They are accepted so that its URL can be used as it is. */
const WITHOUT_EFFECT = {
  connection_limit: [],
  pool_timeout: [],
  socket_timeout: [],
  max_connection_lifetime: [],
  max_idle_connection_lifetime: [],
  statement_cache_size: [],
  pgbouncer: [],
  uselibpqcompat: [],
} as const;

export const POSTGRES_OPTIONS = { ...OF_LIBPQ, ...OF_PRISMA, ...WITHOUT_EFFECT };

export type PostgresOptions = ConnectionOptions<keyof typeof POSTGRES_OPTIONS>;
