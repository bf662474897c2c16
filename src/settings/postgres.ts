import type { ClientConfig } from 'pg';
import { ConnectionOptions, type Context, type Pair } from './connection-options.js';
import { invalid } from './invalid.js';
import { POSTGRES_OPTIONS, type PostgresOptions } from './postgres-options.js';
import { transportOf } from './postgres-tls.js';
import { schemaNameFault } from './schema-name.js';
import type { TargetEndpoint } from './types.js';
import { addressLabel, checkedHost, schemeOf, urlOptions } from './url.js';

export const TARGET_EXAMPLE = 'postgres://user:password@host:5432/database';

const FROM_VARIABLES = {
  host: 'PGHOST',
  port: 'PGPORT',
  dbname: 'PGDATABASE',
  user: 'PGUSER',
  password: 'PGPASSWORD',
  sslmode: 'PGSSLMODE',
  sslrootcert: 'PGSSLROOTCERT',
};

export async function targetEndpoint(text: string, context: Context): Promise<TargetEndpoint> {
  const defaults = Object.entries(FROM_VARIABLES).map(([name, from]): Pair => [
    name,
    context.variable(from) ?? '',
  ]);
  const pairs = [...defaults, ...postgresOptions(text, context.origin)].filter(
    ([name, value]) => value !== '' || !(name in FROM_VARIABLES || name === 'database'),
  );
  const options = new ConnectionOptions(pairs, POSTGRES_OPTIONS, context);
  const named = options.text('host') ?? 'localhost';
  const isSocket = named.startsWith('/');
  const host = isSocket ? named : checkedHost(named, context.origin, TARGET_EXAMPLE);
  const port = options.number('port', 1, 65_535) ?? 5432;
  const database = context.database ?? options.text('dbname') ?? options.text('user');
  const timeout = options.number('connect_timeout', 0, 3600);
  // These options are only validated. With one host and no Kerberos, the accepted values need no action.
  options.choice('target_session_attrs', ['any', 'read-write', 'primary']);
  options.choice('gssencmode', ['disable', 'prefer']);
  const binding = options.choice('channel_binding', ['disable', 'prefer', 'require']) ?? 'disable';
  const config: ClientConfig = {
    host,
    port,
    database,
    user: options.text('user'),
    password: options.text('password'),
    application_name: options.text('application_name') ?? 'twinsync',
    ...(options.text('options') !== undefined && { options: options.text('options') }),
    ...(timeout !== undefined && { connectionTimeoutMillis: timeout * 1000 }),
  };
  const transport = isSocket ? () => ({ ssl: false }) : await transportOf(options, binding, context.origin);
  return {
    label: `${addressLabel(host, port)}/${database ?? ''}`,
    schema: schemaOf(options, context.origin),
    config: () => ({ ...config, ...transport() }),
  };
}

function schemaOf(options: PostgresOptions, origin: string): string | undefined {
  const schema = options.text('schema');
  if (schema === undefined || schema === 'public') return undefined;
  const fault = schemaNameFault(schema);
  if (fault) throw invalid(`schema in ${origin} cannot be used: ${fault}.`, 'Name another schema.');
  return schema;
}

const KEYWORD = /\s*([^\s=]+)\s*=\s*(?:'((?:[^'\\]|\\.)*)'|((?:[^\s'\\]|\\.)(?:[^\s\\]|\\.)*|))(?:\s+|$)/gy;

function postgresOptions(text: string, origin: string): Pair[] {
  const scheme = schemeOf(text);
  if (/^(jdbc:)?postgres(ql)?$/.test(scheme ?? '')) return urlOptions(text, POSTGRES_OPTIONS);
  if (scheme?.startsWith('prisma')) {
    throw invalid(
      `${origin} is a URL of Prisma's own protocol, which only its client speaks.`,
      `Give the database's direct connection string, like ${TARGET_EXAMPLE}`,
    );
  }
  const matches = [...text.matchAll(KEYWORD)];
  const isKeywords = scheme === undefined && !/^[\w ]+=[^;\s]*;[\w ]+=/.test(text);
  if (!isKeywords || matches.map(([whole]) => whole).join('') !== text) {
    throw invalid(
      `${origin} is not a PostgreSQL connection string${/mssql|sqlserver/.test(scheme ?? '') ? ' but a SQL Server one' : ''}.`,
      `Write it like ${TARGET_EXAMPLE}, or like host=db dbname=app user=me password='a b'.`,
    );
  }
  return matches.map(([, name = '', quoted, bare = '']) => [name, (quoted ?? bare).replace(/\\(.)/g, '$1')]);
}
