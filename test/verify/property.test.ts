import { dryRun, verify } from 'twinsync';
import { expect, it } from 'vitest';
import { dice } from '../histories/dice.js';
import { World } from '../histories/world.js';
import { withCleanup } from '../support/cleanup.js';
import { setUp, written } from '../sync/harness.js';
import { lines } from './harness.js';

const RUNS = Number(process.env.PROPERTY_RUNS ?? 1);
const SEED = Number(process.env.PROPERTY_SEED ?? 20240229);

async function play(seed) {
  const world = new World(dice(`${seed}`), 'scan');
  const { source, target, sync, options } = await setUp({ source: world.schema });
  const given = options(world.twins, { tuning: { batchRows: 5, rangeRows: 8 } });
  await source.run(world.writes());
  expect(written(await dryRun(given))).toEqual(written(await sync(world.twins)));
  await source.run(world.writes());
  await sync(world.twins);
  expect(lines(await verify(given))).toEqual([]);
  expect(written(await dryRun(given))).toEqual({});

  const expected = {};
  for (const { name, soft } of world.tables) {
    const spoil = `UPDATE ${name} SET n = n + 1 WHERE n % 2 = 0 ${soft ? 'AND deleted_at IS NULL' : ''} RETURNING 1`;
    expected[name] = [0, 0, (await target.query(spoil)).length];
  }
  const { twins } = await verify(given);
  const found = twins.map(({ twin, missing, extra, different }) => [twin, [missing, extra, different]]);
  expect(Object.fromEntries(found)).toEqual(expected);
}

it(
  'finds just the damage in random schemas after random histories',
  { timeout: RUNS * 120_000 },
  async () => {
    for (let run = 0; run < RUNS; run++) await withCleanup(() => play(SEED + run));
  },
);
