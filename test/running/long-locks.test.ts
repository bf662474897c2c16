import { expect, test } from 'vitest';
import { waitFor } from '../support/wait.js';
import { beginAsApplication, NAMES, Part, setUpParts, startSync } from './harness.js';

/** `sync once` gives up on any other failure after this many tries. */
const TRIES = 10;

test('sync once waits for a lock that outlasts its retries', async () => {
  const world = await setUpParts();
  await world.sync([Part]);
  await world.source.run(`UPDATE dbo.part SET name = 'screw' WHERE code = 2`);
  const application = await beginAsApplication(world, 'SELECT FROM part WHERE code = 2 FOR UPDATE');

  // Each try waits twice the lease.
  const run = startSync(world, [Part], { tuning: { lockLeaseMs: 300 } });
  const tries = () => run.trouble.filter(({ code }) => code === 'TARGET_BUSY').length;
  await waitFor(() => run.hasEnded || tries() > TRIES, 'the retries to be used up');
  expect(run.hasEnded).toBe(false);
  await application.query('COMMIT');

  expect(await run.ended).toMatchObject({ outcome: 'synced', twins: [{ updated: 1, parked: 0 }] });
  expect(await world.lines(NAMES)).toEqual(['nut', 'screw', 'washer']);
});
