import { check, init, listParked, syncOnce } from 'twinsync';
import { expect, test } from 'vitest';
import { linesOf, setUp } from '../generate/helpers.js';

// A newcomer's mistakes with an application's tables. Each test follows the remedy that it is given.

const ERP = `CREATE TABLE dbo.SO_HDR (ORD_NO int PRIMARY KEY, STAT varchar(4) NOT NULL, SHIP_TO varchar(20) NOT NULL);
  INSERT INTO dbo.SO_HDR VALUES (1001, 'O', 'Oslo')`;
const APPLICATION = `CREATE TYPE "Status" AS ENUM ('OPEN');
  CREATE TABLE "Orders" (id serial PRIMARY KEY, "ordNo" int NOT NULL UNIQUE, "shipTo" text NOT NULL,
    status "Status", "updatedAt" timestamptz)`;

async function openShop(targetSql = APPLICATION) {
  const shop = await setUp({ sourceSql: ERP, targetSql });
  const options = { ...shop.options, redisUrl: process.env.TEST_REDIS_URL };
  const map = (twinOptions, fields = '') =>
    shop.project.write(
      'mappings/order.ts',
      `import { t, timestamps, twin } from 'twinsync';

      export const Order = twin('Order', { source: 'dbo.SO_HDR', key: ['ordNo'], ${twinOptions},
        fields: { ordNo: t.int('ORD_NO'), shipTo: t.text('SHIP_TO'), ${fields} } });`,
    );
  const findings = async () => (await check(options)).findings.map((one) => `${one.message} ${one.remedy}`);
  return { ...shop, options, map, findings };
}

test('a column in camelCase is one error, with the file, the line and the option to write', async () => {
  const { options, map, findings, target } = await openShop();
  map("target: 'Orders'");
  expect((await findings()).filter((one) => /ship_?to/i.test(one))).toEqual([
    expect.stringMatching(
      /order\.ts:3: Order: public\.Orders has no column "ship_to".*\.column\('shipTo'\).*naming: 'preserve'/,
    ),
  ]);
  await expect(syncOnce(options)).rejects.toThrow(/order\.ts:3: Order: public\.Orders has no column/);

  map("target: 'Orders', naming: 'preserve', use: [timestamps()]");
  const [, mixin] = /write (timestamps\(.*?\))\./.exec((await findings()).join());
  map(`target: 'Orders', naming: 'preserve', use: [${mixin}]`);
  expect((await syncOnce(options)).outcome).toBe('synced');
  expect(await linesOf(target, 'SELECT "ordNo", "shipTo" FROM "Orders"')).toBe('1001,Oslo');
});

test("a target that is nearly the application's table is warned of, until it has been made", async () => {
  const { options, map, findings } = await openShop();
  map("target: 'ledger'");
  expect(await findings()).toEqual([]);

  map("target: 'order'");
  const warning =
    /public\.order does not exist, so a sync creates it\. The target has a table public\.Orders/;
  expect(await findings()).toEqual([expect.stringMatching(warning)]);
  expect((await check(options)).ddl[0].newTables).toEqual(['public.order']);
  const logged = [];
  const logger = { debug() {}, info() {}, error() {}, warn: (_, message) => logged.push(message) };
  await syncOnce({ ...options, logger });
  expect(logged).toEqual([expect.stringMatching(warning)]);
  expect(await findings()).toEqual([]);
});

test('a code that an enum lacks is parked with the name of the enum, and without the code', async () => {
  const { options, map } = await openShop();
  map("target: 'Orders', naming: 'preserve'", "status: t.text('STAT')");
  await syncOnce(options);
  expect((await listParked(options)).causes).toMatchObject([
    { message: 'A value is not a label of enum "Status".', remedy: expect.stringContaining('.oneOf') },
  ]);
});

test('a query in place of a name is told where it goes', async () => {
  const { project, findings } = await openShop();
  project.write(
    'mappings/order.ts',
    `import { t, twin } from 'twinsync';
    export const A = twin('A', { source: 'SELECT * FROM dbo.SO_HDR', key: ['a'], fields: { a: t.int('ORD_NO') } });`,
  );
  expect(await findings()).toEqual([expect.stringMatching(/order\.ts:2: A: .*source: \{ query:/)]);
});

test('init says how to pair tables of unlike names, and takes the pair', async () => {
  const { options, dir, read, source, target } = await openShop(
    `${APPLICATION}; CREATE SCHEMA old; CREATE TABLE old.orders (id int)`,
  );
  const elsewhere = (name) => ({ ...options, mappings: `${dir}-${name}` });
  expect((await init(elsewhere('guessed'))).notes.join()).toMatch(
    /new tables for dbo\.SO_HDR.*twinsync init \w+=\w+/i,
  );
  expect((await init({ ...elsewhere('alone'), targetUrl: undefined })).notes).toEqual([
    expect.stringContaining('TARGET_URL is not set'),
  ]);
  await expect(init({ ...options, tables: ['SO_HDR=Order'] })).rejects.toMatchObject({
    code: 'USAGE',
    remedy: expect.stringMatching(/Did you mean "orders"/i),
  });
  await expect(init({ ...options, tables: ['SO_HDR=ORDERS'] })).rejects.toThrow('several tables');

  expect(await init({ ...options, tables: ['SO_HDR=Orders'] })).toMatchObject({ twins: 1, todo: [] });
  expect(read('so-hdr.ts')).toContain("target: 'Orders'");
  await source.run("UPDATE dbo.SO_HDR SET STAT = 'OPEN'");
  await syncOnce(options);
  expect(await linesOf(target, 'SELECT "ordNo", "shipTo" FROM "Orders"')).toBe('1001,Oslo');
  await expect(init({ ...options, tables: ['SO_HDR=old.orders'] })).rejects.toThrow('already has a twin');
});
