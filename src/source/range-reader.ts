import { Gate } from '../common/gate.js';
import type { Logger } from '../common/log.js';
import type { Tuning } from '../settings/types.js';
import type { Connection } from './connection.js';
import { readFailure } from './errors.js';
import { rangeConditions } from './key-conditions.js';
import type { Pool } from './pool.js';
import { batchesOf, readingsOf, selectedColumns, selectSql } from './row-codec.js';
import type { Snapshots } from './snapshots.js';
import { Spool } from './spool.js';
import { columnList, Parameters, rowsSql } from './sql.js';
import type { Source } from './types.js';
import { assertUnchanged } from './unchanged.js';

/**
 * A range needs its connection only until its rows have arrived, so a few connections serve many jobs. Ranges use at
 * most half of `sourceConnections`, rounded up, which leaves the rest to the feeds.
 */
export function rangeReader(
  pool: Pool,
  snapshots: Snapshots,
  label: string,
  tuning: Tuning,
  logger: Logger,
): Source['readRange'] {
  const turns = new Gate(Math.ceil(tuning.sourceConnections / 2));
  return (selection, range, onSeconds) => {
    const { relation, key } = selection;
    const readings = readingsOf(relation, selectedColumns(selection));
    const readOn = async (connection: Connection, spool: Spool): Promise<void> => {
      const parameters = new Parameters();
      const rows = rowsSql(selection, rangeConditions(key, range, parameters));
      // Outside a snapshot, a scan of some other index could miss or repeat a row that an update moves within it.
      const order = connection.inSnapshot || key.length === 0 ? '' : ` ORDER BY ${columnList(key)}`;
      const sql = selectSql(readings, `FROM ${rows}${order}`);
      await connection.readInto(spool, selection, sql, parameters);
      onSeconds?.(connection.seconds.get(selection) ?? 0);
      // A column that changed its type under the read may have been cast with loss.
      if (!spool.signal.aborted) await assertUnchanged(connection, [selection]);
    };
    const read = async (spool: Spool): Promise<void> => {
      await pool.pace.ready(AbortSignal.any([spool.signal, pool.closed]));
      await snapshots.read(
        selection,
        (connection) => readOn(connection, spool),
        () => spool.isUnused,
      );
    };
    const result = Spool.of(logger, (spool) => turns.pass(() => read(spool)));
    return batchesOf(result, readings, (fault) => readFailure(fault, label));
  };
}
