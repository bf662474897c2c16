import { setTimeout as sleep } from 'node:timers/promises';
import { Cancelled, fail, SchemaChanged, SqlError } from '../errors.js';
import type { Session } from '../session.js';
import { logForCapture } from '../tracking/capture-job.js';
import { trackChanges } from '../tracking/change-tracking.js';

const ERRORS = {
  '40P01': () =>
    new SqlError(
      1205,
      'Transaction was deadlocked on lock resources with another process and has been chosen as the deadlock victim. Rerun the transaction.',
    ),
  '40001': () => new SqlError(3960, 'Snapshot isolation transaction aborted due to update conflict.'),
  '55P03': () => new SqlError(1222, 'Lock request time out period exceeded.'),
  '57014': () => new Cancelled(),
  '42P01': () => new SchemaChanged(),
  '42703': () => new SchemaChanged(),
};

/** A transaction of the stand-in is one of Postgres, begun when data is first touched. */
export class Transaction {
  id = 0;
  name: string;
  /** @@TRANCOUNT: zero for the transaction of a lone statement. */
  depth = 0;
  doomed = false;
  /** Set for a lone query under READ_COMMITTED_SNAPSHOT. */
  readsOneMoment = false;
  /** What each statement did to tables that are tracked or captured. */
  readonly changes = [];
  readonly savepoints = [];
  /** Steps that put the catalog back, oldest first. */
  readonly undo: (() => void)[] = [];
  readonly afterEnd: (() => void)[] = [];
  readonly altered = new Set();
  /** The databases in which it has used a rowversion. */
  readonly stamped = new Set();
  private client;
  /** The server's clock when the snapshot was taken. */
  private snapshotAt: number;
  /** Sent ahead of the next query, which saves their round trips. */
  private deferred: string[] = [];
  private writes = 0;
  private marks = 0;
  private running = false;
  private timesOut = false;
  private background: Promise<unknown>;

  constructor(private readonly session: Session) {}

  /** Raises what SQL Server raises when a table may not be touched at the session's isolation level. */
  checkIsolation(database, table) {
    if (this.session.options.ISOLATION !== 'SNAPSHOT' || database.name === 'tempdb') return;
    if (table?.inMemory)
      fail(41332, 'A memory optimized table cannot be accessed when the isolation level is SNAPSHOT.');
    const where = `database '${database.name}'`;
    if (!database.allowsSnapshot) {
      fail(
        3952,
        `Snapshot isolation transaction failed accessing ${where} because snapshot isolation is not allowed in this database. Use ALTER DATABASE to allow snapshot isolation.`,
      );
    }
    if (this.client && this.snapshotAt === undefined) {
      fail(
        3951,
        `Transaction failed in ${where} because the statement was run under snapshot isolation but the transaction did not start in snapshot isolation.`,
      );
    }
    if (table.revision > this.snapshotAt && !this.altered.has(table)) {
      fail(
        3961,
        `Snapshot isolation transaction failed in ${where} because the object accessed by the statement has been modified by a DDL statement in another concurrent transaction since the start of this transaction.`,
      );
    }
  }

  private async connect() {
    const { server, options } = this.session;
    this.client = await server.postgres.connect();
    if (options.ISOLATION === 'SNAPSHOT') this.snapshotAt = server.next('clock');
    const repeatable = options.ISOLATION === 'SNAPSHOT' || this.readsOneMoment;
    this.deferred.unshift(repeatable ? 'BEGIN ISOLATION LEVEL REPEATABLE READ' : 'BEGIN');
  }

  private async send(sql: string) {
    if (!this.client) await this.connect();
    await this.background;
    const text = [...this.deferred.splice(0), sql].join(';');
    try {
      return [await this.client.query({ text, rowMode: 'array' })].flat().at(-1).rows;
    } catch (error) {
      throw ERRORS[error.code]?.() ?? error;
    }
  }

  async read(sql: string) {
    this.session.throwIfCancelled();
    const timeout = this.session.options.LOCK_TIMEOUT;
    this.timesOut ||= timeout >= 0;
    if (this.timesOut)
      this.deferred.push(`SET LOCAL lock_timeout = ${timeout < 0 ? 0 : Math.max(timeout, 1)}`);
    this.running = true;
    try {
      return await this.send(sql);
    } finally {
      this.running = false;
    }
  }

  /** For whatever must last until the transaction ends: changes and locks. */
  write(sql: string) {
    this.writes++;
    return this.read(sql);
  }

  writeLater(sql: string) {
    this.writes++;
    this.deferred.push(sql);
  }

  /** Stops a query that waits for a lock. Others end soon enough by themselves. */
  async interrupt() {
    while (this.running && this.session.cancelled) {
      await sleep(25);
      if (this.running && this.session.cancelled && this.client) {
        await (this.background = Promise.all([
          this.background,
          this.session.server.postgres.cancel(this.client),
        ]));
      }
    }
  }

  mark() {
    const savepoint = `SAVEPOINT s${++this.marks}`;
    this.deferred.push(savepoint);
    return { savepoint, writes: this.writes, undo: this.undo.length, changes: this.changes.length };
  }

  release({ savepoint, writes }) {
    if (this.deferred.at(-1) === savepoint) this.deferred.pop();
    else if (writes < this.writes) this.deferred.push(`RELEASE ${savepoint}`);
    // A statement that only read gives up its table locks now, as it would give up its schema locks.
    else this.background = this.send(`ROLLBACK TO ${savepoint}; RELEASE ${savepoint}`).catch(() => {});
  }

  async rollBackTo({ savepoint, undo, changes }) {
    const unsent = this.deferred.indexOf(savepoint);
    this.changes.length = changes;
    for (const step of this.undo.splice(undo).reverse()) step();
    this.deferred.length = unsent + 1;
    if (unsent < 0) await this.send(`ROLLBACK TO ${savepoint}`);
  }

  async commit() {
    if (this.writes === 0) {
      // Postgres has nothing to keep, so nobody need wait for it.
      this.undo.length = 0;
      return void this.rollBack();
    }
    const { server } = this.session;
    // Commits that are tracked take turns, so that versions become visible in their order.
    const commitIn = async ([database, ...others]) => {
      if (!database) return this.send('COMMIT');
      return server.inTurn(database, async () => {
        const changes = this.changes.filter((change) => change.database === database);
        trackChanges(this.session, database, changes);
        await commitIn(others);
        logForCapture(database, changes, this.id || server.next('transaction'));
      });
    };
    try {
      for (const table of this.altered) table.revision = server.next('clock');
      await commitIn([...new Set(this.changes.map(({ database }) => database))].sort((a, b) => a.id - b.id));
    } catch (error) {
      await this.rollBack();
      throw error;
    }
    this.undo.length = 0;
    this.end();
  }

  async rollBack() {
    for (const step of this.undo.splice(0).reverse()) step();
    this.deferred = [];
    this.end(
      this.client &&
        (await this.send('ROLLBACK').then(
          () => undefined,
          (error) => error,
        )),
    );
  }

  private end(brokenBy?: Error) {
    this.client?.release(brokenBy);
    this.client = undefined;
    for (const step of this.afterEnd.splice(0)) step();
  }
}
