import { createHmac } from 'node:crypto';
import { resync, surrogateId, t, twin, verify } from 'twinsync';
import { describe, expect, it } from 'vitest';
import { sourceSupports, waitForCapture } from '../support/databases.js';
import { numbers } from '../support/numbers.js';
import { eventually } from '../running/harness.js';
import { startDaemon } from '../monitor/harness.js';
import { BOTH_WAYS, FEEDS, setUp, written } from '../sync/harness.js';
import { item, ITEM, ITEMS } from '../vendor/harness.js';

const STAMPS = {
  ...Object.fromEntries(FEEDS.map((feed) => [feed, ''])),
  ...(sourceSupports.minActiveRowversion && { rowversion: ', rv rowversion' }),
  cursor: ', ts datetime2 NOT NULL DEFAULT SYSDATETIME()',
};

describe('where', () => {
  it.each(Object.keys(STAMPS))('lets rows cross it both ways: %s', async (feed) => {
    const { source, sync, rows, options } = await setUp({
      source: `CREATE TABLE dbo.item (id int PRIMARY KEY, v int NOT NULL, yr int${STAMPS[feed]});
        INSERT dbo.item (id, v, yr) VALUES (1, 1, 2019), (2, 1, 2020), (3, 1, 2021), (4, 1, NULL), (5, 1, 2022)`,
      feed,
    });
    const twins = [
      item({ where: 'yr >= 2020 OR v = 9 -- recent', feed: feed === 'cursor' ? { cursor: 'ts' } : feed }),
    ];
    await sync(twins);
    expect((await rows(ITEMS)).map(([id]) => id)).toEqual([2, 3, 5]);

    const stamp = feed === 'cursor' ? ', ts = SYSDATETIME()' : '';
    await source.run(`UPDATE dbo.item SET yr = 2023${stamp} WHERE id = 1
      UPDATE dbo.item SET yr = NULL${stamp} WHERE id = 2
      INSERT dbo.item (id, v, yr) VALUES (6, 1, 1999)`);
    if (feed === 'cdc') await waitForCapture(source);
    expect(written(await sync(twins))).toEqual({ Item: { inserted: 1, deleted: 1 } });
    expect((await rows(ITEMS)).map(([id]) => id)).toEqual([1, 3, 5]);
    expect(await verify(options(twins))).toMatchObject({ outcome: 'equal' });
  });

  it('follows the clock under a daemon, although no row changes', async () => {
    const { source, sync, rows, options } = await setUp({
      source: `CREATE TABLE dbo.item (id int PRIMARY KEY, v int NOT NULL, due datetime2 NOT NULL);
        INSERT dbo.item VALUES (1, 1, '20000101')`,
      tracked: ['dbo.item'],
    });
    const twins = [item({ where: 'due <= SYSDATETIME()' })];
    await sync(twins);
    await startDaemon(options(twins, { tuning: { deleteScanIntervalMs: 300 } }));
    await source.run('INSERT dbo.item VALUES (2, 1, DATEADD(second, 3, SYSDATETIME()))');
    await eventually(async () => (await rows(ITEMS)).length, 2);
  });

  it('is under the guard against mass deletes', async () => {
    const { source, sync, rows } = await setUp({
      source: `CREATE TABLE dbo.item (id int PRIMARY KEY, v int NOT NULL);
        INSERT dbo.item SELECT n, 1 FROM ${numbers(2000)}`,
    });
    const twins = [item({ where: 'v = 1' })];
    await sync(twins);
    await source.run('UPDATE dbo.item SET v = 2 WHERE id > 1');
    expect((await sync(twins)).outcome).not.toBe('synced');
    expect(await rows(ITEMS)).toHaveLength(2000);
    await sync(twins, { allowMassDelete: true });
    expect(await rows(ITEMS)).toEqual([[1, 1]]);
  });

  it('applies an edit to the rows that are there', async () => {
    const { sync, rows } = await setUp({ source: ITEM, tracked: ['dbo.item'] });
    await sync([item({ where: 'id = 1' })]);
    await sync([item({ where: 'id = 2' })]);
    expect(await rows(ITEMS)).toEqual([[2, 1]]);
  });

  it('is refused where it is not one condition on the source', async () => {
    const { sync } = await setUp({ source: ITEM });
    for (const where of ['nope = 1', 'v = 1) OR (1 = 1', 'v = 1; SELECT 1', 'WHERE v = 1'])
      await expect(sync([item({ where })]), where).rejects.toThrow('Its where cannot be used');
  });
});

describe("deletes: 'ignore'", () => {
  it.each(FEEDS)('keeps an archived row, and finds it again when it returns: %s', async (feed) => {
    const { source, sync, rows, options } = await setUp({ source: ITEM, feed });
    const twins = [item({ deletes: 'ignore' })];
    const change = async (sql) => {
      await source.run(sql);
      if (feed === 'cdc') await waitForCapture(source);
      return written(await sync(twins));
    };
    await sync(twins);
    expect(await change('DELETE dbo.item WHERE id = 1')).toEqual({});
    expect(await rows(ITEMS)).toHaveLength(2);
    expect(await verify(options(twins))).toMatchObject({ outcome: 'equal' });
    expect(await change('INSERT dbo.item VALUES (1, 5)')).toEqual({ Item: { updated: 1 } });
    expect(await rows(ITEMS)).toEqual([
      [1, 5],
      [2, 1],
    ]);
  });
});

