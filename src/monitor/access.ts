import { createHash, timingSafeEqual } from 'node:crypto';
import type { IncomingHttpHeaders } from 'node:http';
import { isIPv4 } from 'node:net';
import type { Reply } from './server.js';

export const NO_TOKEN = {
  message:
    'The status page and /metrics are closed, because the daemon listens off loopback and has no token.',
  remedy: 'Set TWINSYNC_STATUS_TOKEN, and start the daemon again.',
};

export function isLoopback(address: string): boolean {
  const v4 = address.replace(/^::ffff:/, '');
  return address === '::1' || (isIPv4(v4) && v4.startsWith('127.'));
}

/** Returns the reply that refuses a request for the page or the metrics, or undefined if the request is allowed. */
export function refusalOf(
  { host = '', authorization = '' }: IncomingHttpHeaders,
  boundTo: string,
  token: string | undefined,
): Reply | undefined {
  if (isLoopback(boundTo)) {
    // This stops DNS rebinding: a site can point its own name at 127.0.0.1, but the Host header then shows that name.
    const name = host
      .toLowerCase()
      .replace(/:\d+$/, '')
      .replace(/^\[(.*)\]$/, '$1');
    if (name === 'localhost' || isLoopback(name)) return undefined;
    return { status: 403, body: 'The Host header is not a loopback address. Use localhost or 127.0.0.1.\n' };
  }
  if (!token) return { status: 403, body: `${NO_TOKEN.message} ${NO_TOKEN.remedy}\n` };
  if (timingSafeEqual(digest(presentedToken(authorization)), digest(token))) return undefined;
  return {
    status: 401,
    headers: { 'www-authenticate': 'Basic realm="twinsync", charset="UTF-8"' },
    body: 'Give TWINSYNC_STATUS_TOKEN as the password, with any user name, or as a bearer token.\n',
  };
}

/** Tokens are compared as digests of equal length, so that timing does not reveal the token's length. */
function digest(text: string): Buffer {
  return createHash('sha256').update(text).digest();
}

function presentedToken(authorization: string): string {
  const [, scheme = '', value = ''] = /^(basic|bearer) +(.*)$/i.exec(authorization) ?? [];
  if (scheme.toLowerCase() !== 'basic') return value;
  const userAndPassword = Buffer.from(value, 'base64').toString();
  return userAndPassword.slice(userAndPassword.indexOf(':') + 1);
}
