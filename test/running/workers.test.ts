import { surrogateId, t, twin, worker } from 'twinsync';
import { describe, expect, test } from 'vitest';
import { runInBackground } from '../monitor/harness.js';
import { cleanUpLater } from '../support/cleanup.js';
import { createLogin, PASSWORD, sourceSupports } from '../support/databases.js';
import { startProxy } from '../support/proxy.js';
import { changeUrl, uniqueName } from '../support/urls.js';
import { waitFor } from '../support/wait.js';
import { eventually, NAMES, Part, PART, setUpParts, startScheduler } from './harness.js';

const RENAME = `UPDATE dbo.part SET name = 'screw' WHERE code = 2`;

const untilLogged = ({ logs }, word) =>
  waitFor(() => logs.some(({ code, message }) => code === word || message === word), word);

/** The scheduler takes no job itself, so whichever worker a test starts first is the one to be offered them. */
async function setUpQueue() {
  const world = await setUpParts();
  await world.sync([Part]);
  return { ...world, scheduler: await startScheduler(world.options([Part])) };
}

async function expectAnotherWorkerToGoOn({ options, lines, phases }) {
  expect(['stopped', 'held']).not.toContain((await phases()).Part);
  expect(await lines(NAMES)).toEqual(['nut', 'bolt', 'washer']);
  runInBackground(worker, options([Part]));
  await eventually(() => lines(NAMES), ['nut', 'screw', 'washer']);
  await eventually(phases, { Part: 'following' });
}

/** For each side, a login of the worker's own, and a way to change its password. */
const LOGINS = {
  async source({ source }) {
    const tracking = sourceSupports.changeTracking ? ['VIEW CHANGE TRACKING ON dbo.part'] : [];
    const { name } = await createLogin(source, ['SELECT ON dbo.part', ...tracking]);
    return { name, changePassword: () => source.run(`ALTER LOGIN ${name} WITH PASSWORD = 'The-second-2'`) };
  },
  async target({ target, admin }) {
    const name = uniqueName('role');
    await admin.query(`CREATE ROLE ${name} LOGIN PASSWORD '${PASSWORD}' IN ROLE ${target.name}`);
    cleanUpLater(() => admin.query(`DROP ROLE ${name}`));
    return { name, changePassword: () => admin.query(`ALTER ROLE ${name} PASSWORD 'The-second-2'`) };
  },
};

describe.each([
  ['source', 'SOURCE_LOGIN_FAILED'],
  ['target', 'TARGET_LOGIN_FAILED'],
])('a worker stops only itself', (side, code) => {
  test(`when it starts with a wrong password for the ${side}`, async () => {
    const world = await setUpQueue();
    await world.source.run(RENAME);
    await world.scheduler.untilQueued();

    const url = changeUrl(world[side].url, { password: 'not-the-password' });
    await expect(worker(world.options([Part], { [`${side}Url`]: url }))).rejects.toMatchObject({ code });
    await expectAnotherWorkerToGoOn(world);
  });

  test(`when its password for the ${side} is changed while it runs`, async () => {
    const world = await setUpQueue();
    const login = await LOGINS[side](world);
    const proxy = await startProxy(changeUrl(world[side].url, { username: login.name, password: PASSWORD }));
    const lockedOut = runInBackground(worker, world.options([Part], { [`${side}Url`]: proxy.url }));
    await untilLogged(lockedOut, 'started');

    await login.changePassword();
    proxy.cut();
    await world.source.run(RENAME);
    await untilLogged(lockedOut, code);
    await expectAnotherWorkerToGoOn(world);
  });
});

test.each([
  { fields: { ...PART.fields, name: t.text('name').map((name) => name.toUpperCase()) } },
  { deletes: 'ignore' },
  { onChange: () => undefined },
])('a worker with other mappings takes no job, and says why: %#', async (difference) => {
  const world = await setUpQueue();
  await world.source.run(RENAME);
  await world.scheduler.untilQueued();

  const other = runInBackground(
    worker,
    world.options([twin('Part', { ...PART, use: [surrogateId()], ...difference })]),
  );
  await untilLogged(other, 'MAPPINGS_DIFFER');
  expect(await world.scheduler.depth()).toEqual({ waiting: 1, active: 0, delayed: 0 });
  await expectAnotherWorkerToGoOn(world);
});
