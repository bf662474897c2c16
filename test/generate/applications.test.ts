import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { init } from '../../src/api/init.js';
import { syncOnce } from '../../src/api/sync-once.js';
import { createProject } from '../support/cli.js';
import { sourceSupports } from '../support/databases.js';
import { inNamesOf, ORMS, SALES, tablesOf } from './applications.js';
import { expectPretty, linesOf, setUp, typeErrors } from './helpers.js';

const written = [];

async function started(sourceSql, targetSql, ...runs) {
  const setting = await setUp({ sourceSql, targetSql });
  const results = [];
  for (const run of runs.length > 0 ? runs : [{}]) results.push(await init({ ...setting.options, ...run }));
  const [result, notes] = [results.at(-1), results.flatMap((each) => each.notes)];
  await expectPretty(setting.paths());
  const sync = async () => (await syncOnce(setting.options)).outcome;
  return { ...setting, result, notes, sync, rows: (sql) => linesOf(setting.target, sql) };
}

describe.skipIf(!sourceSupports.catalogCase)('with no edit by hand', () => {
  test.each(Object.entries(ORMS))("%s's tables are filled, and its rows keep their ids", async (_, orm) => {
    const { result, sync, read, paths, ...setting } = await started(SALES, tablesOf(orm), {
      zone: 'Europe/Paris',
    });
    const rows = (sql) => setting.rows(inNamesOf(orm, sql));
    const ids = await rows('SELECT {Id} FROM [Customer] ORDER BY {Code}');
    expect(result).toMatchObject({ twins: 4, todo: [] });
    expect(result.notes.join()).not.toMatch(new RegExp(`${orm.bookkeeping}|not synced`));
    expect(read('invoice.ts')).toMatch(/A guess: CustomerId holds Id of dbo.Customer/);
    written.push(...paths().map((path) => [path, read(path.split(/[\\/]/).at(-1))]));

    expect(await sync()).toBe('synced');
    expect(await rows(`SELECT {Id} FROM [Customer] WHERE {Code} <> 'A' ORDER BY {Code}`)).toBe(ids);
    expect(
      await rows(`SELECT {Number}, {Name}, {Email}, {Amount}::int FROM [Invoice] i JOIN [Customer] c ON c.{Id} = {CustomerId}
        LEFT JOIN [Person] p ON p.{Id} = {PersonId} LEFT JOIN [InvoiceLine] ON {InvoiceId} = i.{Id} ORDER BY 1`),
    ).toBe('I-1,Birch,,7 I-2,Alder,bob@x,5 OWN-1,Own,,');
    expect(
      await rows(
        'SELECT p.{Email}, m.{Email} AS boss FROM [Person] p JOIN [Person] m ON m.{Id} = p.{ManagerId}',
      ),
    ).toBe('ann@x,bob@x');
    expect(await rows(`SELECT {Since} FROM [Customer] WHERE {Code} = 'A'`)).toBe(orm.since);
  });

  test('and the files compile under strict settings', () => {
    const project = createProject(Object.fromEntries(written.map(([path, code]) => [path, code])));
    expect(typeErrors(written.map(([path]) => join(project.dir, path)))).toEqual([]);
  });
});

const CUSTOMERS = `CREATE TABLE Customer (Id int PRIMARY KEY, Code varchar(8) NOT NULL UNIQUE, Name varchar(20) NULL);
  CREATE TABLE Invoice (Id int PRIMARY KEY, Number int NOT NULL UNIQUE, Customer_Id int NULL REFERENCES Customer (Id));
  INSERT Customer VALUES (1, 'A', 'Alder'), (2, 'B', 'Birch'); INSERT Invoice VALUES (1, 10, 1), (2, 20, 2);`;
const OWN_CUSTOMERS = `CREATE TABLE customers (id serial PRIMARY KEY, code text UNIQUE, name text);
  INSERT INTO customers (code, name) VALUES ('OWN', 'Own');`;
const INVOICES = 'CREATE TABLE invoices (id serial PRIMARY KEY, number int UNIQUE, customer_id int);';
const BILLED = 'SELECT number, name FROM invoices LEFT JOIN customers c ON c.id = customer_id ORDER BY 1';

