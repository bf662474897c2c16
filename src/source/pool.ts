import { type Logger, silentLogger } from '../common/log.js';
import type { SourceEndpoint, Tuning } from '../settings/types.js';
import { Connection, type Driver } from './connection.js';
import { hasCode, interrupted } from './errors.js';
import { Pace } from './pace.js';

/** Idle connections close after this long, since firewalls drop them silently and they cost the source memory. */
const IDLE_MS = 60_000;

/** Lends at most `sourceConnections` connections. Borrowers wait their turn for as long as it takes. */
export class Pool {
  private readonly all = new Set<Connection>();
  private readonly idle = new Map<Connection, NodeJS.Timeout>();
  private readonly waiting: (() => void)[] = [];
  private lent = 0;
  private workedBefore = false;
  private firstLogin: Promise<Connection> | undefined;
  private readonly closing = new AbortController();

  constructor(
    private readonly endpoint: SourceEndpoint,
    private readonly tuning: Tuning,
    private readonly logger: Logger = silentLogger,
    readonly pace = new Pace(),
  ) {}

  get closed(): AbortSignal {
    return this.closing.signal;
  }

  /** The connection is at READ COMMITTED, outside any transaction. */
  async borrow<Result>(work: (connection: Connection) => Promise<Result>): Promise<Result> {
    if (this.lent < this.tuning.sourceConnections) this.lent++;
    else await new Promise<void>((resolve) => this.waiting.push(resolve));
    let connection: Connection | undefined;
    try {
      connection = this.takeIdle() ?? (await this.connect());
      connection.seconds.clear();
      await connection.resetIsolation();
      return await work(connection);
    } catch (thrown) {
      // What cut this connection has probably cut the idle ones, and each would cost a failure to find out.
      if (hasCode(thrown, 'SOURCE_UNREACHABLE')) for (const other of this.idle.keys()) this.discard(other);
      throw thrown;
    } finally {
      if (connection) await this.giveBack(connection);
      const next = this.waiting.shift();
      if (next) next();
      else this.lent--;
    }
  }

  close(): void {
    this.closing.abort();
    for (const connection of this.all) this.discard(connection);
    for (const wake of this.waiting.splice(0)) wake();
    this.lent = -Infinity; // Nobody waits any more: each borrower is refused at once.
  }

  private takeIdle(): Connection | undefined {
    for (const [connection, timer] of [...this.idle].reverse()) {
      clearTimeout(timer);
      this.idle.delete(connection);
      if (connection.reusable) return connection;
      this.discard(connection);
    }
    return undefined;
  }

  /**
   * Until a login has worked, only one is tried at a time, and all who wait share its failure. A server may count
   * failed logins and lock the account.
   */
  private async connect(): Promise<Connection> {
    await this.firstLogin;
    if (this.workedBefore) return this.logIn();
    if (this.firstLogin) return this.connect();
    return (this.firstLogin = this.logIn().finally(() => (this.firstLogin = undefined)));
  }

  private async logIn(): Promise<Connection> {
    const driver: Driver = (await import('mssql')).default;
    if (this.closed.aborted) throw interrupted();
    const connection = new Connection(driver, this.endpoint, this.tuning, this.logger, this.pace);
    this.all.add(connection);
    try {
      await connection.open(this.workedBefore);
    } catch (thrown) {
      this.discard(connection);
      throw thrown;
    }
    this.workedBefore = true;
    return connection;
  }

  private async giveBack(connection: Connection): Promise<void> {
    await connection.endSnapshot();
    if (!connection.reusable) this.discard(connection);
    else this.idle.set(connection, setTimeout(() => this.discard(connection), IDLE_MS).unref());
  }

  private discard(connection: Connection): void {
    clearTimeout(this.idle.get(connection));
    this.idle.delete(connection);
    this.all.delete(connection);
    connection.kill(interrupted());
  }
}
