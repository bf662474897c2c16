import { t, twin } from 'twinsync';
import { expect, it } from 'vitest';
import { scene, written } from '../cases/scene.js';
import { BOTH_WAYS } from '../sync/harness.js';

it('follows the row whose unique source key is NULL like any other', async () => {
  const twins = [
    twin('Tax', {
      source: 'dbo.tax',
      key: ['name'],
      fields: { name: t.text('name'), rate: t.int('rate') },
    }),
  ];
  const { source, sync, table, expectVerified } = await scene({
    source: `CREATE TABLE tax (code varchar(9) NULL UNIQUE, name varchar(9) NOT NULL, rate int NOT NULL);
      INSERT tax VALUES (NULL, 'none', 0), ('', 'blank', 1), ('S', 'standard', 20)`,
  });
  const oneByOne = { tuning: { batchRows: 1, rangeRows: 1 } };
  expect(written(await sync(twins, oneByOne))).toEqual({ Tax: { inserted: 3 } });

  await source.run('UPDATE tax SET rate = 5 WHERE code IS NULL');
  expect(written(await sync(twins, oneByOne))).toEqual({ Tax: { updated: 1 } });
  await expectVerified(twins);

  await source.run('DELETE tax WHERE code IS NULL');
  expect(written(await sync(twins))).toEqual({ Tax: { deleted: 1 } });
  expect(await table('tax')).toEqual(['blank|1', 'standard|20']);
});

it('a column writer stays with its row when either key is respelled', async () => {
  const code = t.text('code');
  const twins = [
    twin('Part', { source: 'dbo.part', key: ['code'], fields: { code } }),
    twin('Stock', {
      source: 'dbo.stock',
      target: 'part',
      owns: 'columns',
      key: ['code'],
      fields: { code, onHand: t.int('qty').nullable() },
    }),
  ];
  const { source, sync, table, expectVerified } = await scene({
    source: `CREATE TABLE part (code varchar(9) COLLATE Latin1_General_CI_AS PRIMARY KEY);
      CREATE TABLE stock (code varchar(9) COLLATE Latin1_General_CI_AS PRIMARY KEY, qty int);
      INSERT part VALUES ('bolt'), ('nut'); INSERT stock VALUES ('bolt', 1), ('nut', 2)`,
    feed: BOTH_WAYS.at(-1),
  });
  const parts = () => table('part', 'on_hand, code');
  await sync(twins);

  await source.run(`UPDATE stock SET code = 'BOLT', qty = 0 WHERE code = 'bolt';
    UPDATE part SET code = 'Nut' WHERE code = 'nut'`);
  expect((await sync(twins)).outcome).toBe('synced');
  expect(await parts()).toEqual(['0|bolt', '2|Nut']);
  await expectVerified(twins);

  await source.run(`UPDATE stock SET qty = 7 WHERE code = 'nut'; DELETE stock WHERE code = 'bolt'`);
  expect((await sync(twins)).outcome).toBe('synced');
  expect(await parts()).toEqual(['7|Nut', '∅|bolt']);
});
