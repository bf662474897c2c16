import { resync, t, verify } from 'twinsync';
import { beforeAll, describe, expect, it, vi } from 'vitest';
import { Digests } from '../../src/sync/scan/blocks.js';
import { scene, simple, written } from '../cases/scene.js';
import { sourceEngine } from '../support/databases.js';
import { numbers } from '../support/numbers.js';

const ROWS = 300;
const tuning = { batchRows: 100, rangeRows: 200 };

async function scanned(twins, scripts) {
  const at = await scene({
    source: `CREATE TABLE item (id int PRIMARY KEY, n int, team varchar(9)); INSERT item SELECT n, n, 'a' FROM ${numbers(ROWS)} ORDER BY n;
      CREATE TABLE team (id int PRIMARY KEY, code varchar(9)); INSERT team VALUES (1, 'a'), (2, 'b')`,
    target: scripts,
  });
  /** A run's writes, and how many rows it compared. */
  const scan = async (mappings = twins, command = undefined) => {
    const found = vi.spyOn(Digests.prototype, 'findChanged');
    const result = await at.sync(mappings, { tuning, ...(command && { twins: ['item'] }) }, command);
    const blocks = (await Promise.all(found.mock.results.map(({ value }) => value))).flat();
    found.mockRestore();
    return {
      ...written(result).item,
      compared: blocks.reduce((rows, { first, end }) => rows + end - first, 0),
    };
  };
  const settle = async () => {
    await scan();
    expect(await scan()).toEqual({ compared: 0 });
  };
  await scan();
  return { ...at, scan, settle };
}

// Babelfish gives an updated row out of the key's order, and such a batch is always compared.
describe.skipIf(sourceEngine === 'babelfish')('a scan that skips blocks', () => {
  const twins = [simple('item', { n: t.int('n') })];
  let at;
  beforeAll(async () => {
    at = await scanned(twins, 'CREATE TABLE item (id int PRIMARY KEY, n int CHECK (n >= 0), note text)');
    await at.settle();
  });

  it.each([
    ['an update in the source', 'source', 'UPDATE item SET n = 0 WHERE id = 70', { updated: 1 }],
    ['a delete in the source', 'source', 'DELETE item WHERE id = 71', { deleted: 1 }],
    ['that row coming back as it was', 'source', `INSERT item VALUES (71, 71, 'a')`, { inserted: 1 }],
    ['an update in the target', 'target', 'UPDATE item SET n = 1 WHERE id = 130', { updated: 1 }],
    ['values swapped in the target', 'target', 'UPDATE item SET n = 3 - n WHERE id < 3', { updated: 2 }],
    ['a delete in the target', 'target', 'DELETE FROM item WHERE id = 131', { inserted: 1 }],
    ["an edit of the application's own column", 'target', `UPDATE item SET note = 'x' WHERE id = 9`, {}],
  ])('compares only the block with %s', async (_, side, sql, writes) => {
    await (side === 'source' ? at.source.run(sql) : at.target.query(sql));
    const { compared, ...rest } = await at.scan();
    expect(rest).toEqual(writes);
    expect(compared).toBeGreaterThan(0);
    // A range that is cut elsewhere than before splits another block.
    expect(compared).toBeLessThan(ROWS);
    await at.expectVerified(twins);
    await at.settle();
  });

  it('brings back a row however often it is deleted', async () => {
    for (let times = 0; times < 3; times++) {
      await at.target.query('DELETE FROM item WHERE id = 20');
      expect(await at.scan()).toMatchObject({ inserted: 1 });
    }
  });

  it('misses no block that is gone from the source as a whole', async () => {
    await at.settle();
    await at.source.run('DELETE item WHERE id >= 256');
    expect(await at.scan()).toMatchObject({ deleted: 45 });
  });

  it('goes on trying a parked row', async () => {
    await at.source.run('UPDATE item SET n = -1 WHERE id = 5');
    for (let times = 0; times < 2; times++) expect(await at.scan()).toMatchObject({ parked: 1 });
    await at.target.query('ALTER TABLE item DROP CONSTRAINT item_n_check');
    expect(await at.scan()).toMatchObject({ updated: 1 });
    await at.settle();
  });

  it('writes nothing of its own for blocks that are as they were', async () => {
    const versions = () =>
      at.lines(
        'SELECT xmin::text FROM twinsync.digests UNION ALL SELECT xmin::text FROM twinsync.key_map ORDER BY 1',
      );
    const before = await versions();
    await at.scan();
    expect(await versions()).toEqual(before);
  });

  it('is not what resync, verify or an edited mapping do', async () => {
    expect(await at.scan(twins, resync)).toEqual({ compared: 255 });
    const looks = vi.spyOn(Digests, 'open');
    expect((await verify(at.options(twins))).twins).toMatchObject([{ read: 255 }]);
    expect(looks).not.toHaveBeenCalled();
    expect(await at.scan([simple('item', { n: t.int('n').map((n) => n + 1) })])).toEqual({
      updated: 255,
      compared: 255,
    });
  });
});

it('a first copy leaves digests for the very next scan', async () => {
  const at = await scanned([simple('item', { n: t.int('n') })], '');
  // Each of the two ranges saw only its own rows of the block that they share.
  expect((await at.scan()).compared).toBeLessThanOrEqual(64);
});

it('a child is compared again when its parent has moved', async () => {
  const teamId = t.ref({ table: 'team', by: 'code' }, 'team');
  const at = await scanned(
    [simple('item', { teamId })],
    `CREATE TABLE team (id int PRIMARY KEY, code text); INSERT INTO team VALUES (1, 'a'), (2, 'b');
     CREATE TABLE item (id int PRIMARY KEY, team_id int)`,
  );
  await at.settle();
  await at.target.query(`UPDATE team SET code = translate(code, 'ab', 'ba')`);
  expect(await at.scan()).toEqual({ updated: ROWS, compared: ROWS });
});
