import { readFileSync } from 'node:fs';
import { beforeAll, describe, expect, test } from 'vitest';
import { init } from '../../src/api/init.js';
import { syncOnce } from '../../src/api/sync-once.js';
import { loadMappings } from '../../src/model/load.js';
import { sourceSupports } from '../support/databases.js';
import { foreignKeysOf, prettified, rowsOf, setUp, typeErrors } from './helpers.js';
import {
  APPLICATION,
  AWKWARD,
  AWKWARD_COLUMNS,
  AWKWARD_TABLES,
  ERP,
  EVERY_TYPE,
  SHOP,
  TYPES,
} from './schemas.js';

const HAND_WRITTEN = `import { surrogateId, t, twin } from 'twinsync';

export const Firm = twin('Business', {
  source: 'COMPANY',
  use: [surrogateId()],
  key: ['code'],
  fields: { code: t.text('CODE').map((code) => code.toUpperCase()) },
});
`;

let shop, types, application, second, awkward;

async function generated(scripts, ...runs) {
  const setting = await setUp(scripts);
  const results = [];
  for (const tables of runs.length > 0 ? runs : [undefined])
    results.push(await init({ ...setting.options, tables }));
  return { ...setting, results, result: results.at(-1) };
}

beforeAll(async () => {
  shop = await generated({ sourceSql: SHOP });
  types = await generated({ sourceSql: EVERY_TYPE });
  application = await generated({ sourceSql: ERP, targetSql: APPLICATION });
  const files = { 'mappings/item.ts': HAND_WRITTEN };
  second = await generated(
    { sourceSql: SHOP, files },
    ['sales.invoice'],
    ['Item', 'Payment', 'Bosses', 'Company'],
  );
  if (sourceSupports.bracketInName) awkward = await generated({ sourceSql: AWKWARD });
});

describe('all generated code', () => {
  const paths = () => [shop, types, application, second, awkward].flatMap((each) => each?.paths() ?? []);

  test('compiles under strict settings', () => {
    expect(typeErrors(paths())).toEqual([]);
  });

  test('is as Prettier would leave it', async () => {
    for (const code of paths().map((path) => readFileSync(path, 'utf8')))
      expect(code).toBe(await prettified(code));
  });
});

