import { listParked, retryParked, status, t, twin } from 'twinsync';
import { expect, test } from 'vitest';
import { createTarget } from '../support/databases.js';
import { changeUrl } from '../support/urls.js';
import { setUp, written } from '../sync/harness.js';
import { Item, setUpItems } from './harness.js';

const readOnly = async (target) => {
  await target.query(`ALTER ROLE ${target.name} SET default_transaction_read_only = on`);
  return { targetUrl: target.url, env: {} };
};

test('reports work, without a source or mappings, on a target where twinsync never ran', async () => {
  const only = await readOnly(await createTarget());
  expect(await status(only)).toEqual({ twins: [], failures: [] });
  expect(await listParked(only)).toEqual({ total: 0, causes: [], rows: [], failures: [] });
  expect(await retryParked(only)).toMatchObject({ outcome: 'synced', twins: [] });
});

test('parked rows are listed with their reasons, and retried from the source', async () => {
  const { source, target, options, sync, rows } = await setUpItems(2);
  const Other = twin('Other', { source: 'dbo.item', key: ['id'], fields: { id: t.int('id') } });
  await sync([Item, Other]);
  const only = { targetUrl: target.url, env: {} };

  const { total, rows: listed } = await listParked({ ...only, limit: 1 });
  expect(total).toBe(2);
  expect(listed).toEqual([
    {
      tenant: '',
      twin: 'Item',
      sourceKey: ['1'],
      code: 'VALUE_INVALID',
      message: expect.stringContaining('Item.state'),
      remedy: expect.stringContaining('source'),
      attempts: expect.any(Number),
      parkedAt: expect.stringMatching(/^\d{4}-.*Z$/),
      retryAt: expect.toSatisfy((retryAt) => retryAt > listed[0].parkedAt),
    },
  ]);
  expect((await listParked({ ...only, twins: ['Other'] })).total).toBe(0);
  await expect(listParked({ ...only, twins: ['Itme'] })).rejects.toMatchObject({
    code: 'USAGE',
    remedy: expect.stringContaining('Item'),
  });
  await expect(listParked({ ...only, limit: -1 })).rejects.toMatchObject({ code: 'USAGE' });

  await source.run(`UPDATE dbo.item SET state = 'H' WHERE id = 1`);
  const result = await retryParked(options([Item, Other]));
  expect(result.twins.map((one) => one.twin)).toEqual(['Item']);
  expect([result.outcome, written(result)]).toEqual(['parked', { Item: { inserted: 1, parked: 1 } }]);
  expect(await rows('SELECT state FROM item WHERE id = 1')).toEqual([['on_hold']]);

  const [left, ...more] = (await listParked(await readOnly(target))).rows;
  expect([left.sourceKey, more]).toEqual([['2'], []]);
  expect(left.attempts).toBeGreaterThan(1);
  expect((await status(only)).twins).toMatchObject([
    { twin: 'Item', source: 'dbo.item', tables: ['public.item'], phase: 'idle', inserted: 2, parked: 1 },
    { twin: 'Other', inserted: 3, parked: 0, problem: null, scan: null },
  ]);
});

test('status names a stopped twin, its child that does not stop, and a tenant that cannot be read', async () => {
  const { source, target, sync } = await setUp({
    source: `CREATE TABLE dbo.parent (id int PRIMARY KEY, name varchar(9))
      CREATE TABLE dbo.child (id int PRIMARY KEY, parent int NOT NULL)`,
  });
  const Parent = twin('Parent', {
    source: 'dbo.parent',
    key: ['id'],
    fields: { id: t.int('id'), name: t.text('name').nullable() },
  });
  const Child = twin('Child', {
    source: 'dbo.child',
    key: ['id'],
    fields: { id: t.int('id'), parentId: t.ref(() => Parent, 'parent') },
  });
  const config = { tenants: { good: {} } };
  await sync([Parent, Child], { config });
  await source.run('ALTER TABLE dbo.parent DROP COLUMN name');
  await sync([Parent, Child], { config });

  const bad = { target: changeUrl(target.url, { pathname: '/no_such_database' }) };
  expect(
    await status({ targetUrl: target.url, env: {}, config: { tenants: { good: {}, bad } } }),
  ).toMatchObject({
    twins: [
      { tenant: 'good', twin: 'Child', phase: 'idle', problem: null },
      {
        tenant: 'good',
        twin: 'Parent',
        phase: 'stopped',
        problem: { message: expect.stringContaining('name') },
      },
    ],
    failures: [{ tenant: 'bad', code: 'TARGET_LOGIN_FAILED' }],
  });
  await expect(status({ targetUrl: bad.target, env: {} })).rejects.toMatchObject({
    code: 'TARGET_LOGIN_FAILED',
  });
});