describe("a parent with deletes: 'ignore'", () => {
  const Part = twin('Part', {
    source: 'dbo.part',
    key: ['code'],
    use: [surrogateId()],
    deletes: 'ignore',
    fields: { code: t.text('code'), name: t.text('name') },
  });
  const Bin = twin('Bin', {
    source: 'dbo.bin',
    key: ['no'],
    fields: {
      no: t.int('no'),
      partId: t.ref(() => Part, 'part', { by: 'sourceKey' }),
      stock: t.int('stock'),
    },
  });
  const PARTS = 'SELECT code, name FROM part ORDER BY id';
  async function setUpArchived(feed) {
    const world = await setUp({
      source: `CREATE TABLE dbo.part (id int PRIMARY KEY, code varchar(5) NOT NULL, name varchar(9) NOT NULL)
        CREATE TABLE dbo.bin (no int PRIMARY KEY, part int NOT NULL, stock int NOT NULL)
        INSERT dbo.part VALUES (1, 'A', 'nut'), (2, 'B', 'bolt'); INSERT dbo.bin VALUES (1, 1, 10)`,
      target: `CREATE TABLE part (id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY, code text NOT NULL UNIQUE,
        name text NOT NULL UNIQUE)`,
      feed,
    });
    await world.sync([Part, Bin]);
    await world.source.run('DELETE dbo.part WHERE id = 1');
    expect(written(await world.sync([Part, Bin]))).toEqual({});
    return world;
  }

  it.each(BOTH_WAYS)('is still found by its children once it is archived: %s', async (feed) => {
    const { source, sync, rows, options } = await setUpArchived(feed);
    await source.run('UPDATE dbo.bin SET stock = 11; INSERT dbo.bin VALUES (2, 1, 20)');
    expect(written(await sync([Part, Bin]))).toEqual({ Bin: { inserted: 1, updated: 1 } });
    await resync(options([Part, Bin], { twins: ['Part', 'Bin'] }));
    expect(await rows('SELECT code FROM bin JOIN part ON id = part_id')).toEqual([['A'], ['A']]);
    expect(await verify(options([Part, Bin]))).toMatchObject({ outcome: 'equal' });
  });

  it.each(BOTH_WAYS)('is not overwritten by another record with its source key or name: %s', async (feed) => {
    const { source, sync, rows } = await setUpArchived(feed);
    await source.run(`DELETE dbo.part WHERE id = 2
      INSERT dbo.part VALUES (1, 'C', 'pin'), (3, 'D', 'nut'), (4, 'E', 'bolt')`);
    expect(written(await sync([Part, Bin]))).toEqual({
      Part: { inserted: 1, parked: 2 },
      Bin: { updated: 1 },
    });
    expect((await rows(PARTS)).map(String)).toEqual(['A,nut', 'B,bolt', 'C,pin']);

    await source.run('DELETE dbo.part; UPDATE dbo.bin SET stock = 11');
    await sync([Part, Bin]);
    expect(await rows('SELECT code, stock FROM bin JOIN part ON id = part_id')).toEqual([['C', 11]]);
  });
});

describe('hiding personal data', () => {
  const Person = twin('Person', {
    source: 'dbo.person',
    key: ['email'],
    use: [surrogateId()],
    fields: {
      email: t.text('email').hash(),
      name: t.text('name').redact(),
      pay: t.int('pay').redact(7).nullable(),
    },
  });
  const Visit = twin('Visit', {
    source: 'dbo.visit',
    key: ['no'],
    fields: { no: t.int('no'), email: t.text('who').hash(), personId: t.ref(() => Person, 'who') },
  });
  const setUpPeople = () =>
    setUp({
      source: `CREATE TABLE dbo.person (id int PRIMARY KEY, email varchar(40) NOT NULL UNIQUE, name varchar(9) NOT NULL, pay int)
        CREATE TABLE dbo.visit (no int PRIMARY KEY, who varchar(40) NOT NULL)
        INSERT dbo.person VALUES (1, 'ann@example.com', 'Ann', NULL), (2, 'bo@example.com', 'Bo', 100)
        INSERT dbo.visit VALUES (1, 'ANN@example.com')`,
    });
  const withSecret = (secret) => ({ env: { TWINSYNC_HASH_SECRET: secret } });
  const hashOf = (secret, text) => createHmac('sha256', secret).update(text).digest('hex');
  const JOINED = `SELECT p.email, p.name, p.pay, v.email = p.email AS joins
    FROM visit v JOIN person p ON p.id = v.person_id`;

  it('writes hashes that join, and all of them again for another secret', async () => {
    const { sync, rows, options } = await setUpPeople();
    for (const secret of ['first-secret-of-16', 'second-secret-of-16']) {
      expect((await sync([Person, Visit], withSecret(secret))).outcome).toBe('synced');
      expect(await rows(JOINED)).toEqual([[hashOf(secret, 'ann@example.com'), '***', null, true]]);
      expect(await rows('SELECT pay FROM person ORDER BY pay')).toEqual([[7], [null]]);
      expect(await verify(options([Person, Visit], withSecret(secret)))).toMatchObject({
        outcome: 'equal',
      });
    }
  });

  it('needs a secret that cannot be guessed', async () => {
    const { sync } = await setUpPeople();
    for (const secret of [undefined, 'short'])
      await expect(sync([Person, Visit], withSecret(secret))).rejects.toMatchObject({
        remedy: expect.stringContaining('TWINSYNC_HASH_SECRET'),
      });
  });
});
