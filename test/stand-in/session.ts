import { setImmediate, setTimeout as sleep } from 'node:timers/promises';
import { Cancelled, SchemaChanged } from './errors.js';
import type { Server } from './server.js';
import { dropTemporaryTables } from './statements/objects.js';
import { Transaction } from './storage/transaction.js';
import { languageOptions } from './values/languages.js';
import { DEFAULT_VERSION, versionNamed } from './versions.js';
import type { Reply } from './wire/reply.js';

/** A client of this name may use today's T-SQL on an old version, so that one script can set a test up on any. */
export const SET_UP_PROGRAM = 'test set-up';

const DEFAULT_OPTIONS = {
  ISOLATION: 'READ COMMITTED',
  NOCOUNT: 'OFF',
  XACT_ABORT: 'OFF',
  LOCK_TIMEOUT: -1,
  TEXTSIZE: 2_147_483_647,
};

export class Session {
  readonly id: number;
  readonly version;
  options;
  transaction = new Transaction(this);
  reply: Reply;
  rowCount = 0;
  lastError = 0;
  lastIdentity = null;
  /** The table for which IDENTITY_INSERT is on. */
  identityInsert;
  /** The revision of each table as the running statement first saw it. */
  revisions = new Map();
  readonly temporaryTables = new Map();
  readonly prepared = [];
  /** The rows of each table that the running statement has a read lock on, and whether it waits for its client. */
  pagesRead = new Map();
  stalled = false;
  cancelled = false;
  private wake = () => {};
  private markClosed: () => void;
  private readonly closed = new Promise<void>((resolve) => (this.markClosed = resolve));

  constructor(
    readonly server: Server,
    readonly login,
    public database,
    readonly client?,
  ) {
    this.id = client ? server.next('session') : 0;
    const isSettingUp = client?.program === SET_UP_PROGRAM && server.version.major < 16;
    this.version = isSettingUp ? versionNamed(DEFAULT_VERSION) : server.version;
    this.options = this.defaultOptions();
    server.sessions.add(this);
  }

  private defaultOptions() {
    return {
      ...DEFAULT_OPTIONS,
      ...languageOptions(this.client?.language || this.login.language || 'English'),
    };
  }

  /** False for the server's own sessions, and for one that is only cleaning up after its client. */
  get connected() {
    return !!this.client?.channel.open;
  }

  cancel() {
    this.cancelled = true;
    this.wake();
    void this.transaction.interrupt();
  }

  resume() {
    this.cancelled = false;
  }

  throwIfCancelled() {
    if (this.cancelled) throw new Cancelled();
  }

  /** Gives other sessions, and an attention, their turn during long work. */
  async breathe() {
    await setImmediate();
    this.throwIfCancelled();
  }

  /** Waits until `start` calls back, or the request is cancelled. */
  async waitFor(start: (done: () => void) => void) {
    this.throwIfCancelled();
    await new Promise<void>((resolve) => start((this.wake = resolve)));
    this.throwIfCancelled();
  }

  /** Runs one statement whole or not at all, and again if a table changed before it could be locked. */
  async atomically(work) {
    for (let attempt = 1; ; attempt++) {
      const { transaction } = this;
      const mark = transaction.depth > 0 && transaction.mark();
      this.revisions = new Map();
      this.pagesRead = new Map();
      try {
        const result = await work();
        if (mark) transaction.release(mark);
        else await this.commit();
        return result;
      } catch (error) {
        if (mark) await transaction.rollBackTo(mark).catch(() => this.rollBack());
        else await this.rollBack();
        if (!(error instanceof SchemaChanged) || attempt === 10 || (mark && this.transaction !== transaction))
          throw error;
        await sleep(attempt * attempt);
      }
    }
  }

  private async endTransaction(how: 'commit' | 'rollback') {
    const { transaction } = this;
    try {
      await (how === 'commit' ? transaction.commit() : transaction.rollBack());
    } finally {
      this.transaction = new Transaction(this);
      if (transaction.depth > 0) this.reply?.transaction(how, transaction.id);
    }
  }

  commit() {
    return this.endTransaction('commit');
  }

  rollBack() {
    return this.endTransaction('rollback');
  }

  async reset() {
    await this.rollBack();
    await dropTemporaryTables(this, this.temporaryTables);
    // As on SQL Server, the isolation level survives.
    this.options = { ...this.defaultOptions(), ISOLATION: this.options.ISOLATION };
    this.reply.wasReset();
  }

  /** Ends the session from outside, and waits until its locks are gone. */
  kill() {
    this.cancel();
    this.client?.channel.destroy();
    return this.closed;
  }

  async close() {
    try {
      await this.rollBack();
      this.resume();
      await dropTemporaryTables(this, this.temporaryTables);
    } finally {
      this.server.sessions.delete(this);
      this.markClosed();
    }
  }
}
