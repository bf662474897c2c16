import { randomUUID } from 'node:crypto';
import { sleep, within } from '../common/time.js';
import { type Allowance, endHeartbeat, recordHeartbeat } from '../state/heartbeats.js';
import type { Queryable } from '../target/transaction.js';

const BEAT_MS = 2000;
const FAREWELL_MS = 1000;
const ignore = (): void => undefined;

/** Tells other processes which twins a scheduler advances, and what its run has been allowed. */
export class Pulse {
  private readonly scheduler = randomUUID();
  private advancing: readonly number[] = [];
  private allowance: { allowed: readonly Allowance[]; allowedFor: readonly number[] } = {
    allowed: [],
    allowedFor: [],
  };

  constructor(
    private readonly target: Queryable,
    private readonly isDaemon: boolean,
  ) {}

  get twins(): readonly number[] {
    return this.advancing;
  }

  async advance(twins: readonly number[]): Promise<void> {
    if (twins.join() === this.advancing.join()) return;
    this.advancing = twins;
    // The next beat makes up for one that fails.
    await this.beat(this.target).catch(ignore);
  }

  /** Records what the user allowed. Call it in the transaction that requests the work, so no job runs without it. */
  allow(tx: Queryable, allowed: readonly Allowance[], allowedFor: readonly number[]): Promise<void> {
    this.allowance = { allowed, allowedFor };
    return this.beat(tx);
  }

  /** Sends heartbeats while `work` runs. Their failures are ignored, since the scheduler meets and reports the same. */
  async during(work: () => Promise<void>): Promise<void> {
    const ending = new AbortController();
    const beating = (async () => {
      for (await sleep(BEAT_MS, ending.signal); !ending.signal.aborted; await sleep(BEAT_MS, ending.signal))
        await this.beat(this.target).catch(ignore);
      await endHeartbeat(this.target, this.scheduler);
    })();
    try {
      await work();
    } finally {
      ending.abort();
      this.advancing = [];
      await within(FAREWELL_MS, beating).catch(ignore);
    }
  }

  private beat(db: Queryable): Promise<void> {
    const { scheduler, isDaemon, advancing: twins } = this;
    return recordHeartbeat(db, { scheduler, isDaemon, twins, ...this.allowance });
  }
}
