import { once } from 'node:events';
import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { messageOf, TwinsyncError } from '../common/errors.js';
import type { Logger } from '../common/log.js';

const DEFAULT_HOST = '127.0.0.1';
const DEFAULT_PORT = 9464;

const HEADERS = {
  'content-type': 'text/plain; charset=utf-8',
  'content-security-policy':
    "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src 'self'; " +
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
  'cross-origin-resource-policy': 'same-origin',
  'x-content-type-options': 'nosniff',
  'referrer-policy': 'no-referrer',
  'cache-control': 'no-store',
};

export interface Address {
  readonly host?: string;
  readonly port?: number;
}

export interface Reply {
  readonly status?: number;
  readonly headers?: Readonly<Record<string, string>>;
  readonly body: string;
}

export interface Listener {
  readonly url: string;
  /** An IP address. */
  readonly boundTo: string;
  close(): Promise<void>;
}

type Handler = (request: IncomingMessage, boundTo: string) => Reply | Promise<Reply>;

export async function listen(
  { host = DEFAULT_HOST, port = DEFAULT_PORT }: Address,
  logger: Logger,
  handler: Handler,
): Promise<Listener> {
  if (!Number.isInteger(port) || port < 0 || port > 65_535) {
    throw new TwinsyncError('USAGE', `${port} is not a port.`, 'Give --port a whole number from 0 to 65535.');
  }
  // Given an empty host, Node would listen on every address.
  if (host.trim() === '') {
    throw new TwinsyncError(
      'USAGE',
      'The host is empty.',
      'Leave --host out, or give 0.0.0.0 for every address.',
    );
  }
  const server = createServer((request, response) => void answer(request, response));
  await once(server.listen(port, host), 'listening').catch((error: unknown) => {
    throw cannotListen(error, host, port);
  });
  server.on('error', (error) => logger.warn({ cause: error.message }, 'a request could not be accepted'));
  const bound = server.address() as AddressInfo;

  async function answer(request: IncomingMessage, response: ServerResponse): Promise<void> {
    let reply: Reply;
    try {
      reply = await handler(request, bound.address);
    } catch (error) {
      logger.error({ cause: messageOf(error) }, 'a request failed');
      reply = { status: 500, body: "The request failed. The daemon's log has the cause.\n" };
    }
    response.writeHead(reply.status ?? 200, { ...HEADERS, ...reply.headers }).end(reply.body);
  }

  return {
    url: `http://${bound.family === 'IPv6' ? `[${bound.address}]` : bound.address}:${bound.port}`,
    boundTo: bound.address,
    async close() {
      const closed = once(server.close(), 'close');
      server.closeAllConnections();
      await closed;
    },
  };
}

function cannotListen(error: unknown, host: string, port: number): TwinsyncError {
  const code = error instanceof Error && 'code' in error ? error.code : undefined;
  const [message, remedy] =
    code === 'EADDRINUSE'
      ? [`Port ${port} of ${host} is in use.`, 'Stop what listens there, or choose another with --port.']
      : [
          `Cannot listen on port ${port} of ${host}: ${messageOf(error)}.`,
          'Give --host an address of this machine, and --port a port that this user may open.',
        ];
  return new TwinsyncError('SETTINGS_INVALID', message, remedy, { cause: error });
}