describe('into an empty target', () => {
  test.skipIf(!sourceSupports.catalogCase)('a twin reads as if written by hand', () => {
    expect(shop.read('employee.ts')).toBe(`import { t, twin } from 'twinsync';
import { Department } from './department.js';
import { audited } from './mixins.js';

export const Employee = twin('Employee', {
  source: 'dbo.Employee',
  use: [audited],
  key: ['id'],
  fields: {
    id: t.int('Id'),
    bossId: t.ref(() => Employee, 'Boss_Id').nullable(),
    departmentId: t.ref(() => Department, 'Department_Id'),
  },
});
`);
  });

  test('every table gets a twin, and no view does', () => {
    expect(shop.result).toMatchObject({
      twins: 12,
      kept: [],
      notes: [expect.stringMatching(/event-log.ts.*no key/)],
    });
    expect(shop.result.written).toContain('mappings/invoice-line.ts');
    expect(shop.read('event-log.ts')).toMatch(/replaced whole[^]*key: \[\],/);
    expect(shop.read('selfish.ts')).toContain('leads back to this column');
  });

  test('foreign keys of every shape arrive, and values stay as they are', async () => {
    const { target } = shop;
    await syncOnce(shop.options);
    expect(await foreignKeysOf(target)).toEqual([
      'badge (employee_id) employee(id)',
      'company (country_id) country(id)',
      'department (head_id) employee(id)',
      'employee (boss_id) employee(id)',
      'employee (department_id) department(id)',
      'event_log (employee_id) employee(id)',
      'item (company) company(code)',
      'payment (payer, paid) sales.invoice(company, number)',
      'sales.invoice_line (company, number) sales.invoice(company, number)',
      'sales.invoice_line (company, sku) item(company, sku)',
    ]);
    expect(await rowsOf(target, 'company', 'code, country_code, country_id, created_at, created_by')).toEqual(
      [
        ['acme', 'FR', 7, '2024-01-31 08:15:30', 'ann'],
        ['bolt', null, null, null, null],
      ],
    );
    expect(await rowsOf(target, 'sales.invoice_line', 'company, number, line, sku')).toEqual([
      ['acme', 100, 1, 10],
      ['acme', 100, 2, null],
    ]);
    expect(await rowsOf(target, 'employee', 'id, boss_id, department_id')).toEqual([
      [1, 2, 1],
      [2, null, 1],
    ]);
    expect(await rowsOf(target, 'department')).toEqual([[1, 2]]);
    expect(await rowsOf(target, 'badge')).toEqual([[1, 'blue']]);
    expect(await rowsOf(target, 'payment')).toEqual([[1, 'acme', 100]]);
    expect(await rowsOf(target, 'tag')).toEqual([['new']]);
    expect(await rowsOf(target, 'event_log')).toEqual([
      [1, 'in'],
      [1, 'in'],
    ]);
  });

  test('every type is exact', async () => {
    await syncOnce(types.options);
    const columns = TYPES.map((_, index) => `c${index}::text`).join();
    expect(await rowsOf(types.target, 'sample', columns)).toEqual([TYPES.map(([, , text]) => text)]);
  });

  test.skipIf(!sourceSupports.bracketInName)('any name will do', async () => {
    await syncOnce(awkward.options);
    expect(await awkward.target.query('SELECT * FROM wide')).toEqual([
      { id: 0, ...Object.fromEntries(AWKWARD_COLUMNS.map(([, column], index) => [column, index])) },
    ]);
    for (const [index, [, table]] of AWKWARD_TABLES.entries()) {
      expect(await rowsOf(awkward.target, `"${table}"`)).toEqual([[index + 1, index]]);
    }
    expect(await foreignKeysOf(awkward.target)).toHaveLength(AWKWARD_TABLES.length);
    expect(awkward.read('wide.ts')).toMatch(/Shortened, because[^,]*\.column\('quantity_\w+_east'\)/);
    expect(awkward.result.written).not.toContain('mappings/con.ts');
  });

  test.skipIf(!sourceSupports.databaseCollation)(
    'names that differ only in letter case stay apart',
    async () => {
      const { options, target, result } = await generated({
        collation: 'Latin1_General_CS_AS',
        sourceSql: `CREATE TABLE Pair (id int PRIMARY KEY, val int, VAL int); INSERT Pair VALUES (1, 2, 3);
        CREATE TABLE PAIR (id int PRIMARY KEY);`,
      });
      expect(result.written.toSorted()).toEqual(['mappings/pair.ts', 'mappings/pair2.ts']);
      await syncOnce(options);
      const table = await target.value(
        `SELECT table_name FROM information_schema.columns WHERE column_name = 'val_2'`,
      );
      expect(await target.query(`SELECT * FROM ${table}`)).toEqual([{ id: 1, val: 2, val_2: 3 }]);
    },
  );

  test.skipIf(!sourceSupports.noCheck)(
    'an untrusted foreign key is a reference only if enabled and without orphans',
    async () => {
      const { read } = await generated({
        sourceSql: `CREATE TABLE Box (id int PRIMARY KEY); CREATE TABLE Toy (id int PRIMARY KEY, box int, lid int, bag int);
        INSERT Box VALUES (1); INSERT Toy VALUES (1, 1, 1, 1), (2, 99, NULL, 1);
        ALTER TABLE Toy WITH NOCHECK ADD CONSTRAINT fk_box FOREIGN KEY (box) REFERENCES Box (id);
        ALTER TABLE Toy WITH NOCHECK ADD CONSTRAINT fk_lid FOREIGN KEY (lid) REFERENCES Box (id);
        ALTER TABLE Toy ADD CONSTRAINT fk_bag FOREIGN KEY (bag) REFERENCES Box (id);
        ALTER TABLE Toy NOCHECK CONSTRAINT fk_bag;`,
      });
      expect(read('toy.ts')).toMatch(
        /Refers to dbo.Box, but the source does not vouch.*\n +box: t.int\('box'\)/,
      );
      expect(read('toy.ts')).toContain("bag: t.int('bag')");
      expect(read('toy.ts')).toMatch(/no row lacked its parent.\n +lid: t.ref\(\(\) => Box, 'lid'\)/);
    },
  );
});