describe('the key', () => {
  test("with nothing but the id to go by, the application's rows are not taken over", async () => {
    const { notes, read, sync, rows } = await started(
      CUSTOMERS,
      OWN_CUSTOMERS.replace(' UNIQUE', '') + INVOICES,
      { tables: ['Customer'] },
      { tables: ['Invoice'] },
    );
    expect(read('customer.ts')).toMatch(/share no unique column[^]*adopt: false,/);
    expect(notes.join()).toMatch(/adopt: false.*unique index on code/);
    expect(await sync()).not.toBe('synced');
    expect(await rows('SELECT id, name FROM customers ORDER BY 1')).toBe('1,Own 2,Birch');
    expect(await rows(BILLED)).toBe('20,Birch');
  });

  test("is the column that the application keeps for the source's id", async () => {
    const { sync, rows } = await started(
      CUSTOMERS,
      `CREATE TABLE customers (id serial PRIMARY KEY, erp_id int UNIQUE, name text); ${INVOICES}
       INSERT INTO customers (erp_id, name) VALUES (NULL, 'Own'), (1, 'old');`,
    );
    expect(await sync()).toBe('synced');
    expect(await rows('SELECT erp_id, name FROM customers ORDER BY id')).toBe(',Own 1,Alder 2,Birch');
    expect(await rows(BILLED)).toBe('10,Alder 20,Birch');
  });

  test('is no column that is NULL in some rows, nor one that only a few rows keep unique', async () => {
    const { read, sync } = await started(
      `CREATE TABLE Contact (Id int PRIMARY KEY, Email varchar(20) NULL, Team int NOT NULL);
       INSERT Contact VALUES (1, NULL, 1), (2, 'b@x', 1);`,
      `CREATE TABLE contacts (id serial PRIMARY KEY, email text UNIQUE, team int, leads boolean);
       CREATE UNIQUE INDEX ON contacts (team) WHERE leads;`,
    );
    expect(read('contact.ts')).toContain("key: ['id']");
    expect(await sync()).toBe('synced');
  });

  test('is a shared code where rows may have other ids than the source, though nothing generates them', async () => {
    const { sync, rows } = await started(
      CUSTOMERS,
      `CREATE TABLE customers (id int PRIMARY KEY, code text UNIQUE, name text); ${INVOICES}
       INSERT INTO customers VALUES (70, 'B', 'old');`,
    );
    expect(await sync()).toBe('synced');
    expect(await rows('SELECT id, name FROM customers ORDER BY 1')).toBe('1,Alder 70,Birch');
    expect(await rows(BILLED)).toBe('10,Alder 20,Birch');
  });
});

