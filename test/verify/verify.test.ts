import { t, twin, verify } from 'twinsync';
import { describe, expect, it } from 'vitest';
import { setUp, written } from '../sync/harness.js';
import { numbers } from '../support/numbers.js';
import { BOOKS, BOOKS_SQL, Customer, everything, lines } from './harness.js';

async function synced(sql = BOOKS_SQL, mappings = BOOKS) {
  const world = await setUp(sql);
  await world.sync(mappings);
  return { ...world, run: (more) => verify(world.options(mappings, more)) };
}

describe('verify', () => {
  it('tells its progress, and that it is over', async () => {
    const { run } = await synced();
    const told = [];
    await run({ twins: ['Invoice'], tuning: { batchRows: 2 }, onProgress: (scans) => told.push(scans) });
    expect(told[0]).toMatchObject([{ twin: 'Invoice', rowsRead: 2 }]);
    expect(told.at(-1)).toEqual([]);
  });

  it('names each kind of planted damage, writes nothing, and mends just that', async () => {
    const { target, rows, run } = await synced();
    expect(await run()).toMatchObject({ outcome: 'equal', twins: [{ read: 3 }, { read: 5 }] });
    await target.query(`
      UPDATE invoice SET total = total + 0.00000001 WHERE number = 2;
      UPDATE crm.customer SET city = '' WHERE code = 'A1';
      UPDATE crm.customer SET city = NULL, note = 'mine' WHERE code = 'B2';
      UPDATE crm.customer SET name = city, city = name WHERE code = 'C3';
      UPDATE invoice SET customer_id = (SELECT id FROM crm.customer WHERE code = 'OWN') WHERE number = 1;
      DELETE FROM invoice WHERE number = 3;
      INSERT INTO invoice SELECT 99, min(id), 1 FROM crm.customer`);
    const damage = [
      'Customer different crm.customer A1 city',
      'Customer different crm.customer B2 city',
      'Customer different crm.customer C3 name,city',
      'Invoice different public.invoice 1 customer_id',
      'Invoice different public.invoice 2 total',
      'Invoice extra public.invoice 99',
      'Invoice missing public.invoice 3',
    ];

    const before = await everything(target);
    const found = await run();
    expect(lines(found)).toEqual(damage);
    expect(found).toMatchObject({
      outcome: 'different',
      twins: [{ different: 3 }, { missing: 1, extra: 1, different: 2 }],
    });
    expect(JSON.stringify(found)).not.toMatch(/Oslo|12345678901/);
    expect(await everything(target)).toEqual(before);

    const untouched = () => rows('SELECT xmin::text FROM invoice WHERE number = 4');
    const version = await untouched();
    const repaired = await run({ repair: true });
    expect([repaired.outcome, lines(repaired)]).toEqual(['equal', []]);
    expect(lines(repaired, ({ mended }) => mended)).toEqual(damage);
    expect(repaired.twins[1].mended).toMatchObject({ missing: 1, extra: 1, different: 2 });
    expect(await untouched()).toEqual(version);
    expect(await rows('SELECT code, name, city, note FROM crm.customer ORDER BY 1')).toEqual([
      ['A1', 'Ann', null, null],
      ['B2', 'Bo', '', 'mine'],
      ['C3', 'Cy', 'Oslo', null],
      ['OWN', 'Ours', null, null],
    ]);
  });

  it('reports what no sync has brought yet, and takes no lock of a twin', async () => {
    const { source, target, run } = await synced();
    await source.run(`
      INSERT dbo.INV VALUES (6, 'A1', 6); DELETE dbo.INV WHERE NO = 1; UPDATE dbo.INV SET TOT = -3 WHERE NO = 3;
      UPDATE dbo.CUST SET NAME = N'ann' WHERE NO = 'A1'`);
    const worker = await target.connect();
    await worker.query('BEGIN; SELECT FROM twinsync.twin FOR UPDATE');
    const tuning = { rangeRows: 2, batchRows: 2, sourceConnections: 1 };
    expect(lines(await run({ twins: ['Invoice'], tuning }))).toEqual([
      'Invoice extra public.invoice 1',
      'Invoice extra public.invoice 3',
      'Invoice missing public.invoice 6',
    ]);
    expect(lines(await run({ twins: ['Customer'] }))).toEqual(['Customer different crm.customer A1 name']);
  });

  it('notices lost and wrong entries of the key map, and mends them without harm to any row', async () => {
    const { target, rows, run } = await synced();
    await target.query(`
      WITH runs AS (DELETE FROM twinsync.key_map WHERE output < 0 RETURNING *)
        INSERT INTO twinsync.key_map (output, source_key) SELECT -output, generate_series(target_key::int, source_key::int) FROM runs;
      DELETE FROM twinsync.key_map WHERE source_key IN ('a1', '1');
      UPDATE twinsync.key_map SET target_key = 'OWN', claim = 'own' WHERE source_key = 'b2';
      UPDATE twinsync.key_map SET target_key = '4' WHERE source_key = '3';
      INSERT INTO twinsync.key_map (output, source_key) SELECT output, '77' FROM twinsync.key_map WHERE source_key = '4'`);
    const all = () =>
      rows(
        'SELECT xmin::text, c::text FROM crm.customer c UNION SELECT xmin::text, i::text FROM invoice i ORDER BY 2',
      );
    const before = await all();
    const found = await run();
    expect(lines(found)).toEqual([
      'Customer different crm.customer A1',
      'Customer different crm.customer B2',
      'Invoice different public.invoice 1',
      'Invoice different public.invoice 3',
      'Invoice different public.invoice 77',
    ]);
    for (const { reason } of found.twins.flatMap((one) => one.differences))
      expect(reason).toContain('key map');
    expect(lines(await run({ repair: true }))).toEqual([]);
    expect(await all()).toEqual(before);
  });

  it('tells parked rows apart, and does not call a row mended that it could only park', async () => {
    const { source, target, sync, run } = await synced();
    await source.run(`INSERT dbo.INV VALUES (7, 'NONE', 1)`);
    expect(lines(await run())).toEqual(['Invoice missing public.invoice 7']);
    const repaired = await run({ repair: true });
    expect(repaired).toMatchObject({
      outcome: 'parked',
      twins: [{}, { parked: 1, missing: 0, mended: { missing: 0 } }],
    });

    await target.query(
      'CREATE TABLE payment (invoice int REFERENCES invoice); INSERT INTO payment VALUES (4)',
    );
    await source.run('DELETE dbo.INV WHERE NO = 4');
    expect(written(await sync(BOOKS))).toEqual({ Invoice: { parked: 2 } });
    expect(lines(await run())).toEqual([
      'Invoice parked public.invoice 4',
      'Invoice parked public.invoice 7',
    ]);
  });

  it('leaves a planted row that the application refers to, and says so', async () => {
    const { target, run } = await synced();
    await target.query(`
      INSERT INTO invoice SELECT n, 1, 1 FROM generate_series(98, 99) n;
      CREATE TABLE payment (invoice int REFERENCES invoice); INSERT INTO payment VALUES (98)`);
    const repaired = await run({ repair: true });
    expect(lines(repaired)).toEqual(['Invoice extra public.invoice 98']);
    expect(repaired).toMatchObject({ outcome: 'different', twins: [{}, { mended: { extra: 1 } }] });
  });

  it('counts all, lists few, and guards against a mass delete', async () => {
    const Item = twin('Item', { source: 'dbo.ITEM', key: ['id'], fields: { id: t.int('ID') } });
    const { source, target, run } = await synced(
      {
        source: `CREATE TABLE dbo.ITEM (ID int PRIMARY KEY);
          INSERT dbo.ITEM SELECT n FROM ${numbers(1100)}`,
      },
      [Item],
    );
    await source.run('DELETE dbo.ITEM WHERE ID > 500');
    await target.query('INSERT INTO item VALUES (5000)');
    const refused = await run({ repair: true, tuning: { rangeRows: 200 } });
    expect(refused).toMatchObject({
      outcome: 'failed',
      twins: [{ read: 500, extra: 601, problem: { code: 'MASS_DELETE' } }],
    });
    expect(refused.twins[0].differences).toHaveLength(50);
    expect(await target.value('SELECT count(*) FROM item')).toBe('1101');
    expect(await run({ repair: true, allowMassDelete: true })).toMatchObject({
      outcome: 'equal',
      twins: [{ mended: { extra: 601 } }],
    });
  });

  it('finds all rows missing before a first sync, and will not repair with other mappings', async () => {
    const { target, options, sync } = await setUp(BOOKS_SQL);
    const before = await everything(target);
    expect(await verify(options(BOOKS, { repair: true }))).toMatchObject({
      outcome: 'failed',
      twins: [{ missing: 3, problem: { code: 'MAPPINGS_DIFFER' } }, { missing: 4 }],
    });
    expect(await everything(target)).toEqual(before);

    await sync([Customer]);
    const Loud = Customer.extend({ fields: { name: t.text('NAME').map((name) => name.toUpperCase()) } });
    expect((await verify(options([Loud], { repair: true }))).twins).toMatchObject([
      { different: 3, problem: { code: 'MAPPINGS_DIFFER' } },
    ]);
  });

  it('goes on to other twins when one cannot be read', async () => {
    const Other = twin('Other', { source: 'dbo.INV', key: ['id'], fields: { id: t.int('NO') } });
    const { source, run } = await synced(BOOKS_SQL, [Customer, Other]);
    await source.run('DROP TABLE dbo.INV');
    expect(await run()).toMatchObject({
      outcome: 'failed',
      twins: [
        { twin: 'Customer', read: 3 },
        { twin: 'Other', problem: { code: 'SOURCE_TABLE_MISSING' } },
      ],
    });
    await expect(run({ twins: ['Custmer'] })).rejects.toMatchObject({ code: 'USAGE' });
  });
});
