import pg from 'pg';
import { expect, test } from 'vitest';
import { readTargetCatalog } from '../../src/target/catalog.js';
import { reconcileHistory } from '../../src/target/history.js';
import { Transaction } from '../../src/target/transaction.js';
import { cleanUpLater } from '../support/cleanup.js';
import { createTarget } from '../support/databases.js';

test('only what a transaction leaves behind becomes a version', async () => {
  const target = await createTarget();
  await target.query(`CREATE TABLE item (id int, value int);
    CREATE TABLE versions (id int, value int, valid_from timestamptz, valid_to timestamptz, deleted boolean)`);
  const [table, history] = await readTargetCatalog(target);
  const layout = { table, columns: table.columns, key: table.columns.slice(0, 1), insertOnly: [] };
  const client = new pg.Client(target.url);
  await client.connect();
  cleanUpLater(() => client.end());
  const tx = new Transaction(client, 'target');
  /** Gives the row these values in turn on one day; null deletes it. */
  const on = async (day, ...values) => {
    for (const value of values) {
      await tx.execute(`DELETE FROM item; INSERT INTO item SELECT 1, ${value}::int WHERE ${value !== null}`);
      await reconcileHistory(tx, layout, history, [['1']], `2024-01-0${day}T00:00:00Z`);
    }
    return target.value(`SELECT string_agg(format('%s:%s-%s%s', value, extract(day FROM valid_from), extract(day FROM valid_to),
      CASE WHEN deleted THEN ' deleted' END), ', ' ORDER BY valid_from) FROM versions`);
  };

  expect(await on(1, 10, null)).toBe(null);
  expect(await on(2, 10, 20, 20)).toBe('20:2-');
  expect(await on(3, 30, null, 20)).toBe('20:2-');
  expect(await on(4, null, 40)).toBe('20:2-4, 40:4-');
  expect(await on(5, 50, null)).toBe('20:2-4, 40:4-5 deleted');
  expect(await on(6, 40)).toBe('20:2-4, 40:4-5 deleted, 40:6-');
});
