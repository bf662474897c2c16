import type { Connection } from './connection.js';
import { allowsSnapshot } from './database.js';
import { lacksSnapshot } from './errors.js';
import type { Pool } from './pool.js';
import { relationSql } from './sql.js';
import type { Selection } from './types.js';

/**
 * Decides which reads run under snapshot isolation. A view or a query may reach into a database that does not allow
 * it, which only the server's refusal shows.
 */
export class Snapshots {
  private readonly refused = new Set<string>();

  constructor(private readonly pool: Pool) {}

  /** Runs `work` in a snapshot if the selections allow one. Giving the connection back ends it. */
  async during<Result>(
    connection: Connection,
    selections: readonly Selection[],
    work: () => Promise<Result>,
  ): Promise<Result> {
    const names = selections.flatMap(({ relation }) =>
      relation.kind === 'table' ? [] : relationSql(relation),
    );
    const isRefused = names.some((name) => this.refused.has(name));
    if (!isRefused && (await allowsSnapshot(connection))) await connection.beginSnapshot();
    try {
      return await work();
    } catch (thrown) {
      if (lacksSnapshot(thrown)) for (const name of names) this.refused.add(name);
      throw thrown;
    }
  }

  /**
   * Runs `work` on a connection of its own. If the server refuses the snapshot, it runs again without one, unless
   * `mayRepeat` says that rows have already been handed on.
   */
  async read<Result>(
    selection: Selection,
    work: (connection: Connection) => Promise<Result>,
    mayRepeat = (): boolean => true,
  ): Promise<Result> {
    const attempt = (): Promise<Result> =>
      this.pool.borrow((connection) => this.during(connection, [selection], () => work(connection)));
    try {
      return await attempt();
    } catch (thrown) {
      if (lacksSnapshot(thrown) && mayRepeat()) return attempt();
      throw thrown;
    }
  }
}
