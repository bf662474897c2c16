import type { config as Config, ConnectionPool, Request, Transaction } from 'mssql';
import type { Connection as Wire } from 'tedious';
import { TwinsyncError } from '../common/errors.js';
import type { Logger } from '../common/log.js';
import { required } from '../common/required.js';
import type { SourceEndpoint, Tuning } from '../settings/types.js';
import { connectFailure, readFailure, silenceFailure, unencryptedFailure } from './errors.js';
import type { Pace } from './pace.js';
import { type StreamHost, streamResult } from './row-stream.js';
import { SERVER_SQL, type ServerFacts, serverFacts, type ServerRecord } from './server.js';
import { Spool } from './spool.js';
import { type Parameter, Parameters, withClauses } from './sql.js';
import { isEncrypted, isInHandshake, requireEncryption } from './tds/driver-hook.js';
import type { RawRows } from './tds/result-reader.js';
import type { Selection } from './types.js';
import { watchForSilence } from './watchdog.js';

type Reads = Pick<Selection, 'relation' | 'where'>;

export type Driver = typeof import('mssql');

const PACKET_SIZE = 16_000;
const LONGEST_TIMER_MS = 2 ** 31 - 1;
/** These nulls keep the login's own language, where the driver would force us_english. Its types forbid null. */
const LOGINS_OWN_LANGUAGE: object = { language: null, dateFormat: null, datefirst: null };
const READ_COMMITTED = 'SET TRANSACTION ISOLATION LEVEL READ COMMITTED';

/**
 * One session on the server, which runs one request at a time and is never reopened once broken. It is an mssql pool of
 * one, since a shared pool cannot reserve a connection outside a transaction, or say which one to kill.
 */
export class Connection {
  /** How long the server took to send each selection's rows to the present borrower. */
  readonly seconds = new Map<Selection, number>();
  private readonly killing = new AbortController();
  private facts: ServerFacts | undefined;
  private pool: ConnectionPool | undefined;
  private wire: Wire | undefined;
  private transaction: Transaction | undefined;
  private levelIsSnapshot = false;
  private streaming = false;
  private packetsRead = 0;
  private broken: TwinsyncError | undefined;
  private readonly waiters = new Set<(error: TwinsyncError) => void>();

  constructor(
    private readonly driver: Driver,
    private readonly endpoint: SourceEndpoint,
    private readonly tuning: Tuning,
    private readonly logger: Logger,
    private readonly pace: Pace,
  ) {}

  get server(): ServerFacts {
    return required(this.facts, 'an open connection');
  }

  get isEncrypted(): boolean {
    return isEncrypted(required(this.wire, 'an open connection'));
  }

  /** Whether it can serve another borrower. */
  get reusable(): boolean {
    return !this.broken && !this.streaming && !this.transaction;
  }

  get inSnapshot(): boolean {
    return this.transaction !== undefined;
  }

  async open(workedBefore: boolean): Promise<void> {
    let refusal: { number: number; message: string } | undefined;
    let withheld: TwinsyncError | undefined;
    const beforeConnect = (wire: Wire): void => {
      this.wire = wire;
      if (this.endpoint.requiresTls)
        requireEncryption(wire, () => (withheld = unencryptedFailure(this.endpoint.label)));
      wire.once('errorMessage', ({ number, message }) => (refusal ??= { number, message }));
      // The driver cannot cancel a login, so a connection that was killed meanwhile is closed when the login ends.
      wire.once('connect', () => this.broken && wire.close());
    };
    try {
      this.pool = new this.driver.ConnectionPool({ ...this.config(), beforeConnect });
      this.pool.on('error', () => undefined); // Whoever waits for an answer hears of it too.
      await this.guard(this.pool.connect());
      // Lock waits time out before the silence timeout does, so a blocked read is not taken for a dead connection. The
      // low priority makes twinsync, not the source's application, lose any deadlock.
      const lockTimeout = Math.ceil(this.tuning.silenceTimeoutMs / 2);
      const setUp = `SET LOCK_TIMEOUT ${lockTimeout}; SET DEADLOCK_PRIORITY LOW; ${READ_COMMITTED}; ${SERVER_SQL}`;
      const { recordset } = await this.guard(this.pool.request().batch<ServerRecord>(setUp));
      this.facts = serverFacts(required(recordset[0], "the server's version"));
    } catch (thrown) {
      const failure = connectFailure(withheld ?? thrown, this.endpoint.label, {
        ...refusal,
        workedBefore,
        inHandshake: this.wire && isInHandshake(this.wire),
        byInstanceName: this.endpoint.config().options?.instanceName !== undefined,
      });
      this.kill(failure);
      throw failure;
    }
    this.wire?.once('end', () => this.kill(this.failure(new Error('The connection was lost.'))));
  }