describe('references', () => {
  test('a child that is asked for first brings its parent', async () => {
    const { result, sync, rows } = await started(CUSTOMERS, OWN_CUSTOMERS + INVOICES, {
      tables: ['Invoice'],
    });
    expect(result.notes[0]).toMatch(/customer.ts: written too/);
    expect(await sync()).toBe('synced');
    expect(await rows(BILLED)).toBe('10,Alder 20,Birch');
  });

  test("without the parent's twin the column stays empty, until an update can fill it", async () => {
    const { result, options, sync, rows } = await started(CUSTOMERS, OWN_CUSTOMERS + INVOICES, {
      exclude: ['Customer'],
    });
    expect(result.todo).toEqual([
      expect.stringMatching(/Customer_Id is not synced.*ids of public.customers/i),
    ]);
    await sync();
    expect(await rows(BILLED)).toBe('10, 20,');
    await init({ ...options, tables: ['*'], update: true });
    await sync();
    expect(await rows(BILLED)).toBe('10,Alder 20,Birch');
  });

  test("a new table gets the application's id, and keeps the source's beside it", async () => {
    const { sync, rows } = await started(
      CUSTOMERS,
      OWN_CUSTOMERS,
      { tables: ['Customer'] },
      { tables: ['Invoice'] },
    );
    expect(await sync()).toBe('synced');
    expect(
      await rows(
        'SELECT source_customer_id, name FROM invoice JOIN customers c ON c.id = customer_id ORDER BY 1',
      ),
    ).toBe('1,Alder 2,Birch');
  });

  test("a column that is named after the source's table refers to the one that its twin fills", async () => {
    const { options, project, target } = await setUp({
      sourceSql: CUSTOMERS.replace(' REFERENCES Customer (Id)', ''),
      targetSql: OWN_CUSTOMERS.replaceAll('customers', 'clients') + INVOICES,
    });
    project.write(
      'mappings/crm/client.ts',
      `import { t, twin } from 'twinsync';
    export const Client = twin('Client', { source: 'Customer', target: 'clients', key: ['code'], fields: { code: t.text('Code'), name: t.text('Name') } });`,
    );
    await init(options);
    await syncOnce(options);
    expect(await linesOf(target, BILLED.replace('customers', 'clients'))).toBe('10,Alder 20,Birch');
  });

  test('cryptic names, padded codes and blanks for no parent, with no foreign key on either side', async () => {
    const { read, sync, rows } = await started(
      `CREATE TABLE AR_CUST (CUST_NO char(6) PRIMARY KEY, CUST_NM char(20) NOT NULL, CURR_CD char(3) NOT NULL);
       CREATE TABLE AR_INV_HDR (INV_NO int PRIMARY KEY, CUST_NO char(6) NOT NULL, TOT_AMT money NOT NULL, OWNER_ID int NULL);
       CREATE TABLE Line (Id int PRIMARY KEY, Amount int NULL);
       INSERT AR_CUST VALUES ('C1', 'One', 'EUR'), ('C2', 'Two', ''); INSERT AR_INV_HDR VALUES (10, 'c1', 5, 1), (20, '', 6, 1);`,
      `CREATE TABLE currencies (id serial PRIMARY KEY, code text UNIQUE); INSERT INTO currencies (code) VALUES ('USD'), ('EUR');
       ${OWN_CUSTOMERS} ALTER TABLE customers ADD currency_id int; ${INVOICES}
       ALTER TABLE invoices ADD total_amount numeric, ADD owner_id int;
       CREATE TABLE invoice_lines (id serial PRIMARY KEY, invoice_id int, amount int);`,
    );
    expect(read('ar-cust.ts')).toMatch(/A guess: public.customers[^]*A guess: CUST_NO seems to mean code/i);
    expect(read('line.ts')).toContain('Not paired with a table of the target');
    expect(await sync()).toBe('synced');
    expect(await rows('SELECT code, name, currency_id FROM customers ORDER BY id')).toBe(
      'OWN,Own, C1,One,2 C2,Two,',
    );
    expect(await rows(BILLED.replace('name', 'name, total_amount::int, owner_id'))).toBe('10,One,5, 20,,6,');
  });

  test("the rows decide which of the parent's keys a column holds", async () => {
    const { sync, rows } = await started(
      `CREATE TABLE Customer (Id int PRIMARY KEY, Account int NOT NULL UNIQUE, Name varchar(9) NULL);
       CREATE TABLE Invoice (Number int PRIMARY KEY, Customer int NOT NULL);
       INSERT Customer VALUES (1, 2, 'Alder'), (2, 500, 'Birch'); INSERT Invoice VALUES (10, 2), (20, 500);`,
      `CREATE TABLE customers (id serial PRIMARY KEY, account int UNIQUE, name text); ${INVOICES}`,
    );
    expect(await sync()).toBe('synced');
    expect(await rows(BILLED)).toBe('10,Alder 20,Birch');
  });

  test("a link table under the ORM's own name, and times that the source often lacks", async () => {
    const { sync, rows } = await started(
      `CREATE TABLE Product (Id int PRIMARY KEY, Sku int NOT NULL UNIQUE, UpdatedAt datetime NULL); CREATE TABLE Tag (Id int PRIMARY KEY, Name varchar(9) NOT NULL);
     CREATE TABLE Labelling (Product int REFERENCES Product (Id), Tag int REFERENCES Tag (Id), PRIMARY KEY (Product, Tag));
     INSERT Product VALUES (1, 7, NULL); INSERT Tag VALUES (1, 'old'), (2, 'new'); INSERT Labelling VALUES (1, 2);`,
      `CREATE TABLE "Product" (id text PRIMARY KEY, sku int UNIQUE, "updatedAt" timestamp(3) NOT NULL); CREATE TABLE "Tag" (id text PRIMARY KEY, name text UNIQUE);
     CREATE TABLE "_ProductToTag" ("A" text REFERENCES "Product", "B" text REFERENCES "Tag", PRIMARY KEY ("A", "B"));`,
    );
    expect(await sync()).toBe('synced');
    expect(
      await rows(
        `SELECT sku, name FROM "_ProductToTag" JOIN "Product" p ON p.id = "A" JOIN "Tag" t ON t.id = "B"`,
      ),
    ).toBe('7,new');
  });

  test("a role is found under either name, and another system's id is no reference", async () => {
    const { sync, rows } = await started(
      `CREATE TABLE Customer (Id varchar(5) PRIMARY KEY, Parent_Customer_Id varchar(5) NOT NULL, Stripe_Customer_Id varchar(9) NULL, Born datetime NULL);
     INSERT Customer VALUES ('A', '', 'cus_1', '2000-01-02T03:04:05'), ('B', 'A', NULL, NULL);`,
      'CREATE TABLE customers (id text PRIMARY KEY, parent_id text REFERENCES customers, stripe_customer_id text, born date)',
    );
    expect(await sync()).toBe('synced');
    expect(await rows('SELECT * FROM customers ORDER BY 1')).toBe('A,,cus_1,2000-01-02 B,A,,');
  });

  test('tables that refer to each other, by a key that has a company in it', async () => {
    const { sync, rows } = await started(
      `CREATE TABLE Customer (Firm int, Customer_No int, Name varchar(9) NULL, Last_Invoice_No int NULL, PRIMARY KEY (Firm, Customer_No));
       CREATE TABLE Invoice (Firm int, Number int, Customer_No int NOT NULL, PRIMARY KEY (Firm, Number));
       INSERT Customer VALUES (1, 1, 'Alder', 10), (2, 1, 'Birch', NULL); INSERT Invoice VALUES (1, 10, 1), (2, 20, 1);`,
      `CREATE TABLE customers (id serial PRIMARY KEY, firm int, number int, name text, last_invoice_id int, UNIQUE (firm, number));
       CREATE TABLE invoices (id serial PRIMARY KEY, firm int, number int, customer_id int REFERENCES customers, UNIQUE (firm, number));`,
    );
    expect(await sync()).toBe('synced');
    expect(await rows(BILLED.replace('number', 'invoices.number'))).toBe('10,Alder 20,Birch');
    expect(await rows('SELECT name, i.number FROM customers JOIN invoices i ON i.id = last_invoice_id')).toBe(
      'Alder,10',
    );
  });
});

