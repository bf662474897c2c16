import type { Source } from '../test/support/databases.js';
import { startProxy } from '../test/support/proxy.js';
import { CURSOR, updateLedger } from './catch-up.js';
import { assertSameTotals, plainMapping, Scratch } from './ledger.js';
import { interleave, printSamples, twinsyncWith, usageOf, type Way } from './measure.js';

const ONE_WAY_MS = 20;
const BATCH_ROWS = 1000;

/** Counts round trips to a target that is far away: all of the process, and those within the transactions that write. */
export async function farTarget(source: Source, rows: number): Promise<void> {
  const scratch = new Scratch();
  const cli = twinsyncWith(plainMapping(CURSOR));
  const inAll = new Map<Way, number>();
  const way = (name: string, batches: number, prepare: Way['prepare']): Way => ({
    name,
    prepare,
    async run() {
      const proxy = await startProxy(scratch.target.url);
      proxy.latency(ONE_WAY_MS);
      const used = await usageOf(cli({ source: source.url, target: proxy.url }, 'sync', 'once'));
      inAll.set(this, proxy.roundTrips() / batches);
      return { ...used, count: proxy.roundTripsBetween('READ WRITE', 'SELECT; COMMIT') / batches };
    },
    check: () => assertSameTotals(source, scratch.target),
  });
  const samples = await interleave(
    [
      way('A first copy', rows / BATCH_ROWS, () => scratch.renew()),
      way('Every row updated', rows / BATCH_ROWS, () => updateLedger(source, 1)),
    ],
    1,
  );
  printSamples(
    `A target ${ONE_WAY_MS} ms away`,
    samples,
    (one, { count }) =>
      `${count!.toFixed(2)} round trips for each batch, ${inAll.get(one)!.toFixed(2)} with the scheduler's`,
  );
  await scratch.target.drop();
}
