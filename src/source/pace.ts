import { sleep } from '../common/time.js';

/** Limits the rows read per second. It waits only between statements, since a slowed statement would keep its locks. */
export class Pace {
  private freeAt = 0;

  constructor(readonly rowsPerSecond = Infinity) {}

  async ready(signal: AbortSignal): Promise<void> {
    while (!signal.aborted && performance.now() < this.freeAt)
      await sleep(this.freeAt - performance.now(), signal);
  }

  spend(rows: number, since: number): void {
    this.freeAt = Math.max(this.freeAt, since) + (1000 * rows) / this.rowsPerSecond;
  }
}
