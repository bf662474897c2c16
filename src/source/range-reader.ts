import { Gate } from '../common/gate.js';
import type { Logger } from '../common/log.js';
import type { Tuning } from '../settings/types.js';
import { assertUnchanged } from './columns.js';
import { readFailure } from './errors.js';
import { rangeConditions } from './key-conditions.js';
import type { Pool } from './pool.js';
import { batchesOf, readingsOf, selectedColumns, selectSql } from './row-codec.js';
import { beginSession } from './session.js';
import { Spool } from './spool.js';
import { columnList, Parameters, relationSql, whereSql } from './sql.js';
import type { Source } from './types.js';

/**
 * A range needs its connection only until its rows have arrived, so a few serve many jobs. They are half of all at
 * most, which leaves the others to the feeds.
 */
export function rangeReader(pool: Pool, label: string, tuning: Tuning, logger: Logger): Source['readRange'] {
  const turns = new Gate(Math.ceil(tuning.sourceConnections / 2));
  return (selection, range) => {
    const { relation, key } = selection;
    const readings = readingsOf(relation, selectedColumns(selection));
    const read = (spool: Spool): Promise<void> =>
      pool.borrow(async (connection) => {
        const { consistent } = await beginSession(connection);
        const parameters = new Parameters();
        const where = whereSql(rangeConditions(key, range, parameters));
        // Outside a snapshot, a scan of some other index could miss or repeat a row that an update moves within it.
        const order = consistent || key.length === 0 ? '' : ` ORDER BY ${columnList(key)}`;
        const sql = selectSql(readings, `FROM ${relationSql(relation)} AS x${where}${order}`);
        await connection.readInto(spool, sql, parameters);
        // A column that changed its type under the read may have been cast with loss.
        if (!spool.signal.aborted) await assertUnchanged(connection, [selection]);
      });
    const result = Spool.of(logger, (spool) => turns.pass(() => read(spool)));
    return batchesOf(result, readings, (fault) => readFailure(fault, label));
  };
}
