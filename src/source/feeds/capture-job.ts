import { setTimeout as sleep } from 'node:timers/promises';
import { TwinsyncError } from '../../common/errors.js';
import type { Logger } from '../../common/log.js';
import type { Tuning } from '../../settings/types.js';
import type { Connection } from '../connection.js';
import { ifAnswered } from '../database.js';
import { interrupted } from '../errors.js';
import type { Pool } from '../pool.js';
import { type Lsn, readCapture, toLsn } from './capture-instances.js';

/** Times are the server's own wall clock, and are compared only with each other. */
interface Pulse {
  readonly now: Date;
  readonly lsn: Lsn | null;
  /** When the last captured transaction committed. */
  readonly capturedUpTo: Date | null;
  /** The job's latest pass over the log; absent where the login may not see it. */
  readonly scan?: LogScan;
}

interface LogScan {
  readonly start_time: Date;
  readonly end_time: Date | null;
  readonly tran_count: string | number;
  readonly error_count: number;
}

/** A live job records a filler transaction about every five minutes. */
const FILLER_OVERDUE_MS = 15 * 60_000;
const SLOW_SETTLE_MS = 15_000;

export const LOG_SCAN_SQL = `SELECT TOP (1) start_time, end_time, tran_count, error_count
  FROM sys.dm_cdc_log_scan_sessions WHERE session_id > 0 ORDER BY session_id DESC`;

/** Tells a capture job that has stopped from one that has nothing to do. */
export class CaptureJob {
  private lastLsn: Lsn | null | undefined;
  private aliveAt = 0;

  constructor(
    private readonly pool: Pool,
    private readonly tuning: Tuning,
    private readonly logger: Logger,
  ) {}

  /** Runs no query until the highest LSN has stood still for the silence timeout. Do not call it within a snapshot. */
  async hasStopped(connection: Connection, maxLsn: Lsn | null): Promise<boolean> {
    if (maxLsn === this.lastLsn) {
      if (performance.now() - this.aliveAt < this.tuning.silenceTimeoutMs) return false;
      const pulse = await readPulse(connection);
      if (pulse.lsn === maxLsn && this.looksDead(pulse)) return true;
    }
    this.lastLsn = maxLsn;
    this.aliveAt = performance.now();
    return false;
  }

  /** Waits until everything committed before the call has been captured. It holds no connection meanwhile. */
  async awaitCapture(signal: AbortSignal): Promise<void> {
    // With CDC off there is nothing to wait for, and the next window says why.
    if ((await this.pool.borrow(readCapture)).instances.size === 0) return;
    const stop = AbortSignal.any([signal, this.pool.closed]);
    let asked: Date | undefined;
    let firstEnd: Date | undefined;
    let told = false;
    for (let pause = 25; !stop.aborted; pause = Math.min(pause * 2, 1000)) {
      const { now, capturedUpTo, scan } = await this.pool.borrow(async (connection) => {
        const pulse = await readPulse(connection);
        if (await this.hasStopped(connection, pulse.lsn)) throw captureStopped();
        return pulse;
      });
      asked ??= now;
      if (capturedUpTo && capturedUpTo > asked && capturedUpTo <= now) return;
      // An empty pass over the log also proves that the job has caught up, if it began after the call. Empty passes
      // share one row, which keeps the first one's start time, so a second end time after the call serves as proof too.
      if (
        scan?.end_time &&
        Number(scan.tran_count) === 0 &&
        scan.error_count === 0 &&
        scan.end_time > asked
      ) {
        firstEnd ??= scan.end_time;
        if (scan.start_time > asked || scan.end_time > firstEnd) return;
      }
      if (!told && now.getTime() - asked.getTime() > SLOW_SETTLE_MS) {
        told = true;
        const hint = scan
          ? ''
          : ' Without VIEW DATABASE STATE this can take five minutes on an idle database.';
        this.logger.info({}, `Waiting for the CDC capture job to catch up.${hint}`);
      }
      await sleep(pause, undefined, { signal: stop }).catch(() => undefined);
    }
    throw interrupted();
  }

  private looksDead({ now, capturedUpTo, scan }: Pulse): boolean {
    const olderThan = (time: Date | null, limit: number): boolean =>
      !time || now.getTime() - time.getTime() > limit;
    if (!scan || scan.error_count > 0) return olderThan(capturedUpTo, FILLER_OVERDUE_MS);
    if (scan.end_time && scan.end_time >= scan.start_time)
      return olderThan(scan.end_time, this.tuning.silenceTimeoutMs);
    return olderThan(scan.start_time, FILLER_OVERDUE_MS);
  }
}

export function captureStopped(): TwinsyncError {
  return new TwinsyncError(
    'CAPTURE_STOPPED',
    'The CDC capture job of the source shows no sign of life, so changes are not reaching the change tables.',
    'Start SQL Server Agent and run EXEC sys.sp_cdc_start_job; sys.dm_cdc_errors tells why it failed. Nothing is lost meanwhile.',
  );
}

async function readPulse(connection: Connection): Promise<Pulse> {
  const scans = await ifAnswered(connection.records<LogScan>(LOG_SCAN_SQL));
  const [[last], [clock]] = await connection.results<
    [{ start_lsn: Buffer; tran_end_time: Date | null }, { now: Date }]
  >(
    `SELECT TOP (1) start_lsn, tran_end_time FROM cdc.lsn_time_mapping ORDER BY start_lsn DESC;
     SELECT GETDATE() AS now`,
  );
  return {
    now: clock?.now ?? new Date(0),
    lsn: toLsn(last?.start_lsn),
    capturedUpTo: last?.tran_end_time ?? null,
    scan: scans?.[0],
  };
}
