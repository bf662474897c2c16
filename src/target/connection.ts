import pg from 'pg';
import type { Logger } from '../common/log.js';
import { backOffMs, sleep } from '../common/time.js';
import type { TargetEndpoint, Tuning } from '../settings/types.js';
import { isLockConflict, sqlStateOf, targetError } from './errors.js';
import { type Queryable, StartOver, Transaction } from './transaction.js';

const APPLICATION = 'twinsync';
const CONNECT_TIMEOUT_MS = 15_000;
/** Connections for the scheduler and the status page, in addition to one for each job. */
const SPARE_CONNECTIONS = 3;
/**
 * How soon a lock wait is checked. Postgres looks for a deadlock after a second, and may then end the application's
 * transaction instead of twinsync's.
 */
const GIVE_WAY_MS = 150;
/** Lifts the role's timeouts, which are meant for short statements. `transaction_timeout` exists from Postgres 17. */
const liftTimeouts = (scope: 'transaction' | 'session'): string =>
  `SELECT set_config(name, '0', ${String(scope === 'transaction')})
   FROM unnest('{statement_timeout,transaction_timeout}'::text[]) name WHERE current_setting(name, true) <> '0'`;
const ignore = (): void => undefined;

/** Ignores error events, which would otherwise end the process. The next statement fails too, and reports the error. */
class QuietClient extends pg.Client {
  constructor(config?: pg.ClientConfig) {
    super(config);
    this.on('error', ignore);
  }
}

/** One target database. It connects at first use, and again after an outage. */
export class Target implements Queryable {
  readonly label: string;
  private readonly pool: pg.Pool;
  private readonly inUse = new Set<pg.PoolClient>();

  constructor(
    private readonly endpoint: TargetEndpoint,
    private readonly tuning: Tuning,
    private readonly logger: Logger,
  ) {
    this.label = endpoint.label;
    this.pool = new pg.Pool({ ...this.config(), max: tuning.concurrency + SPARE_CONNECTIONS });
    this.pool.on('error', ignore);
  }

  /** Pool settings for the queue. It runs its own statements, so the timeouts are lifted for its whole session. */
  queueConfig(): pg.PoolConfig {
    // The pool waits for the promise, although its types do not say so.
    const onConnect = (client: pg.ClientBase): unknown => client.query(liftTimeouts('session'));
    return { ...this.config(), onConnect };
  }

  private config(): pg.PoolConfig {
    return {
      Client: QuietClient,
      application_name: APPLICATION,
      connectionTimeoutMillis: CONNECT_TIMEOUT_MS,
      keepAlive: true,
      ...this.endpoint.config(),
    };
  }

  /** Runs one short statement. If the role's timeout cuts it off, it is retried in a transaction without one. */
  async query<Row = Record<string, unknown>>(sql: string, values?: readonly unknown[]): Promise<Row[]> {
    try {
      return await this.queryAlone<Row>(sql, values);
    } catch (error) {
      if (!isLockConflict(error)) throw error;
      return this.transaction((tx) => tx.query<Row>(sql, values), '');
    }
  }

  private queryAlone<Row>(sql: string, values?: readonly unknown[]): Promise<Row[]> {
    return this.borrow(async (client) => {
      const watchdog = setTimeout(() => cut(client), this.tuning.silenceTimeoutMs);
      try {
        return await new Transaction(client, this.label).query<Row>(sql, values);
      } finally {
        clearTimeout(watchdog);
      }
    });
  }

  /** `work` may be run again from the start, so it must change nothing but the database. */
  async transaction<Result>(
    work: (tx: Transaction) => Promise<Result>,
    access = 'READ WRITE',
  ): Promise<Result> {
    try {
      return await this.runTransaction(work, access, false);
    } catch (error) {
      if (!(error instanceof StartOver)) throw error;
      return this.runTransaction(work, access, true);
    }
  }

  /** A transaction that is tried for as long as somebody else's lock is in its way. */
  async patiently<Result>(work: (tx: Transaction) => Promise<Result>): Promise<Result> {
    for (let failures = 1; ; failures++) {
      try {
        return await this.transaction(work);
      } catch (error) {
        if (!isLockConflict(error)) throw error;
        this.logger.warn({ target: this.label }, 'waiting for a lock');
        await sleep(backOffMs(failures));
      }
    }
  }

