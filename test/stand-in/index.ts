import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { createServer, type Socket } from 'node:net';
import { Server } from './server.js';
import { openPostgres } from './storage/postgres.js';
import { serve } from './wire/connection.js';

export interface StandInOptions {
  /** A superuser's URL. The stand-in makes a database of its own there, and drops it when it stops. */
  postgresUrl: string;
  tls?: { key: string | Buffer; cert: string | Buffer; [setting: string]: unknown };
  /** A name from `VERSIONS`. */
  version?: string;
  edition?: 'Enterprise' | 'Standard' | 'Express';
}

/** Starts a TDS server on a free loopback port. See docs/stand-in.md. */
export async function startStandIn({ postgresUrl, ...options }: StandInOptions) {
  const postgres = await openPostgres(postgresUrl);
  const password = `Sa1-${randomBytes(9).toString('hex')}`;
  const server = new Server(postgres, password, options);
  const sockets = new Set<Socket>();
  const listener = createServer((socket) => {
    sockets.add(socket.on('close', () => sockets.delete(socket)));
    serve(server, socket);
  });
  await once(listener.listen(0, '127.0.0.1'), 'listening');
  return {
    url: `mssql://sa:${password}@127.0.0.1:${listener.address().port}/master?encrypt=false`,
    async stop() {
      listener.close();
      for (const socket of sockets) socket.destroy();
      await server.stop();
      await postgres.close();
    },
  };
}