test('a local time waits for --zone, and init says so', async () => {
  const { result, options, read, sync, rows } = await started(
    `CREATE TABLE Visit (Code int PRIMARY KEY, Created_At datetime NOT NULL, Due date NULL);
     INSERT Visit VALUES (1, '2024-07-01T12:00:00', '2024-01-02');`,
    'CREATE TABLE visits (id serial PRIMARY KEY, code int UNIQUE, created_at timestamptz NOT NULL, due timestamptz)',
  );
  expect(result.todo).toEqual([
    expect.stringMatching(/Created_At, Due cannot be synced.*--zone/i),
    expect.stringContaining('"created_at" of public.visits is NOT NULL'),
  ]);
  await expect(init({ ...options, zone: 'Paris' })).rejects.toMatchObject({ code: 'USAGE' });
  expect((await init({ ...options, zone: 'Europe/Paris' })).notes.join()).toContain('--update');
  expect(await init({ ...options, zone: 'Europe/Paris', update: true })).toMatchObject({ todo: [] });
  expect(read('visit.ts')).not.toContain('Not paired');
  expect(await sync()).toBe('synced');
  expect(await rows('SELECT created_at, due FROM visits')).toBe(
    '2024-07-01 10:00:00+00,2024-01-01 23:00:00+00',
  );
});

describe.skipIf(!sourceSupports.catalogCase)('the notes', () => {
  test('name a column that keeps local time although --zone was given', async () => {
    const { notes, read } = await started(
      'CREATE TABLE Invoice (Number int PRIMARY KEY, IssuedAt datetime NULL)',
      'CREATE TABLE invoices (id serial PRIMARY KEY, number int UNIQUE, issued_at timestamp)',
      { zone: 'Europe/Paris' },
    );
    expect(notes.join()).toMatch(
      /issued_at will hold the source's local time.*\.zone\('Europe\/Paris'\)\.utc\(\)/,
    );
    expect(read('invoice.ts')).toContain("In the source's local time");
  });

  test('find no fault with ids that are uuids in the target', async () => {
    const { notes, read } = await started(
      CUSTOMERS,
      `CREATE TABLE customer (id uuid PRIMARY KEY DEFAULT gen_random_uuid(), code text UNIQUE, name text);
      CREATE TABLE invoice (id uuid PRIMARY KEY DEFAULT gen_random_uuid(), number int UNIQUE, "customerId" uuid REFERENCES customer)`,
    );
    expect(read('invoice.ts')).toContain('.ref(() => Customer');
    expect([notes, read('invoice.ts'), read('customer.ts')].join()).not.toMatch(/not synced|convert it/i);
  });
});
