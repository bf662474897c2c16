import { finished } from 'node:stream/promises';
import type pg from 'pg';
import { from as copyFrom, to as copyTo } from 'pg-copy-streams';
import { reactionTo, TwinsyncError } from '../common/errors.js';
import { targetError } from './errors.js';
import { queryAfter, withPrelude } from './prelude.js';

export interface Queryable {
  query<Row = Record<string, unknown>>(sql: string, values?: readonly unknown[]): Promise<Row[]>;
}

/**
 * Postgres keeps 64 subtransactions of a transaction in shared memory. With more, every reader of the database slows
 * down. One that is rolled back does not count, and some room is left for those that are open or in triggers.
 */
const MOST_SUBTRANSACTIONS = 48;

const mayPass = (error: unknown): boolean => error instanceof TwinsyncError && reactionTo(error) === 'retry';

/** Work failed that had no savepoint, so the transaction must start over, this time prepared for failures. */
export class StartOver extends TwinsyncError {
  constructor() {
    super('TARGET_BUSY', 'A write failed late in a long transaction.', 'It is tried again.');
  }
}

/** One open transaction. Its statements throw only TwinsyncErrors. */
export class Transaction implements Queryable {
  /** When the statement under way began; undefined between statements. */
  busySince: number | undefined;
  private cursors = 0;
  private subtransactions = 0;
  private savepoints = 0;
  /** Statements about savepoints, which are sent with the next one to spare a round trip each. */
  private prelude: string[] = [];
  private pending: Promise<unknown> = Promise.resolve();

  constructor(
    private readonly client: pg.PoolClient,
    private readonly label: string,
    private expectsFailures = false,
  ) {}

  async query<Row = Record<string, unknown>>(sql: string, values?: readonly unknown[]): Promise<Row[]> {
    return (await this.inTurn((prelude) => queryAfter(this.client, prelude, sql, values))).rows as Row[];
  }

  /** Runs a statement and gives the number of rows that it touched. */
  async execute(sql: string, values?: readonly unknown[]): Promise<number> {
    return (await this.inTurn((prelude) => queryAfter(this.client, prelude, sql, values))).rowCount ?? 0;
  }

  /** Text is in COPY's text format, and bytes in its binary one. Gives the number of rows that Postgres took. */
  copy(into: string, data: string | readonly Buffer[]): Promise<number> {
    const sql = `COPY ${into} FROM STDIN${typeof data === 'string' ? '' : ' (FORMAT binary)'}`;
    return this.inTurn(async (prelude) => {
      const stream = this.client.query(copyFrom(withPrelude(prelude, sql)));
      for (const part of [data].flat()) stream.write(part);
      await finished(stream.end());
      return stream.rowCount;
    });
  }

  /** The rows of a query, in COPY's binary format. */
  async copyOut(query: string): Promise<Buffer> {
    // The stream reads the server's messages itself, and expects no others.
    if (this.prelude.length > 0) await this.execute('');
    return this.inTurn(async () => {
      const chunks: Buffer[] = [];
      const stream = this.client.query(copyTo(`COPY (${query}) TO STDOUT (FORMAT binary)`));
      await finished(stream.on('data', (chunk: Buffer) => chunks.push(chunk)));
      return Buffer.concat(chunks);
    });
  }

  /**
   * If `work` throws, undoes only its changes. Once the savepoints are used up, `work` runs without one, and a failure
   * restarts the transaction. To avoid that, it is first rehearsed and rolled back if failures are expected. So it may
   * run twice, and must change nothing but the database.
   */
  async attempt<Result>(work: () => Promise<Result>): Promise<Result> {
    if (this.subtransactions < MOST_SUBTRANSACTIONS) return this.inSavepoint(work, true);
    if (this.expectsFailures) await this.inSavepoint(work, false);
    try {
      return await work();
    } catch (error) {
      throw mayPass(error) ? error : new StartOver();
    }
  }

  /** Runs `work` and undoes it, which also gives up the locks that it took. */
  rehearse<Result>(work: () => Promise<Result>): Promise<Result> {
    return this.inSavepoint(work, false);
  }

  private async inSavepoint<Result>(work: () => Promise<Result>, keeps: boolean): Promise<Result> {
    const before = this.subtransactions++;
    // Each savepoint has its own name: if making it failed, a rollback must not go back to an earlier one.
    const name = `attempt_${this.savepoints++}`;
    const [begin, release] = [`SAVEPOINT ${name}`, `RELEASE ${name}`];
    const undo = [`ROLLBACK TO ${name}`, release];
    /** Whether the savepoint was sent. If no statement has needed it, it is removed from the prelude. */
    const wasUsed = (): boolean => this.prelude.at(-1) !== begin || !this.prelude.pop();
    this.prelude.push(begin);
    const result = await work().catch(async (error: unknown) => {
      this.expectsFailures = true;
      if (wasUsed())
        await this.execute(undo.join('; ')).catch((failure: unknown) => {
          throw mayPass(error) ? error : failure;
        });
      this.subtransactions = before;
      throw error;
    });
    const isUsed = wasUsed();
    if (isUsed) this.prelude.push(...(keeps ? [release] : undo));
    if (!isUsed || !keeps) this.subtransactions = before;
    return result;
  }

  /**
   * For queries on the state's tables. Their statistics are stale within a transaction, so the planner may choose a
   * nested loop that takes very long.
   */
  async withoutNestedLoops<Result>(work: () => Promise<Result>): Promise<Result> {
    await this.execute('SET LOCAL enable_nestloop = off');
    const result = await work();
    await this.execute('SET LOCAL enable_nestloop = DEFAULT');
    return result;
  }

  /** Holds a lock of that name until the transaction ends. */
  async lock(name: string): Promise<void> {
    await this.execute(`SELECT pg_advisory_xact_lock(hashtext('twinsync'), hashtext($1))`, [name]);
  }

  /** Lets the constraints that allow it wait until `work` is done, and checks them then. */
  async deferringConstraints<Result>(work: () => Promise<Result>): Promise<Result> {
    await this.execute('SET CONSTRAINTS ALL DEFERRED');
    const result = await work();
    await this.execute('SET CONSTRAINTS ALL IMMEDIATE');
    return result;
  }

  /** The rows of a query as they are now, a page at a time; other statements may run in between. */
  async *pages<Row>(sql: string, values: readonly unknown[], size: number): AsyncGenerator<Row[]> {
    const cursor = `pages_${this.cursors++}`;
    await this.execute(`DECLARE ${cursor} NO SCROLL CURSOR FOR ${sql}`, values);
    let page: Row[];
    do {
      page = await this.query<Row>(`FETCH ${size} FROM ${cursor}`);
      if (page.length > 0) yield page;
    } while (page.length === size);
    await this.execute(`CLOSE ${cursor}`);
  }

  /** Ends the transaction, even one that has failed. */
  async rollBack(): Promise<void> {
    this.prelude = [];
    await this.execute('ROLLBACK');
  }

  private inTurn<Result>(statement: (prelude: readonly string[]) => Promise<Result>): Promise<Result> {
    const prelude = this.prelude.splice(0);
    const result = this.pending.then(async () => {
      this.busySince = Date.now();
      try {
        return await statement(prelude);
      } catch (error) {
        throw targetError(error, this.label);
      } finally {
        this.busySince = undefined;
      }
    });
    this.pending = result.catch(() => undefined);
    return result;
  }
}
