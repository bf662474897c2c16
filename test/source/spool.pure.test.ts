import { readdirSync } from 'node:fs';
import { afterEach, beforeEach, expect, it, vi } from 'vitest';
import { silentLogger } from '../../src/common/log.js';
import { SpoolFile } from '../../src/source/spool-file.js';
import { Spool } from '../../src/source/spool.js';
import { createProject } from '../support/cli.js';

const BATCHES = 12;
const batchOf = (n) => ({
  columns: [],
  count: n,
  bytes: Buffer.alloc(1_500_000 + n, n),
  cells: Int32Array.of(n, -n),
});
const isWhole = (batch, n) =>
  batch.count === n && batch.bytes.equals(batchOf(n).bytes) && batch.cells[1] === -n;

let folder;
beforeEach(() => void vi.stubEnv('TMPDIR', (folder = createProject().dir)));
afterEach(() => vi.unstubAllEnvs());

function start(logger = silentLogger) {
  const state = { added: 0 };
  const batches = Spool.of(logger, async (spool) => {
    while (state.added < BATCHES && !spool.signal.aborted) {
      await spool.add(batchOf(state.added + 1));
      state.added++;
    }
  });
  return { state, batches };
}

async function expectRest(batches) {
  let n = 1;
  for await (const batch of batches) expect(isWhole(batch, ++n), `batch ${n}`).toBe(true);
  expect(n).toBe(BATCHES);
}

it('takes all of a result while nobody takes from it, and gives it back whole, with no file left', async () => {
  const written = vi.spyOn(SpoolFile.prototype, 'write');
  const { state, batches } = start();
  await batches.next();
  await vi.waitUntil(() => state.added === BATCHES, 60_000);
  expect(written).toHaveBeenCalled();
  expect(readdirSync(folder)).toEqual([]);
  await expectRest(batches);
});

it('with no disk says so once, and holds the result back instead', async () => {
  vi.stubEnv('TMPDIR', `${folder}/absent`);
  const warn = vi.fn();
  const { state, batches } = start({ ...silentLogger, warn });
  await batches.next();
  await vi.waitUntil(() => warn.mock.calls.length > 0, 60_000);
  expect(state.added).toBeLessThan(BATCHES);
  await expectRest(batches);
  expect(warn).toHaveBeenCalledOnce();
});

it('stops its filler when it is left', async () => {
  const { state, batches } = start();
  await batches.next();
  await batches.return(undefined);
  expect(state.added).toBeLessThan(BATCHES);
});
