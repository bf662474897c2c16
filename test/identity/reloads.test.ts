import { describe, expect, it } from 'vitest';
import { has, scene, written } from '../cases/scene.js';
import { FEEDS } from '../sync/harness.js';
import { annotatedCustomers, CUST, customer, insertCustomers } from './customers.js';

describe("a source table that is reloaded under other ids leaves the application's data with its records", () => {
  it.each(FEEDS)('with %s', async (feed) => {
    const { source, sync, twins, owners } = await annotatedCustomers({ feed, codes: 'abcd' });
    // The newcomer n has the id that d gives up.
    await source.run(`DELETE cust; ${insertCustomers('cabn')}`);
    const result = await sync(twins, { tuning: { batchRows: 2 } });
    expect(await owners()).toEqual(['a|a|a', 'b|b|b', 'c|c|c', 'n|∅|∅']);
    expect(written(result)).toEqual({ Customer: { inserted: 1, deleted: 1 } });
  });

  it('when a scan meets the old code only in a later range', async () => {
    const { source, sync, twins, owners } = await annotatedCustomers({ feed: 'scan' });
    await source.run(`DELETE cust; ${insertCustomers('nbca')}`);
    await sync(twins, { tuning: { batchRows: 1, rangeRows: 1 } });
    expect(await owners()).toEqual(['a|a|a', 'b|b|b', 'c|c|c', 'n|∅|∅']);
  });

  it('when a scan finds other records under all the ids', async () => {
    const { source, sync, twins, owners } = await annotatedCustomers({ feed: 'scan' });
    await source.run(`DELETE cust; ${insertCustomers('xyz')}`);
    await sync(twins);
    expect(await owners()).toEqual(['x|∅|∅', 'y|∅|∅', 'z|∅|∅']);
  });
});

describe('after a break, an id that has another code is another record', () => {
  // A single changed code, which an unbroken history would take for a renaming.
  const AFTER = ['a|a|a', 'b|b|b', 'n|∅|∅'];

  it.each(FEEDS.filter((feed) => feed !== 'scan'))('when %s reports a delete and an insert', async (feed) => {
    const { source, sync, twins, owners } = await annotatedCustomers({ feed });
    await source.run(`DELETE cust WHERE id = 3; INSERT cust VALUES (3, 'n', 'Mr n')`);
    await sync(twins);
    expect(await owners()).toEqual(AFTER);
  });

  it.skipIf(!has('changeTracking'))('when the table was truncated', async () => {
    const { source, sync, twins, owners } = await annotatedCustomers({ feed: 'changeTracking' });
    await source.run(`TRUNCATE TABLE cust; ${insertCustomers('abn')}`);
    await sync(twins);
    expect(await owners()).toEqual(AFTER);
  });

  it('when a scanned table was dropped and made again', async () => {
    const { source, sync, twins, owners } = await annotatedCustomers({ feed: 'scan' });
    await source.run(`DROP TABLE cust\nGO\n${CUST}; ${insertCustomers('abn')}`);
    await sync(twins);
    expect(await owners()).toEqual(AFTER);
  });

  it.skipIf(!has('backup')).each(FEEDS.filter((feed) => feed !== 'cdc'))(
    'when the database was restored, with %s',
    async (feed) => {
      const { source, target, sync, twins, owners } = await annotatedCustomers({ feed, codes: 'ab' });
      const [database, file] = [`[${source.name}]`, `DISK = '${source.name}.bak'`];
      await source.run(`BACKUP DATABASE ${database} TO ${file} WITH INIT`);
      await source.run(`INSERT cust VALUES (3, 'c', 'Mr c')`);
      await sync(twins);
      await target.query('UPDATE customer SET note = code');
      await source.run(`
        USE master; ALTER DATABASE ${database} SET SINGLE_USER WITH ROLLBACK IMMEDIATE;
        RESTORE DATABASE ${database} FROM ${file} WITH REPLACE; ALTER DATABASE ${database} SET MULTI_USER
        GO
        USE ${database}; INSERT cust VALUES (3, 'n', 'Mr n')`);
      await sync(twins);
      expect(await owners()).toEqual(AFTER);
    },
  );

  it('when a new source is accepted', async () => {
    const { sync, twins, owners } = await annotatedCustomers();
    const other = await scene({ source: `${CUST}; ${insertCustomers('abn')}` });
    await sync(twins, { sourceUrl: other.source.url, acceptNewSource: true });
    expect(await owners()).toEqual(AFTER);
  });

  it('when the twin reads another table', async () => {
    const { source, sync, owners } = await annotatedCustomers();
    await source.run(`${CUST}; ${insertCustomers('abn')}`.replaceAll('cust', 'cust2'));
    await sync([customer({ source: 'dbo.cust2' })]);
    expect(await owners()).toEqual(AFTER);
  });
});
