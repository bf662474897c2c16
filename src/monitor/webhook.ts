import { unescape } from 'node:querystring';
import { backOffMs, sleep } from '../common/time.js';

const TIMEOUT_MS = 10_000;
const ATTEMPTS = 4;

/** Its message never holds the address, which is a secret. */
export class UndeliveredAlert extends Error {}

export async function post(address: string, body: object, signal: AbortSignal): Promise<void> {
  const url = new URL(address);
  const headers: Record<string, string> = { 'content-type': 'application/json' };
  // fetch refuses an address with a login in it. `unescape` leaves a bare `%` in a password as it is.
  if (url.username || url.password) {
    const login = `${unescape(url.username)}:${unescape(url.password)}`;
    headers.authorization = `Basic ${Buffer.from(login).toString('base64')}`;
    [url.username, url.password] = ['', ''];
  }
  for (let attempt = 1; ; attempt++) {
    const limit = AbortSignal.any([signal, AbortSignal.timeout(TIMEOUT_MS)]);
    const request = {
      method: 'POST',
      headers,
      body: JSON.stringify(body),
      redirect: 'manual',
      signal: limit,
    } as const;
    const response = await fetch(url, request).catch(() => undefined);
    await response?.body?.cancel().catch(() => undefined);
    if (response?.ok) return;
    if (attempt === ATTEMPTS || signal.aborted)
      throw new UndeliveredAlert(
        response ? `it answered with status ${response.status}` : 'it did not answer',
      );
    await sleep(backOffMs(attempt), signal);
  }
}
