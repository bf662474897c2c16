import { readFileSync } from 'node:fs';
import { listParked, status, syncOnce, verify } from 'twinsync';
import { beforeAll, describe, expect, it } from 'vitest';
import { createProject } from '../support/cli.js';
import { sourceEngine } from '../support/databases.js';
import { written } from '../sync/harness.js';
import { restoreOldState } from './restore.js';
import { LONG } from './source.js';

const MAPPINGS = readFileSync(new URL('mappings/shop.ts', import.meta.url), 'utf8');
const TABLES = {
  'crm.customer': 'code',
  invoice: 'number',
  product: 'sku',
  stock: 'id',
  price: 'id',
  entry: 'id',
};
const PARKED = ['Customer 3 STILL_REFERENCED', 'Customer 5 VALUE_INVALID', 'Invoice 5 PARENT_MISSING'];

const byTwin = ({ twins }, of) => Object.fromEntries(twins.map((one) => [one.twin, of(one)]));

// The stored positions are the stand-in's: another server counts its versions otherwise. Each test goes on from the last.
describe.skipIf(sourceEngine !== 'stand-in')('the state and jobs of release 5c5a4bc', () => {
  let source, target, project, options, oldJobs, rowsRead;

  const column = async (sql, params?) =>
    (await target.query(sql, params)).map((row) => Object.values(row)[0]);
  const parked = async () =>
    (await listParked(options)).rows
      .map(({ twin, sourceKey, code }) => `${twin} ${sourceKey} ${code}`)
      .sort();
  const versions = () =>
    column(
      Object.entries(TABLES)
        .map(([table, key]) => `SELECT '${table} ' || ${key} || '@' || xmin FROM ${table}`)
        .join(' UNION ALL '),
    );

  beforeAll(async () => {
    ({ source, target } = await restoreOldState());
    project = createProject({ 'mappings/shop.ts': MAPPINGS });
    // With no Redis, jobs are queued in the target.
    options = { sourceUrl: source.url, targetUrl: target.url, mappings: `${project.dir}/mappings`, env: {} };
    oldJobs = await column('SELECT seq FROM twinsync_queue.job');
  });

  it('are shown by status and listParked before any sync', async () => {
    const found = await status(options);
    expect(found.failures).toEqual([]);
    expect(
      byTwin(found, ({ feed, parked, problem, scan }) => [feed, parked, problem, scan?.rowsRead]),
    ).toEqual({
      Customer: ['changeTracking', 2, null, undefined],
      Invoice: ['changeTracking', 1, null, undefined],
      Product: ['rowversion', 0, null, 4],
      Stock: ['scan', 0, null, 21],
      Price: ['changeTracking', 0, null, 40],
      Entry: ['changeTracking', 0, null, 40],
    });
    expect(await parked()).toEqual(PARKED);
    rowsRead = byTwin(found, ({ scan }) => scan?.rowsRead);
  });

  it('let a sync finish the scans, and copy no twin again', async () => {
    await source.run('UPDATE dbo.INV SET TOT = 21 WHERE NO = 2');
    const before = await versions();
    const result = await syncOnce(options);

    expect(written(result)).toEqual({
      Customer: { parked: 2 },
      Invoice: { updated: 1, parked: 1 },
      Product: { updated: 1 },
      Stock: { updated: 2, deleted: 2 },
      Price: { updated: 1 },
      Entry: { inserted: LONG - rowsRead.Entry },
    });
    const after = await versions();
    const touched = before.filter((version) => !after.includes(version)).map((one) => one.split('@')[0]);
    expect(touched.sort()).toEqual([
      'invoice 2',
      'price 25',
      'product Washer',
      'stock 25',
      'stock 45',
      'stock 46',
      'stock 5',
    ]);

    const read = byTwin(result, (one) => one.read);
    expect(read).toMatchObject({ Price: LONG - rowsRead.Price, Entry: LONG - rowsRead.Entry });
    // Fewer than their tables hold: the row that changed, and those that are parked or marked, once for each try.
    expect(read.Customer).toBeLessThan(4);
    expect(read.Invoice).toBeLessThan(5);
    expect(read.Product).toBeLessThan(4);
    // The unfinished scan began before this sync was asked for, so a whole one follows it.
    expect(read.Stock).toBeLessThanOrEqual((LONG - 2) * 2 - rowsRead.Stock);
    expect((await status(options)).twins.filter(({ scan }) => scan)).toEqual([]);
    expect(await parked()).toEqual(PARKED);
  });

  it('let parked rows be written once they are mended', async () => {
    await source.run(`UPDATE dbo.CUST SET EMAIL = 'Eve@example.com' WHERE ID = 5;
      INSERT dbo.CUST VALUES (6, 'F6', 'fay@example.com'); DELETE dbo.INV WHERE NO = 3`);
    expect(written(await syncOnce(options))).toEqual({
      Customer: { inserted: 2, deleted: 1 },
      Invoice: { inserted: 1, deleted: 1 },
    });
    expect(await parked()).toEqual([]);
    expect(
      await column(`SELECT code FROM invoice JOIN crm.customer c ON c.id = customer_id ORDER BY number`),
    ).toEqual(['A1', 'B2', 'A1', 'F6']);
  });

  it('still tell which rows are synced ones, and whose', async () => {
    const nut = await target.value(`SELECT id FROM product WHERE sku = 'Nut'`);
    await source.run(`DELETE dbo.CUST WHERE NO = 'D4'; UPDATE dbo.CUST SET NO = 'Z1' WHERE ID = 1;
      UPDATE dbo.INV SET CUST = 'Z1' WHERE CUST = 'A1'; DELETE dbo.PROD WHERE SKU = 'Rivet';
      INSERT dbo.PROD (SKU, NAME) VALUES ('NUT', 'wing nut'); DELETE dbo.STOCK WHERE ID = 7;
      DELETE dbo.PRICE WHERE ID = 1; DELETE dbo.ENTRY WHERE ID = 1`);
    expect((await syncOnce(options)).outcome).toBe('synced');

    expect(await column(`SELECT concat_ws(': ', code, note) FROM crm.customer ORDER BY code`)).toEqual([
      'B2: about B2',
      'E5',
      'F6',
      'OWN: about OWN',
      'Z1: about A1',
    ]);
    expect(await target.query(`SELECT id, sku, name, deleted_at FROM product WHERE sku ILIKE 'nut'`)).toEqual(
      [{ id: nut, sku: 'NUT', name: 'WING NUT', deleted_at: null }],
    );
    expect(await column('SELECT sku FROM product WHERE deleted_at IS NOT NULL')).toEqual(['Rivet']);
    expect(
      await column(`SELECT id FROM stock WHERE id = 7 UNION ALL SELECT id FROM price WHERE id = 1
        UNION ALL SELECT id FROM entry WHERE id = 1`),
    ).toEqual([]);
  });

  it('let a table that twinsync made gain a column', async () => {
    const total = `total: t.decimal('TOT')`;
    project.write('mappings/shop.ts', MAPPINGS.replace(total, `${total}, memo: t.text('MEMO').nullable()`));
    expect(written(await syncOnce(options))).toEqual({ Invoice: { updated: 1 } });
    expect(await column('SELECT memo FROM invoice ORDER BY number')).toEqual(['first', null, null, null]);
  });

  it('end with the old jobs consumed, and the target equal to the source', async () => {
    expect(oldJobs).not.toEqual([]);
    expect(await column('SELECT id FROM twinsync_queue.job WHERE seq = ANY ($1)', [oldJobs])).toEqual([]);
    expect((await verify(options)).outcome).toBe('equal');
  });
});