  private runTransaction<Result>(
    work: (tx: Transaction) => Promise<Result>,
    access: string,
    expectsFailures: boolean,
  ): Promise<Result> {
    return this.borrow(async (client) => {
      const tx = new Transaction(client, this.label, expectsFailures);
      let backend: number | undefined;
      let looking: Promise<void> | undefined;
      const lookout = setInterval(() => {
        looking ??= this.giveWay(tx, backend).finally(() => (looking = undefined));
      }, GIVE_WAY_MS);
      const keeper = setInterval(
        () => void this.keepAlive(tx, client, backend),
        Math.min(this.tuning.lockLeaseMs, this.tuning.silenceTimeoutMs) / 4,
      );
      try {
        backend = (await tx.query<{ pid: number }>(this.begin(access)))[0]?.pid;
        const result = await work(tx);
        // Postgres answers COMMIT in a failed transaction with a silent rollback; the SELECT fails instead.
        await tx.query('SELECT; COMMIT');
        return result;
      } catch (error) {
        await tx.rollBack().catch(ignore);
        if (sqlStateOf(error) === '55P03') await this.endFrozenWorkers(tx).catch(ignore);
        throw error;
      } finally {
        clearInterval(keeper);
        clearInterval(lookout);
      }
    });
  }

  /** Ends all work at once. Open transactions roll back. */
  async close(): Promise<void> {
    if (this.pool.ending) return;
    const ended = this.pool.end();
    this.inUse.forEach(cut);
    await Promise.race([ended, new Promise((resolve) => setTimeout(resolve, 1000).unref())]);
  }

  /** Settings are local to the transaction, so that they hold behind a pooler too. */
  private begin(access: string): string {
    return `BEGIN ISOLATION LEVEL READ COMMITTED ${access}; ${liftTimeouts('transaction')};
      SET LOCAL idle_in_transaction_session_timeout = ${this.tuning.lockLeaseMs};
      SET LOCAL lock_timeout = ${this.tuning.lockLeaseMs * 2};
      SET LOCAL jit = off; SET LOCAL random_page_cost = 1.1; SET LOCAL work_mem = '32MB';
      SET LOCAL extra_float_digits = 3; SET LOCAL DateStyle = ISO; SET CONSTRAINTS ALL IMMEDIATE;
      SELECT pg_backend_pid() AS pid`;
  }

  private async borrow<Result>(work: (client: pg.PoolClient) => Promise<Result>): Promise<Result> {
    const client = await this.pool.connect().catch((error: unknown) => {
      throw targetError(error, this.label);
    });
    this.inUse.add(client);
    try {
      return await work(client);
    } finally {
      this.inUse.delete(client);
      client.release(client.connection.stream.destroyed);
    }
  }

  /**
   * Keeps an idle transaction from timing out while the source is read. Also cuts a connection whose statement has had
   * no answer for too long, unless the server is still working on it.
   */
  private async keepAlive(
    tx: Transaction,
    client: pg.PoolClient,
    backend: number | undefined,
  ): Promise<void> {
    const since = tx.busySince;
    // An empty statement is allowed even in a failed transaction.
    if (since === undefined) await tx.execute('').catch(ignore);
    else if (Date.now() - since > this.tuning.silenceTimeoutMs) {
      if ((await this.isWorking(backend)) || tx.busySince !== since) return;
      this.logger.warn({ target: this.label }, 'a target connection went silent');
      cut(client);
    }
  }

  /**
   * Cancels a statement that waits for a lock while the application waits for one of this transaction's. So twinsync
   * is the one to lose a deadlock, and nobody queues behind its wait.
   */
  private async giveWay({ busySince }: Transaction, backend: number | undefined): Promise<void> {
    if (busySince === undefined || Date.now() - busySince < GIVE_WAY_MS) return;
    await this.queryAlone(
      `SELECT pg_cancel_backend(pid) FROM pg_stat_activity WHERE pid = $1 AND CASE WHEN wait_event_type = 'Lock'
         THEN EXISTS (SELECT FROM pg_locks l JOIN pg_stat_activity other USING (pid)
           WHERE NOT l.granted AND other.application_name <> $2 AND $1 = ANY(pg_blocking_pids(l.pid))) END`,
      [backend, APPLICATION],
    ).catch(ignore);
  }

  private async isWorking(backend: number | undefined): Promise<boolean> {
    const sql = `SELECT FROM pg_stat_activity
      WHERE pid = $1 AND state = 'active' AND wait_event_type IS DISTINCT FROM 'Client'`;
    return (await this.query(sql, [backend]).catch(() => [])).length > 0;
  }

  /** The server's own timeout misses a worker that froze in the middle of sending or receiving a statement. */
  private async endFrozenWorkers(tx: Transaction): Promise<void> {
    await tx.execute(
      `SELECT pg_terminate_backend(pid) FROM pg_stat_activity
       WHERE application_name = $1 AND usename = current_user AND datname = current_database()
         AND state = 'active' AND wait_event_type = 'Client' AND backend_xid IS NOT NULL
         AND query_start < now() - $2 * interval '1 ms'`,
      [APPLICATION, this.tuning.lockLeaseMs * 2],
    );
  }
}

function cut(client: pg.PoolClient): void {
  client.connection.stream.destroy(new Error('the connection went silent or was closed'));
}
