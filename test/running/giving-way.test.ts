import { surrogateId, t, twin } from 'twinsync';
import { describe, expect, test } from 'vitest';
import { sourceSupports } from '../support/databases.js';
import {
  beginAsApplication,
  Bin,
  BLOCKED,
  NAMES,
  Part,
  PART,
  setUpParts,
  startSync,
  untilSession,
} from './harness.js';

/** With this, no wait of twinsync's ends just because its time is up. */
const PATIENT = { tuning: { lockLeaseMs: 3_600_000 } };
/** Turns a wait that would never end into a failure. */
const AT_LAST = `SET lock_timeout = '45s'`;

// Only a window writes both tables in one transaction.
test.skipIf(!sourceSupports.changeTracking)(
  'twinsync gives way when it waits for the application, and the application for it',
  async () => {
    const world = await setUpParts();
    const { source, target, admin, lines } = world;
    await world.sync([Part, Bin]);
    // Postgres would otherwise end one of the two, and by luck the right one.
    await admin.query(
      `ALTER ROLE ${target.name} SET deadlock_timeout = '1h'; ALTER TABLE part ADD note text`,
    );
    await source.run(
      `UPDATE dbo.part SET name = 'screw' WHERE code = 2; UPDATE dbo.bin SET stock = 21 WHERE code = 2`,
    );

    const application = await beginAsApplication(world, `${AT_LAST}; SELECT FROM bin FOR UPDATE`);
    const run = startSync(world, [Part, Bin], PATIENT);
    await untilSession(world, BLOCKED);
    expect(await lines('SELECT code FROM part ORDER BY code FOR NO KEY UPDATE SKIP LOCKED')).toEqual([
      '1',
      '3',
    ]);
    await application.query(`UPDATE part SET note = 'kept' WHERE code = 2; COMMIT`);

    expect(await run.ended).toMatchObject({ outcome: 'synced' });
    const changed = 'SELECT name, note, stock FROM bin JOIN part ON part.id = part_id WHERE bin.code = 2';
    expect(await lines(changed)).toEqual(['screw kept 21']);
  },
);

describe('while a long transaction holds a table, the application can read and write it', () => {
  async function syncBehindLongTransaction(world, twins) {
    const report = await beginAsApplication(world, 'SELECT FROM part');
    const application = await world.target.connect();
    await application.query(AT_LAST);
    const run = startSync(world, twins, PATIENT);

    await untilSession(world, `${BLOCKED} AND query LIKE '%ALTER TABLE%'`);
    expect(await application.value('SELECT count(*)::int FROM part')).toBe(3);
    await untilSession(world, `${BLOCKED} AND query LIKE '%ALTER TABLE%'`);
    await application.query(`INSERT INTO part (code, name) VALUES (99, 'own')`);

    expect(run.hasEnded).toBe(false);
    await report.query('COMMIT');
    expect(await run.ended).toMatchObject({ outcome: 'synced' });
  }

  test('although a column is to be widened', async () => {
    const world = await setUpParts();
    await world.sync([Part]);
    await world.source.run('ALTER TABLE dbo.part ALTER COLUMN name varchar(40) NOT NULL');
    await world.source.run(`UPDATE dbo.part SET name = 'countersunk bolt' WHERE code = 2`);

    await syncBehindLongTransaction(world, [Part]);
    expect(await world.lines(NAMES)).toEqual(['nut', 'countersunk bolt', 'washer', 'own']);
  });

  test('although a column is to be added', async () => {
    const world = await setUpParts();
    await world.sync([Part]);
    const fields = { ...PART.fields, label: t.text('name') };

    await syncBehindLongTransaction(world, [twin('Part', { ...PART, use: [surrogateId()], fields })]);
    expect(await world.lines('SELECT label FROM part ORDER BY code')).toEqual(['nut', 'bolt', 'washer', '']);
  });
});
