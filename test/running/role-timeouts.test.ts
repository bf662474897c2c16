import { describe, expect, test } from 'vitest';
import { startProxy } from '../support/proxy.js';
import { beginAsApplication, BLOCKED, NAMES, Part, setUpParts, startSync, untilSession } from './harness.js';

const LIMIT = '1s';
const OVER_THE_LIMIT = `clock_timestamp() - state_change > interval '${LIMIT}' * 1.5`;
const RENAME = `UPDATE dbo.part SET name = 'screw' WHERE code = 2`;

/** Synced parts, a change that is still to come over, and the limit on every new session of twinsync's role. */
async function setUpLimit(setting, skip) {
  const world = await setUpParts();
  skip((await world.admin.value('SELECT current_setting($1, true)', [setting])) === null);
  await world.sync([Part]);
  await world.source.run(RENAME);
  await world.admin.query(`ALTER ROLE ${world.target.name} SET ${setting} = '${LIMIT}'`);
  return world;
}

async function expectUntroubled({ lines }, run) {
  expect(await run.ended).toMatchObject({ outcome: 'synced' });
  expect(await lines(NAMES)).toEqual(['nut', 'screw', 'washer']);
  expect(run.trouble.filter(({ code }) => code?.startsWith('TARGET_'))).toEqual([]);
}

describe("a limit that is set for twinsync's role", () => {
  test.for(['statement_timeout', 'transaction_timeout'])(
    '%s does not cut off a slow write',
    async (setting, { skip }) => {
      const world = await setUpLimit(setting, skip);
      await world.admin.query(`
        CREATE FUNCTION dawdle() RETURNS trigger LANGUAGE plpgsql
          AS $$ BEGIN PERFORM pg_sleep_for(interval '${LIMIT}' * 1.5); RETURN NEW; END $$;
        CREATE TRIGGER dawdle AFTER UPDATE ON part FOR EACH ROW EXECUTE FUNCTION dawdle()`);

      await expectUntroubled(world, startSync(world, [Part]));
    },
  );

  test('lock_timeout does not cut off the wait for a row', async ({ skip }) => {
    const world = await setUpLimit('lock_timeout', skip);
    const application = await beginAsApplication(world, 'SELECT FROM part FOR UPDATE');
    const run = startSync(world, [Part]);
    await untilSession(world, `${BLOCKED} AND ${OVER_THE_LIMIT}`);
    await application.query('COMMIT');

    await expectUntroubled(world, run);
  });

  test('idle_in_transaction_session_timeout does not cut off the wait for a slow source', async ({
    skip,
  }) => {
    const world = await setUpLimit('idle_in_transaction_session_timeout', skip);
    const toSource = await startProxy(world.source.url);
    toSource.silenceReplyTo(/\[name\].*\[dbo\]\.\[part\]/s);
    const run = startSync(world, [Part], { sourceUrl: toSource.url, tuning: { lockLeaseMs: 60_000 } });
    await untilSession(world, `state = 'idle in transaction' AND ${OVER_THE_LIMIT}`);
    toSource.resume();

    await expectUntroubled(world, run);
  });
});