  /** Goes back to READ COMMITTED, because SQL Server keeps an isolation level after its transaction ends. */
  async resetIsolation(): Promise<void> {
    if (!this.levelIsSnapshot) return;
    await this.answer(this.request().batch(READ_COMMITTED));
    this.levelIsSnapshot = false;
  }

  async beginSnapshot(): Promise<void> {
    this.transaction = new this.driver.Transaction(this.pool);
    this.levelIsSnapshot = true;
    await this.answer(this.transaction.begin(this.driver.ISOLATION_LEVEL.SNAPSHOT));
  }

  /** Nothing was written, so a failure here costs only the connection. */
  async endSnapshot(): Promise<void> {
    if (!this.transaction || this.broken || this.streaming) return;
    try {
      await this.answer(this.transaction.commit());
      this.transaction = undefined;
    } catch (thrown) {
      this.kill(this.failure(thrown));
    }
  }

  /** Adds the language setting, and a query's WITH and OPTION clauses, to a statement that reads a relation. */
  statementOn(read: Reads, sql: string): string {
    return this.languageFor(read) + withClauses(read.relation, sql);
  }

  /**
   * Runs a mapping's own T-SQL in English unless a language is configured, so that it means the same for every login.
   * Views keep the login's language, which the vendor may rely on.
   */
  languageFor({ relation: { kind }, where }: Reads): string {
    const isOwn =
      (kind === 'query' || (kind === 'table' && where !== undefined)) &&
      !this.endpoint.config().options?.language;
    return isOwn && !/english$/i.test(this.server.language) ? 'SET LANGUAGE us_english;\n' : '';
  }

  /** Every result of a request whose answer is small. The caller states the shape that it selected. */
  async results<Rows extends object[]>(
    sql: string,
    parameters = new Parameters(),
  ): Promise<{ [Index in keyof Rows]: Rows[Index][] }> {
    const { recordsets } = await this.answer(this.request(parameters).query(sql));
    return recordsets as { [Index in keyof Rows]: Rows[Index][] };
  }

  async records<Row extends object>(sql: string, parameters?: Parameters): Promise<Row[]> {
    return (await this.results<Row[]>(sql, parameters)).flat() as Row[];
  }

  /** The one row of a statement that always gives one. */
  async record<Row extends object>(sql: string, parameters?: Parameters): Promise<Row> {
    const [row] = await this.records<Row>(sql, parameters);
    if (row) return row;
    throw new TwinsyncError(
      'SOURCE_DENIED',
      `The source ${this.endpoint.label} does not show the state of its database.`,
      'Have the login made a user of that database.',
    );
  }

  /** The rows of one SELECT as they came, in batches. Leaving the loop cancels the request. */
  stream(selection: Selection, sql: string, parameters: Parameters): AsyncGenerator<RawRows> {
    return Spool.of(this.logger, async (spool) => {
      await this.pace.ready(AbortSignal.any([spool.signal, this.killing.signal]));
      if (!spool.signal.aborted) await this.readInto(spool, selection, sql, parameters);
    });
  }

