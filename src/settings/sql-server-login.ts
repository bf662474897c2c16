import type { config as SqlServerConfig } from 'mssql';
import { didYouMean } from '../common/nearest.js';
import { fold, optionNamed, type ConnectionOptions } from './connection-options.js';
import { invalid } from './invalid.js';
import type { SqlServerOption } from './sql-server-syntax.js';
import { splitAt } from './url.js';

type Options = ConnectionOptions<SqlServerOption>;
type Login = Pick<SqlServerConfig, 'user' | 'password' | 'domain' | 'authentication'>;

const METHODS = {
  SqlPassword: ['default', 'NotSpecified', 'nativeAuthentication'],
  NTLM: [],
  ActiveDirectoryDefault: ['azure-active-directory-default'],
  ActiveDirectoryPassword: ['azure-active-directory-password'],
  ActiveDirectoryServicePrincipal: ['azure-active-directory-service-principal-secret'],
  ActiveDirectoryManagedIdentity: [
    'ActiveDirectoryMSI',
    'azure-active-directory-msi-vm',
    'azure-active-directory-msi-app-service',
  ],
  ActiveDirectoryAccessToken: ['azure-active-directory-access-token'],
} as const;

export function sqlServerLogin(options: Options, origin: string): Login {
  const method = methodOf(options, origin);
  const need = (name: SqlServerOption): string => options.required(name, `a login by ${method}`);
  const identity = { clientId: options.text('clientId') ?? options.text('user') };
  switch (method) {
    case 'SqlPassword':
      return { user: need('user'), password: options.text('password') ?? '' };
    case 'NTLM': {
      const [domain, user] = splitAt(need('user'), '\\');
      return user === ''
        ? { domain: need('domain'), user: need('user'), password: need('password') }
        : { domain, user, password: need('password') };
    }
    case 'ActiveDirectoryDefault':
      return { authentication: { type: 'azure-active-directory-default', options: identity } };
    case 'ActiveDirectoryManagedIdentity':
      // The driver treats its two managed identity types alike.
      return { authentication: { type: 'azure-active-directory-msi-vm', options: identity } };
    case 'ActiveDirectoryAccessToken':
      return {
        authentication: {
          type: 'azure-active-directory-access-token',
          options: { token: need('accessToken') },
        },
      };
    case 'ActiveDirectoryPassword':
      return {
        authentication: {
          type: 'azure-active-directory-password',
          options: {
            userName: need('user'),
            password: need('password'),
            clientId: need('clientId'),
            tenantId: need('tenantId'),
          },
        },
      };
    case 'ActiveDirectoryServicePrincipal':
      return {
        authentication: {
          type: 'azure-active-directory-service-principal-secret',
          options: {
            clientId: identity.clientId ?? need('clientId'),
            clientSecret: options.text('password') ?? need('clientSecret'),
            tenantId: need('tenantId'),
          },
        },
      };
  }
}

function methodOf(options: Options, origin: string): keyof typeof METHODS {
  const named = options.text('authentication');
  if (named !== undefined) {
    const method = optionNamed(METHODS, named);
    if (method !== undefined) return method;
    const valid = Object.keys(METHODS);
    throw invalid(
      `authentication in ${origin} must be one of: ${valid.join(', ')}.`,
      didYouMean(named, valid, 'Give one of those.'),
    );
  }
  if (options.text('accessToken') !== undefined) return 'ActiveDirectoryAccessToken';
  if (options.text('domain') !== undefined || options.text('user')?.includes('\\')) return 'NTLM';
  if (fold(options.text('integratedSecurity') ?? '') === 'sspi' || options.flag('integratedSecurity')) {
    throw invalid(
      `${origin} asks for integrated security, but the driver cannot log in as the current Windows user.`,
      'Name the Windows account (User ID=DOMAIN\\name;Password=…), or remove the option and use a SQL login.',
    );
  }
  return 'SqlPassword';
}
