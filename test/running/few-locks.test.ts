import { syncOnce, t, twin, verify } from 'twinsync';
import { expect, test } from 'vitest';
import { createSource, createTarget, enableChangeTracking, sourceSupports } from '../support/databases.js';
import { findPostgres, majorOf } from '../support/postgres-programs.js';
import { startPostgres } from '../support/postgres.js';

const TABLES = 12;
/** A write locks each index of its table, so a few tables take as many locks as hundreds would. */
const INDEXES = 150;
/** The size of the lock table follows from all of these. */
const FEW_LOCKS = {
  max_locks_per_transaction: 10,
  max_connections: 20,
  max_wal_senders: 0,
  autovacuum: 'off',
};

test('a group with more tables than one transaction can lock is copied, follows and verifies', async () => {
  const programs = await findPostgres();
  const workers = majorOf(programs) >= 18 ? 'autovacuum_worker_slots' : 'autovacuum_max_workers';
  const postgres = await startPostgres({ programs, settings: { ...FEW_LOCKS, [workers]: 1 } });
  const [source, target] = await Promise.all([createSource(), createTarget({ server: postgres.url })]);
  await source.run(`CREATE TABLE dbo.link (id int PRIMARY KEY, n int NOT NULL);
    INSERT INTO dbo.link VALUES (1, 10), (2, 20)`);
  if (sourceSupports.changeTracking) await enableChangeTracking(source, ['dbo.link']);

  const tables = Array.from({ length: TABLES }, (_, at) => `link${at}`);
  const twins = [];
  for (const [at, table] of tables.entries()) {
    await target.query(`CREATE TABLE ${table} (id int PRIMARY KEY, n int, up int REFERENCES ${tables[at - 1] ?? table});
      ${`CREATE INDEX ON ${table} (n);`.repeat(INDEXES)}`);
    const fields = {
      id: t.int('id'),
      n: t.int('n'),
      ...(at > 0 && { up: t.ref(() => twins[at - 1], 'id') }),
    };
    twins.push(twin(`Link${at}`, { source: 'dbo.link', target: table, key: ['id'], fields }));
  }
  const options = {
    sourceUrl: source.url,
    targetUrl: target.url,
    redisUrl: process.env.TEST_REDIS_URL,
    env: {},
    mappings: twins,
  };
  async function expectEverywhere(rows) {
    expect(await syncOnce(options)).toMatchObject({ outcome: 'synced' });
    for (const table of tables)
      expect(await target.value(`SELECT array_agg(n ORDER BY id) FROM ${table}`), table).toEqual(rows);
  }

  const writeAll = tables.map((table) => `UPDATE ${table} SET n = n`).join(';');
  await expect(target.query(writeAll)).rejects.toThrow('out of shared memory');
  await expectEverywhere([10, 20]);
  await source.run('UPDATE dbo.link SET n = 21 WHERE id = 2; INSERT INTO dbo.link VALUES (3, 30)');
  await expectEverywhere([10, 21, 30]);
  await source.run('DELETE FROM dbo.link WHERE id = 1');
  await expectEverywhere([21, 30]);
  // Twins that are compared side by side would share the few locks.
  expect(await verify({ ...options, tuning: { concurrency: 1 } })).toMatchObject({ outcome: 'equal' });
});
