import { EventEmitter, once } from 'node:events';
import { connect, createServer, type Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { cleanUpLater } from './cleanup.js';
import { freePort } from './processes.js';
import { changeUrl } from './urls.js';

const DEFAULT_PORTS: Record<string, number> = { 'mssql:': 1433, 'redis:': 6379 };
const MAX_HELD_BYTES = 1 << 20;

/** One client connection, and the connection to the server made for it. */
interface Link {
  client: Socket;
  server: Socket;
  silent: boolean;
  /** Set when a fault is to meet the next reply. */
  onReply?: Fault;
  awaitsReply?: boolean;
  /** The start of each request. */
  requests: string[];
}

type Fault = (link: Link) => void;
type Pattern = string | Pick<RegExp, 'test'>;

/** A TCP proxy in front of `url`, for network faults. Its own `url` differs only in host and port. */
export async function startProxy(url: string) {
  const upstream = new URL(url);
  const upstreamPort = Number(upstream.port || (DEFAULT_PORTS[upstream.protocol] ?? 5432));
  const port = await freePort();
  const links = new Set<Link>();
  const events = new EventEmitter().setMaxListeners(0);
  let silent = false;
  let latencyMs = 0;
  const requests: string[][] = [];
  let byteTrap: { left: number; spring: Fault } | undefined;
  let replyTrap: { pattern: Pattern; spring: Fault } | undefined;

  function drop(link: Link) {
    links.delete(link);
    link.client.destroy();
    link.server.destroy();
  }

  async function audible(link: Link) {
    while (silent || link.silent) await once(events, 'resume');
  }

  async function toServer(link: Link, chunk: Buffer) {
    // Without its NULs, TDS's UTF-16 reads like Postgres's UTF-8.
    if (replyTrap && matches(chunk.toString('latin1').replaceAll('\0', ''), replyTrap.pattern)) {
      link.onReply = replyTrap.spring;
      replyTrap = undefined;
    }
    if (!link.awaitsReply) link.requests.push(chunk.toString('latin1', 0, 200));
    link.awaitsReply = true;
    await write(link.server, chunk);
  }

  async function toClient(link: Link, chunk: Buffer) {
    link.awaitsReply = false;
    if (link.onReply) {
      link.onReply(link);
      link.onReply = undefined;
      await audible(link);
      if (!links.has(link)) return;
    }
    const trap = byteTrap;
    if (!trap || chunk.length < trap.left) {
      if (trap) trap.left -= chunk.length;
      return write(link.client, chunk);
    }
    byteTrap = undefined;
    await write(link.client, chunk.subarray(0, trap.left));
    trap.spring(link);
    await audible(link);
    await write(link.client, chunk.subarray(trap.left));
  }

  /** Passes on what `from` sends, and then its closing, in order and no sooner than the faults allow. */
  function relay(link: Link, from: Socket, deliver: typeof toServer) {
    let queue = Promise.resolve();
    let held = 0;
    const enqueue = (step: () => unknown) => {
      const due = latencyMs > 0 ? sleep(latencyMs) : undefined;
      queue = queue.then(async () => {
        await due;
        await audible(link);
        if (links.has(link)) await step();
      });
    };
    from.on('data', (chunk: Buffer) => {
      if ((held += chunk.length) > MAX_HELD_BYTES) from.pause();
      enqueue(async () => {
        await deliver(link, chunk);
        if ((held -= chunk.length) <= MAX_HELD_BYTES) from.resume();
      });
    });
    // Every error is followed by 'close'.
    from.on('error', () => undefined).on('close', () => enqueue(() => drop(link)));
  }

  const listener = createServer({ noDelay: true }, (client) => {
    const server = connect({ host: upstream.hostname, port: upstreamPort, noDelay: true });
    const link = { client, server, silent: false, requests: [] };
    requests.push(link.requests);
    links.add(link);
    relay(link, client, toServer);
    relay(link, server, toClient);
  });

  async function accept() {
    if (!listener.listening) await once(listener.listen(port, '127.0.0.1'), 'listening');
  }
  const refuse = () => void listener.close();
  const cut = () => links.forEach(drop);
  const mute: Fault = (link) => void (link.silent = true);
  const afterBytes = (left: number, fault: Fault) =>
    newTrap(fault, (spring) => (byteTrap = { left, spring }));
  const onReplyTo = (pattern: Pattern, fault: Fault) =>
    newTrap(fault, (spring) => (replyTrap = { pattern, spring }));

  await accept();
  return {
    url: changeUrl(url, { hostname: '127.0.0.1', port: String(port) }),
    /** Closes every open connection. New ones are still accepted. */
    cut,
    /** Holds back all traffic, on new connections too, until `resume`. */
    silence: () => void (silent = true),
    resume() {
      silent = false;
      for (const link of links) link.silent = false;
      events.emit('resume');
    },
    /** New connections fail with ECONNREFUSED until `accept`. Open ones go on. */
    refuse,
    accept,
    /** Delays traffic by this much in each direction. */
    latency: (ms: number) => void (latencyMs = ms),
    /** Once the server has sent this many more bytes, closes the connection that carried the last. */
    cutAfterBytes: (bytes: number) => afterBytes(bytes, drop),
    /** Likewise, but that one connection falls silent until `resume`. */
    silenceAfterBytes: (bytes: number) => afterBytes(bytes, mute),
    /** Lets the next request that holds `pattern` reach the server, and closes in place of the reply. */
    cutReplyTo: (pattern: Pattern) => onReplyTo(pattern, drop),
    /** Likewise, but holds the reply back until `resume`. */
    silenceReplyTo: (pattern: Pattern) => onReplyTo(pattern, mute),
    /** How often a client has sent after a reply, on all connections. */
    roundTrips: () => requests.flat().length,
    /** Only those from a request that has `first` near its start, up to one with `last`. */
    roundTripsBetween(first: string, last: string) {
      const within = (own: string[]) => {
        let isOpen = false;
        return own.filter((text) => {
          const counts = isOpen || text.includes(first);
          isOpen = counts && !text.includes(last);
          return counts;
        });
      };
      return requests.flatMap(within).length;
    },
    /** How many connections are open. */
    connections: () => links.size,
    stop: cleanUpLater(() => {
      refuse();
      cut();
    }),
  };
}

/** A fault that strikes once. Check `fired`, or a test may pass without ever meeting its fault. */
function newTrap(fault: Fault, set: (spring: Fault) => unknown) {
  const trap = { fired: false };
  set((link) => {
    fault(link);
    trap.fired = true;
  });
  return trap;
}

function matches(text: string, pattern: Pattern) {
  return typeof pattern === 'string' ? text.includes(pattern) : pattern.test(text);
}

function write(socket: Socket, chunk: Buffer) {
  return new Promise<void>((resolve) => socket.write(chunk, () => resolve()));
}
