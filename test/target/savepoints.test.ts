import { expect, it } from 'vitest';
import { silentLogger } from '../../src/common/log.js';
import { openTarget } from '../../src/target/index.js';
import { cleanUpLater } from '../support/cleanup.js';
import { createTarget } from '../support/databases.js';
import { startProxy } from '../support/proxy.js';

async function open() {
  const database = await createTarget();
  await database.query('CREATE TABLE n (n int CHECK (n > 0))');
  const proxy = await startProxy(database.url);
  const tuning = { concurrency: 1, lockLeaseMs: 600_000, silenceTimeoutMs: 600_000 };
  const target = openTarget(
    { label: 'under test', config: () => ({ connectionString: proxy.url }) },
    tuning,
    silentLogger,
  );
  cleanUpLater(() => target.close());
  return { target, proxy, stored: () => database.value('SELECT array_agg(n ORDER BY n) FROM n') };
}

it('savepoints cost no round trip, and undo just their own work', async () => {
  const { target, proxy, stored } = await open();
  await target.transaction(async (tx) => {
    const insert = (n) => tx.execute('INSERT INTO n VALUES ($1)', [n]);
    expect(await tx.attempt(() => insert(1))).toBe(1);
    await tx.rehearse(() => insert(2));
    await tx.attempt(() => Promise.resolve());
    await tx.attempt(() => tx.execute('INSERT INTO n VALUES (3)'));
    await expect(tx.attempt(() => insert(4).then(() => insert(0)))).rejects.toThrow('check constraint');
    await tx.attempt(() => tx.rehearse(() => insert(5)).then(() => tx.copy('n', '6\n')));
  });
  expect(await stored()).toEqual([1, 3, 6]);
  // Seven statements, of which COPY takes two; the rollback after the failure; the beginning and the commit.
  expect(proxy.roundTripsBetween('READ WRITE', 'SELECT; COMMIT')).toBe(11);
});

it('a savepoint that could not be made never rolls back to an earlier one', async () => {
  const { target, stored } = await open();
  const work = async (tx) => {
    await tx.attempt(() => tx.execute('INSERT INTO n VALUES (1)'));
    // A text that cannot be parsed runs none of its statements.
    await tx.attempt(() => tx.execute('NONSENSE')).catch(() => undefined);
    await tx.execute('INSERT INTO n VALUES (2)');
  };
  await expect(target.transaction(work)).rejects.toMatchObject({ code: 'TARGET_FAILED' });
  expect(await stored()).toBeNull();
});
