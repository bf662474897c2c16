import type { Connection } from './connection.js';
import { allowsSnapshot } from './database.js';
import { snapshotRefusal } from './errors.js';
import type { Pool } from './pool.js';
import { relationSql } from './sql.js';
import type { Selection } from './types.js';

/**
 * Decides which reads run under snapshot isolation. The server refuses it for a memory-optimized table, and for a view
 * or a query that reaches a linked server or a database that does not allow it. Such refusals are remembered.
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
    const isRefused = selections.some(({ relation }) => this.refused.has(relationSql(relation)));
    if (!isRefused && (await allowsSnapshot(connection))) await connection.beginSnapshot();
    try {
      return await work();
    } catch (thrown) {
      const refusal = snapshotRefusal(thrown);
      // The error does not say which of them is at fault, but a table cannot lead elsewhere.
      for (const { relation } of refusal ? selections : [])
        if (refusal === 'inMemory' || relation.kind !== 'table') this.refused.add(relationSql(relation));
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
      if (snapshotRefusal(thrown) && mayRepeat()) return attempt();
      throw thrown;
    }
  }
}
