import { newDatabase } from './catalog/database.js';
import { Session } from './session.js';
import { runCaptureJobs } from './tracking/capture-job.js';
import { SERVER_COLLATION } from './values/collations.js';
import { DEFAULT_VERSION, versionNamed } from './versions.js';

/** What all sessions share. Rows live in Postgres; the catalog lives here. */
export class Server {
  readonly databases = new Map();
  readonly logins = new Map();
  readonly sessions = new Set<Session>();
  readonly backups = new Map();
  /** The lowest rowversion that each open transaction has used, by database. */
  readonly activeRowversions = new Set<{ database; value: bigint }>();
  private readonly counters = {
    object: 1_000_000,
    storage: 0,
    clock: 0,
    transaction: 0,
    session: 50,
    database: 0,
  };
  private readonly turns = new WeakMap();
  private readonly stopCapture = runCaptureJobs(this);

  constructor(
    readonly postgres,
    password: string,
    { tls, version = DEFAULT_VERSION, edition = 'Enterprise' },
  ) {
    Object.assign(this, { tls, edition, version: versionNamed(version) });
    this.logins.set('sa', { name: 'sa', password, sysadmin: true, grants: [] });
    for (const name of ['master', 'tempdb', 'model', 'msdb']) {
      this.databases.set(name, newDatabase(this, name, SERVER_COLLATION));
    }
  }

  next(counter: keyof Server['counters']) {
    return ++this.counters[counter];
  }

  findDatabase(name: string) {
    return this.databases.get(name.toLowerCase());
  }

  databaseById(id: number) {
    return [...this.databases.values()].find((database) => database.id === id);
  }

  sessionsIn(database) {
    return [...this.sessions].filter((session) => session.database === database && session.connected);
  }

  admits(database) {
    return (
      database.state === 'ONLINE' &&
      (database.access !== 'SINGLE_USER' || this.sessionsIn(database).length === 0)
    );
  }

  /** Runs `work` once all earlier work under the same key has ended. */
  inTurn(key: object, work) {
    const result = (this.turns.get(key) ?? Promise.resolve()).then(work);
    this.turns.set(
      key,
      result.catch(() => {}),
    );
    return result;
  }

  /** Runs `work` in a transaction of the server's own. */
  async inBackground(database, work: (session: Session) => Promise<unknown>) {
    const session = new Session(this, this.logins.get('sa'), database);
    try {
      return await session.atomically(() => work(session));
    } finally {
      await session.close();
    }
  }

  async stop() {
    await this.stopCapture();
    await Promise.all([...this.sessions].map((session) => session.kill()));
  }
}
