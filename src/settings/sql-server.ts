import { constants } from 'node:crypto';
import { isIP } from 'node:net';
import type { config as SqlServerConfig } from 'mssql';
import { ConnectionOptions, type Context } from './connection-options.js';
import { invalid, wholeNumber } from './invalid.js';
import { sqlServerLogin } from './sql-server-login.js';
import {
  SOURCE_EXAMPLE,
  SQL_SERVER_OPTIONS,
  sqlServerOptions,
  type SqlServerOption,
} from './sql-server-syntax.js';
import type { SourceEndpoint } from './types.js';
import { addressLabel, checkedHost, splitAddress, splitAt } from './url.js';

type Options = ConnectionOptions<SqlServerOption>;

const DEFAULT_PORT = 1433;
const ASKS_FOR_TLS = ['encrypt', 'caFile', 'serverName', 'allowOldTls'] as const;
/** OpenSSL allows TLS 1.0, SHA-1 and short keys only at its lowest level. */
const OLD_TLS = {
  minVersion: 'TLSv1',
  ciphers: 'DEFAULT@SECLEVEL=0',
  secureOptions: constants.SSL_OP_LEGACY_SERVER_CONNECT,
} as const;

export async function sourceEndpoint(text: string, context: Context): Promise<SourceEndpoint> {
  const { origin } = context;
  const options = new ConnectionOptions(sqlServerOptions(text, origin), SQL_SERVER_OPTIONS, context);
  const { host, port, instanceName } = addressOf(options, origin);
  const database = context.database ?? options.text('database');
  const tls = await tlsOf(options, host, origin);
  const config: SqlServerConfig = {
    server: host,
    port,
    database,
    ...sqlServerLogin(options, origin),
    connectionTimeout: (options.number('connectTimeout', 0, 3600) ?? 15) * 1000 || 3_600_000,
    options: {
      instanceName,
      ...tls,
      appName: options.text('applicationName') ?? 'twinsync',
      readOnlyIntent: options.choice('applicationIntent', ['ReadOnly', 'ReadWrite']) === 'ReadOnly',
      multiSubnetFailover: options.flag('multiSubnetFailover'),
      workstationId: options.text('workstationId'),
      packetSize: options.number('packetSize', 512, 32_767),
      language: options.text('language'),
    },
  };
  const address = instanceName ? `${host}\\${instanceName}` : addressLabel(host, port ?? DEFAULT_PORT);
  return {
    label: database === undefined ? address : `${address}/${database}`,
    requiresTls: tls?.encrypt !== false && ASKS_FOR_TLS.some((name) => options.text(name) !== undefined),
    maxRowsPerSecond: options.number('maxRowsPerSecond', 1, 100_000_000),
    // The JSON round trip drops undefined options, which would otherwise overwrite a caller's defaults when spread.
    config: () => JSON.parse(JSON.stringify(config)) as SqlServerConfig,
  };
}

/** `tcp:host\instance,port`. A port wins over an instance name, as in Microsoft's clients and unlike in the driver. */
function addressOf(options: Options, origin: string): { host: string; port?: number; instanceName?: string } {
  const server = options.text('server')?.replace(/^tcp:/i, '') ?? '';
  if (/^(np:|lpc:|\\\\|\(localdb\))/i.test(server)) {
    throw invalid(
      `${origin} names a pipe, shared memory or LocalDB, but the driver speaks only TCP.`,
      'Enable TCP/IP in SQL Server Configuration Manager, and give the host and port.',
    );
  }
  const [address, commaPort] = splitAt(server, ',');
  const [named, colonPort] = splitAddress(address.trim());
  const [name, instance] = splitAt(named.replace('\\\\', '\\'), '\\');
  const host = checkedHost(/^(\.|\(local\))$/i.test(name) ? 'localhost' : name, origin, SOURCE_EXAMPLE);
  const port = commaPort || colonPort || options.text('port');
  if (port !== undefined) return { host, port: wholeNumber(port, 1, 65_535, `The port in ${origin}`) };
  const instanceName = instance || options.text('instanceName');
  return instanceName === undefined ? { host, port: DEFAULT_PORT } : { host, instanceName };
}

async function tlsOf(options: Options, host: string, origin: string): Promise<SqlServerConfig['options']> {
  const mode = options.choice('encrypt', [
    'true',
    'false',
    'strict',
    'yes',
    'no',
    'mandatory',
    'optional',
    '1',
    '0',
  ]);
  const strict = mode === 'strict';
  const trustServerCertificate = options.flag('trustServerCertificate');
  if (strict && trustServerCertificate) {
    throw invalid(
      `${origin} has trustServerCertificate with encrypt=strict, which always verifies the certificate.`,
      'Remove trustServerCertificate, and name the certificate with caFile if it is self-signed.',
    );
  }
  const ca = await options.pem('caFile');
  const oldTls = options.flag('allowOldTls') ? OLD_TLS : undefined;
  // A wildcard such as *.database.windows.net is dropped, since the certificate is checked against the host anyway.
  const serverName = options.text('serverName')?.replace(/^\*.*/, '');
  return {
    encrypt: strict ? mode : !['false', 'no', 'optional', '0'].includes(mode ?? ''),
    trustServerCertificate,
    cryptoCredentialsDetails: ca === undefined ? oldTls : { ...oldTls, ca },
    // Node objects to an IP address as the TLS server name. A final dot gets past that, and is dropped for the check.
    serverName: serverName || (isIP(host) && !strict ? `${host}.` : undefined),
  };
}
