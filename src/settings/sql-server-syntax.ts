import type { Pair } from './connection-options.js';
import { invalid } from './invalid.js';
import { schemeOf, splitAt, urlOptions } from './url.js';

export const SOURCE_EXAMPLE = 'mssql://user:password@host:1433/database';

export const SQL_SERVER_OPTIONS = {
  server: ['host', 'Data Source', 'Address', 'Addr', 'Network Address'],
  port: ['portNumber'],
  instanceName: ['instance'],
  database: ['Initial Catalog', 'databaseName'],
  user: ['User ID', 'UID', 'userName'],
  password: ['PWD'],
  domain: [],
  authentication: ['authenticationScheme'],
  integratedSecurity: ['Trusted_Connection'],
  clientId: ['msiClientId', 'AADSecurePrincipalId'],
  clientSecret: ['AADSecurePrincipalSecret'],
  tenantId: ['Authority ID'],
  accessToken: ['token'],
  encrypt: [],
  trustServerCertificate: [],
  allowOldTls: [],
  caFile: ['ServerCertificate'],
  serverName: ['HostNameInCertificate'],
  connectTimeout: ['Connection Timeout', 'Timeout', 'loginTimeout'],
  applicationName: ['App', 'appName'],
  applicationIntent: [],
  multiSubnetFailover: [],
  workstationId: ['WSID'],
  packetSize: [],
  language: ['Current Language'],
  maxRowsPerSecond: [],
  // Found in strings copied from other programs, and without effect here: twinsync pools and retries by itself.
  Pooling: [
    'Min Pool Size',
    'Max Pool Size',
    'Connection Lifetime',
    'Load Balance Timeout',
    'ConnectRetryCount',
    'ConnectRetryInterval',
    'Command Timeout',
    'Request Timeout',
    'MultipleActiveResultSets',
    'MARS_Connection',
    'Persist Security Info',
    'Enlist',
    'Driver',
    'Provider',
    'sendStringParametersAsUnicode',
  ],
} as const;

export type SqlServerOption = keyof typeof SQL_SERVER_OPTIONS;

/** The options of an mssql:// URL, a JDBC URL or an ADO.NET string. */
export function sqlServerOptions(text: string, origin: string): Pair[] {
  const scheme = schemeOf(text);
  if (scheme === undefined && text.includes('=')) return keywordOptions(text, origin);
  if (
    scheme === 'jdbc:sqlserver' ||
    (scheme === 'sqlserver' && /^sqlserver:\/\/[\w.\\-]*(:\d+)?;/i.test(text))
  ) {
    return jdbcOptions(text, origin);
  }
  if (scheme === 'mssql' || scheme === 'sqlserver') return urlOptions(text, SQL_SERVER_OPTIONS);
  throw invalid(
    `${origin} is not a SQL Server connection string${scheme?.startsWith('postgres') ? ' but a PostgreSQL one' : ''}.`,
    `Write it like ${SOURCE_EXAMPLE}, or give an ADO.NET string or a jdbc:sqlserver:// URL.`,
  );
}

function jdbcOptions(text: string, origin: string): Pair[] {
  const [address, rest] = splitAt(text.slice(text.indexOf('://') + 3), ';');
  const options = keywordOptions(rest, origin);
  if (address !== '') return [['server', address], ...options];
  // With no address, JDBC's serverName is the host, and not the name in its certificate.
  return options.map(([name, value]) => [/^serverName$/i.test(name) ? 'server' : name, value]);
}

const OPTION = /[\s;]*([^=;]+)=\s*(?:("(?:[^"]|"")*"|'(?:[^']|'')*'|\{(?:[^}]|\}\})*\})\s*|([^;]*))(?:;|$)/gy;

/** `name=value;…`, where a value may be in quotes or braces, whose closing mark is doubled inside it. */
function keywordOptions(text: string, origin: string): Pair[] {
  const matches = [...text.matchAll(OPTION)];
  const rest = text.slice(matches.reduce((length, [whole]) => length + whole.length, 0));
  if (/[^\s;]/.test(rest) || matches.some(([, , , bare = '']) => /^["']/.test(bare))) {
    throw invalid(
      `${origin} has a part that is not name=value, or a quote that is not closed.`,
      'Put a password that has ; or a quote in braces, and double any } in it: Password={a;b}}c}',
    );
  }
  return matches.map(([, name = '', quoted, bare = '']) => {
    const mark = quoted?.at(-1) ?? '';
    return [name.trim(), quoted?.slice(1, -1).replaceAll(mark + mark, mark) ?? bare.trim()];
  });
}
