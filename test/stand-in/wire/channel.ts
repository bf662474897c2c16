import type { Socket } from 'node:net';
import { Duplex } from 'node:stream';
import { TLSSocket } from 'node:tls';

export const PACKET = { batch: 1, rpc: 3, reply: 4, attention: 6, transaction: 14, login: 16, prelogin: 18 };
export const HEADER_BYTES = 8;
const [LAST, IGNORE, RESET] = [1, 2, 8];
const TLS_HANDSHAKE = 0x16;

function header(type: number, size: number, last: boolean) {
  const bytes = Buffer.of(type, last ? LAST : 0, 0, 0, 0, 0, 1, 0);
  bytes.writeUInt16BE(size + HEADER_BYTES, 2);
  return bytes;
}

/** Gathers chunks and gives the whole packets among them. */
function packetSplitter() {
  let rest = Buffer.alloc(0);
  return (chunk: Buffer) => {
    const packets = [];
    rest = rest.length > 0 ? Buffer.concat([rest, chunk]) : chunk;
    while (rest.length >= HEADER_BYTES && rest.length >= rest.readUInt16BE(2)) {
      const size = Math.max(HEADER_BYTES, rest.readUInt16BE(2));
      packets.push({ type: rest[0], status: rest[1], body: rest.subarray(HEADER_BYTES, size) });
      rest = rest.subarray(size);
    }
    return packets;
  };
}

/** Whole messages in, packets out, over TCP or TLS. */
export class Channel {
  packetSize = 4096;
  encrypted = false;
  private stream: Duplex;
  private readonly split = packetSplitter();
  private packets = [];

  constructor(
    private readonly socket: Socket,
    private readonly tls,
    private readonly onMessage,
  ) {
    this.stream = socket;
    socket.setNoDelay().on('error', () => socket.destroy());
    socket.once('data', (first: Buffer) => {
      // In TDS 8 ("strict") the handshake comes before anything else.
      if (tls && first[0] === TLS_HANDSHAKE) return this.encrypt(first);
      socket.on('data', this.receive);
      this.receive(first);
    });
  }

  private readonly receive = (chunk: Buffer) => {
    for (const packet of this.split(chunk)) {
      this.packets.push(packet);
      if (!(packet.status & LAST)) continue;
      const body = Buffer.concat(this.packets.map((each) => each.body));
      const reset = !!(this.packets[0].status & RESET);
      this.packets = [];
      this.onMessage({ type: packet.type, body, reset, ignore: !!(packet.status & IGNORE) });
    }
  };

  /** Without `hello` this is TDS 7's handshake, which travels inside pre-login packets. */
  encrypt(hello?: Buffer) {
    const { socket } = this;
    let wrapped = !hello;
    const unwrap = packetSplitter();
    const carrier = new Duplex({
      read() {},
      writev(writes, done) {
        const bytes = Buffer.concat(writes.map(({ chunk }) => chunk));
        socket.write(
          wrapped ? Buffer.concat([header(PACKET.prelogin, bytes.length, true), bytes]) : bytes,
          () => done(),
        );
      },
    });
    const settings = hello ? { ALPNProtocols: ['tds/8.0'] } : { maxVersion: 'TLSv1.2' };
    const secure = new TLSSocket(carrier, { isServer: true, ...settings, ...this.tls });
    let established = false;
    secure.on('secure', () => (established = true));
    secure.on('data', this.receive).on('error', () => socket.destroy());
    socket.off('data', this.receive).on('data', (chunk: Buffer) => {
      wrapped &&= !established;
      for (const bytes of wrapped ? unwrap(chunk).map(({ body }) => body) : [chunk]) carrier.push(bytes);
    });
    socket.on('close', () => secure.destroy());
    if (hello) carrier.push(hello);
    this.stream = secure;
    this.encrypted = true;
  }

  send(body: Buffer, last: boolean) {
    const room = this.packetSize - HEADER_BYTES;
    const parts = [];
    for (let at = 0; at < body.length; at += room) {
      const part = body.subarray(at, at + room);
      parts.push(header(PACKET.reply, part.length, last && at + room >= body.length), part);
    }
    if (this.stream.writable) this.stream.write(Buffer.concat(parts));
  }

  /** Calls back once the client has caught up; at once if it has. */
  whenDrained(callback: () => void) {
    if (this.stream.writableNeedDrain) this.stream.once('drain', callback);
    else callback();
  }

  get open() {
    return this.socket.readable;
  }

  end() {
    this.stream.end();
  }

  destroy() {
    this.socket.destroy();
  }
}