describe('a later run', () => {
  test('with nothing new writes nothing', async () => {
    for (const { options, results, paths } of [shop, application]) {
      const again = await init(options);
      expect(again).toMatchObject({ written: [], twins: 0, notes: [] });
      expect(again.kept).toEqual(results[0].written.filter((name) => name !== 'mappings/mixins.ts').sort());
      expect(paths()).toHaveLength(results[0].written.length);
    }
  });

  test('adds only what is missing, and refers to the twins that are there', async () => {
    expect(second.result).toMatchObject({
      written: ['mappings/item-2.ts', 'mappings/payment.ts', 'mappings/bosses.ts'],
      kept: ['mappings/invoice.ts', 'mappings/item.ts'],
    });
    expect(second.read('item.ts')).toBe(HAND_WRITTEN);
    expect(await loadMappings(second.dir)).toHaveLength(5);
    await syncOnce(second.options);
    expect(await foreignKeysOf(second.target)).toEqual([
      'item (firm_id) business(id)',
      'payment (payer, paid) sales.invoice(company, number)',
    ]);
    expect(
      await second.target.query('SELECT company, code FROM item JOIN business b ON b.id = firm_id'),
    ).toEqual([{ company: 'acme', code: 'ACME' }]);
    expect(await rowsOf(second.target, 'bosses')).toEqual([[2]]);
  });
});

describe('into tables that exist', () => {
  test('what could not be paired is marked, on both sides', () => {
    const customer = application.read('customer.ts');
    expect(customer).toMatch(/Not paired in the source: Fax/i);
    expect(customer).toMatch(/Not paired in the source: Since.*time zone/i);
    expect(customer).toContain('Not paired in the target: nickname (text).');
    expect(application.read('visit.ts')).toContain('Not paired with a table of the target');
    expect(application.read('memo.ts')).toContain('author (text). It needs a value.');
    expect(application.result.notes).toContain('Not paired in the target: public.currencies.');
    expect(application.result.notes.join()).toContain('memo.ts: commented out');
  });

  test("codes become the target's own ids, and its own rows stay", async () => {
    const { target } = application;
    await syncOnce(application.options);
    expect(
      await target.query('SELECT code, name, nickname, currency_id FROM crm.customers ORDER BY code'),
    ).toEqual([
      { code: 'C1', name: 'One', nickname: null, currency_id: '2' },
      { code: 'C2', name: 'Two', nickname: null, currency_id: null },
      { code: 'OWN', name: 'Own', nickname: 'mine', currency_id: null },
    ]);
    expect(
      await target.query(`
        SELECT number, b.code AS bill, s.code AS ship, amount FROM "InvoiceLines" JOIN invoices i ON i.id = "invoiceId"
        JOIN crm.customers b ON b.id = bill_to_id JOIN crm.customers s ON s.id = ship_to_id`),
    ).toEqual([{ number: 100, bill: 'C1', ship: 'C2', amount: '9.5000' }]);
    expect(await target.value('SELECT code FROM visit JOIN crm.customers c ON c.id = customer_id')).toBe(
      'C2',
    );
    expect(await rowsOf(target, 'categories', 'slug')).toEqual([['own'], ['tools']]);
    expect(await rowsOf(target, 'memos', 'body')).toEqual([['mine']]);
  });
});

test('an unknown table, an empty source or a broken mapping is refused, and nothing is written', async () => {
  const { options, paths } = await setUp({ files: { 'mappings/broken.ts': 'export const = 1;' } });
  await expect(init(options)).rejects.toMatchObject({ code: 'SOURCE_TABLE_MISSING' });
  const withTables = { ...options, sourceUrl: shop.source.url, targetUrl: undefined };
  await expect(init({ ...withTables, tables: ['Badges'] })).rejects.toMatchObject({
    remedy: expect.stringMatching(/Did you mean "dbo.Badge"/i),
  });
  await expect(init(withTables)).rejects.toMatchObject({ code: 'MAPPING_INVALID' });
  expect(paths()).toHaveLength(1);
});