  /** Resolves when the statement has ended, which may be long before its rows are taken from the spool. */
  async readInto(spool: Spool, selection: Selection, sql: string, parameters: Parameters): Promise<void> {
    const request = this.request(parameters);
    const host: StreamHost = {
      wire: required(this.wire, 'an open connection'),
      limits: this.tuning,
      answer: (pending) => this.answer(pending),
      fail: (fault) => this.kill(this.failure(fault)),
      onProgress: () => this.packetsRead++,
    };
    this.streaming = true;
    const [statement, began] = [this.statementOn(selection, sql), performance.now()];
    try {
      for await (const batch of streamResult(host, request, statement, spool.signal)) {
        this.pace.spend(batch.count, began);
        await spool.add(batch);
      }
    } finally {
      this.streaming = false;
      this.seconds.set(selection, (this.seconds.get(selection) ?? 0) + (performance.now() - began) / 1000);
    }
  }

  /** Turns whatever a read on this connection threw into a TwinsyncError. */
  failure(thrown: unknown): TwinsyncError {
    return readFailure(thrown, this.endpoint.label);
  }

  /** Ends whatever is under way with `reason`, without waiting for the server. */
  kill(reason: TwinsyncError): void {
    if (this.broken) return;
    this.broken = reason;
    this.killing.abort();
    for (const reject of this.waiters) reject(reason);
    // The close is deferred until the driver's parser has finished or paused, because the driver throws if it parses
    // the end of a reply after a close.
    setImmediate(() => {
      this.wire?.close();
      this.pool?.close().catch(() => undefined);
    });
  }

  private config(): Config {
    const config = this.endpoint.config();
    return {
      ...config,
      stream: false,
      arrayRowMode: false,
      validateConnection: false,
      pool: { min: 1, max: 1, acquireTimeoutMillis: LONGEST_TIMER_MS, createTimeoutMillis: LONGEST_TIMER_MS },
      options: {
        appName: 'twinsync',
        packetSize: PACKET_SIZE,
        ...LOGINS_OWN_LANGUAGE,
        ...config.options,
        useUTC: true,
        requestTimeout: 0,
        cancelTimeout: 0,
      },
    };
  }

  private request(parameters?: Parameters): Request {
    if (this.broken) throw this.broken;
    const owner = this.transaction ?? this.pool;
    if (!owner || this.streaming) {
      throw new TwinsyncError(
        'INTERNAL',
        'A source session was asked for two reads at once.',
        'This is a fault in twinsync. Please report it.',
      );
    }
    const request = owner.request();
    parameters?.values.forEach((value, index) => this.bind(request, `p${index}`, value));
    return request;
  }

  /** Lengths are fixed, so that the server sees the same statement each time and keeps its plan. */
  private bind(request: Request, name: string, value: Parameter): void {
    const { BigInt, Float, MAX, NVarChar, VarBinary } = this.driver;
    if (typeof value === 'bigint') request.input(name, BigInt, String(value));
    else if (typeof value === 'number') request.input(name, Float, value);
    else if (typeof value === 'string')
      request.input(name, NVarChar(value.length > 4000 ? MAX : 4000), value);
    else request.input(name, VarBinary(value.length > 8000 ? MAX : 8000), value);
  }

  private async answer<Result>(pending: Promise<Result>): Promise<Result> {
    try {
      return await this.guard(pending);
    } catch (thrown) {
      throw this.noted(thrown);
    }
  }

  /**
   * Waits for the driver, and rejects if the connection is killed or goes silent. Any bytes that arrive count as
   * progress, since one row may be huge.
   */
  private guard<Result>(pending: Promise<Result>): Promise<Result> {
    const { silenceTimeoutMs } = this.tuning;
    const stopWatching = watchForSilence(
      silenceTimeoutMs,
      () => this.packetsRead + (this.wire?.socket?.bytesRead ?? 0),
      () => this.kill(silenceFailure(this.endpoint.label, silenceTimeoutMs)),
    );
    let waiter: (error: TwinsyncError) => void;
    return new Promise<Result>((resolve, reject) => {
      waiter = reject;
      this.waiters.add(waiter);
      pending.then(resolve, reject);
      if (this.broken) reject(this.broken);
    }).finally(() => {
      stopWatching();
      this.waiters.delete(waiter);
    });
  }

  private noted(thrown: unknown): TwinsyncError {
    const failure = this.failure(thrown);
    if (failure.code === 'SOURCE_UNREACHABLE') this.kill(failure);
    return failure;
  }
}
