import { createSecureContext, rootCertificates, type ConnectionOptions as TlsOptions } from 'node:tls';
import type { ClientConfig } from 'pg';
import { messageOf } from '../common/errors.js';
import { invalid } from './invalid.js';
import { OptionalTlsSocket } from './optional-tls.js';
import type { PostgresOptions } from './postgres-options.js';

const SSL_MODES = ['disable', 'allow', 'prefer', 'require', 'verify-ca', 'verify-full', 'no-verify'] as const;

/** Prisma resolves relative certificate paths against this folder. */
const PRISMA_FOLDER = 'prisma';

/** The driver's settings for TLS. `sslaccept` can add checks to those of libpq's options, and never takes one away. */
export async function transportOf(
  options: PostgresOptions,
  binding: string,
  origin: string,
): Promise<() => ClientConfig> {
  const systemRoots = options.text('sslrootcert') === 'system';
  const isStrict = options.choice('sslaccept', ['strict', 'accept_invalid_certs']) === 'strict';
  const mode =
    options.choice('sslmode', SSL_MODES) ??
    (systemRoots || isStrict || options.flag('ssl')
      ? 'verify-full'
      : options.text('ssl')
        ? 'disable'
        : 'prefer');
  if (mode === 'disable') return () => ({ ssl: false });
  const checksName = mode === 'verify-full' || systemRoots || isStrict;
  const root = systemRoots ? undefined : await options.pem('sslrootcert');
  const ca = root ?? (await prismaAuthorities(options, checksName));
  if (mode === 'verify-ca' && ca === undefined) {
    throw invalid(
      `${origin} has sslmode=verify-ca but no file in sslrootcert.`,
      "Add sslrootcert=<the authority's PEM file>, or use sslmode=verify-full.",
    );
  }
  const tls: TlsOptions = {
    ca,
    ...(await clientCertificate(options, origin)),
    // As in libpq, a root certificate is used whenever there is one.
    rejectUnauthorized: checksName || mode === 'verify-ca' || (root !== undefined && mode !== 'no-verify'),
    ...(!checksName && { checkServerIdentity: () => undefined }),
  };
  if ((mode === 'allow' || mode === 'prefer') && binding !== 'require') {
    return () => ({ ssl: false, stream: () => new OptionalTlsSocket(tls) });
  }
  return () => ({ ssl: { ...tls }, enableChannelBinding: binding !== 'disable' });
}

/** To libpq, `sslcert` is the client's certificate, which is useless without a key. To Prisma it is an authority. */
async function prismaAuthorities(options: PostgresOptions, checksName: boolean): Promise<TlsOptions['ca']> {
  if (options.text('sslkey') !== undefined || options.text('sslrootcert') !== undefined) return undefined;
  const authority = await options.pem('sslcert', PRISMA_FOLDER);
  // Prisma also trusts the public authorities. They issue certificates to anybody, so they are added only when the host
  // name is checked.
  return authority !== undefined && checksName ? [authority, ...rootCertificates] : authority;
}

async function clientCertificate(options: PostgresOptions, origin: string): Promise<TlsOptions> {
  const passphrase = options.text('sslpassword');
  const key = await options.pem('sslkey');
  if (key !== undefined) return { cert: await options.pem('sslcert'), key, passphrase };
  const pfx = await options.bytes('sslidentity', PRISMA_FOLDER);
  if (pfx === undefined) return {};
  try {
    createSecureContext({ pfx, passphrase });
  } catch (error) {
    throw invalid(
      `The file that sslidentity in ${origin} names cannot be opened: ${messageOf(error)}.`,
      'Give its password as sslpassword. It must be a PKCS #12 file, as OpenSSL 3 exports it.',
    );
  }
  return { pfx, passphrase };
}
