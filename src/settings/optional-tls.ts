import { isIP, Socket } from 'node:net';
import { Duplex } from 'node:stream';
import { connect, type ConnectionOptions } from 'node:tls';

// Postgres's SSLRequest message: its length, 8, and the code 1234 5679.
const SSL_REQUEST = Buffer.from([0, 0, 0, 8, 4, 210, 22, 47]);

type Done = (error?: Error | null) => void;

/**
 * A socket for sslmode=prefer, which the pg driver lacks: it uses TLS if the server offers it. The driver treats it as
 * a plain socket, and gets `connect` once the negotiation is over.
 */
export class OptionalTlsSocket extends Duplex {
  private readonly tcp = new Socket();
  private inner: Socket | undefined;

  constructor(private readonly tls: ConnectionOptions) {
    super({ allowHalfOpen: false });
  }

  connect(port: number, host: string): this {
    this.tcp.on('error', (error) => this.destroy(error));
    this.tcp.on('timeout', () => this.emit('timeout'));
    this.tcp.on('close', () => (this.inner ? this.push(null) : this.destroy()));
    this.tcp.once('data', (answer: Buffer) => {
      const code = answer.toString('latin1');
      if (code === 'N') this.use(this.tcp);
      else if (code === 'S') this.secure(host);
      else this.destroy(new Error('The server gave no valid answer to the request for TLS'));
    });
    this.tcp.connect(port, host, () => this.tcp.write(SSL_REQUEST));
    return this;
  }

  setNoDelay(noDelay?: boolean): void {
    this.tcp.setNoDelay(noDelay);
  }

  setKeepAlive(enable?: boolean, delayMs?: number): void {
    this.tcp.setKeepAlive(enable, delayMs);
  }

  setTimeout(ms: number): void {
    this.tcp.setTimeout(ms);
  }

  ref(): void {
    this.tcp.ref();
  }

  unref(): void {
    this.tcp.unref();
  }

  override _read(): void {
    this.inner?.resume();
  }

  override _writev(chunks: { chunk: Buffer }[], done: Done): void {
    const socket = this.inner ?? this.tcp;
    socket.cork();
    chunks.forEach(({ chunk }, index) => socket.write(chunk, index === chunks.length - 1 ? done : undefined));
    socket.uncork();
  }

  override _final(done: Done): void {
    (this.inner ?? this.tcp).end();
    done();
  }

  override _destroy(error: Error | null, done: Done): void {
    this.inner?.destroy();
    this.tcp.destroy();
    done(error);
  }

  private secure(host: string): void {
    const socket = connect({
      ...this.tls,
      socket: this.tcp,
      host,
      servername: isIP(host) ? undefined : host,
    });
    socket.on('error', (error: Error) => this.destroy(error));
    socket.once('secureConnect', () => this.use(socket));
  }

  private use(socket: Socket): void {
    this.inner = socket;
    socket.on('data', (chunk: Buffer) => this.push(chunk) || socket.pause());
    socket.on('end', () => this.push(null));
    this.emit('connect');
  }
}
