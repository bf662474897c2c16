import { init } from 'twinsync';
import { expect, test } from 'vitest';
import { setUp } from '../generate/helpers.js';
import { examplesOf } from './pages.js';

const [NEW_TABLE, EXISTING_TABLE, ...others] = examplesOf('docs/init.md', 'ts');
const [TO_DO] = examplesOf('docs/init.md', 'text');
const AUDITED =
  'CreatedAt datetime NOT NULL, CreatedBy varchar(9) NOT NULL, ModifiedAt datetime, ModifiedBy varchar(9)';

test('init writes the twin for a new table that the page shows', async () => {
  const { options, read } = await setUp({
    sourceSql: `CREATE TABLE dbo.Supplier (Id int PRIMARY KEY, ${AUDITED}); CREATE TABLE dbo.Bin (Id int PRIMARY KEY, ${AUDITED});
      CREATE TABLE dbo.Item (Id int IDENTITY PRIMARY KEY CONSTRAINT positive CHECK (Id > 0), Code char(8) NOT NULL UNIQUE,
        Live bit NOT NULL DEFAULT 1, SupplierId int REFERENCES dbo.Supplier (Id), ${AUDITED});
      CREATE INDEX live ON dbo.Item (Live, Code)`,
  });
  await init(options);
  expect(read('item.ts')).toContain(NEW_TABLE);
  expect(others).toEqual([]);
});

test('init writes the twin for an existing table that the page shows, and lists what is left to do', async () => {
  const { options, read } = await setUp({
    sourceSql: `CREATE TABLE dbo.Customer (Id int PRIMARY KEY, Code varchar(8) NOT NULL UNIQUE);
      CREATE TABLE dbo.Invoice (Id int PRIMARY KEY, Number varchar(9) NOT NULL UNIQUE, CustomerId int NOT NULL);
      CREATE TABLE dbo.Memo (Code varchar(8) PRIMARY KEY);
      INSERT dbo.Customer VALUES (1, 'C1'); INSERT dbo.Invoice VALUES (1, 'I1', 1)`,
    targetSql: `CREATE TABLE "Customer" (id serial PRIMARY KEY, code text NOT NULL UNIQUE);
      CREATE TABLE "Invoice" (id text PRIMARY KEY, number text NOT NULL UNIQUE, "customerId" int NOT NULL REFERENCES "Customer",
        "createdAt" timestamp(3) NOT NULL DEFAULT now(), "updatedAt" timestamp(3) NOT NULL);
      CREATE TABLE memos (code text PRIMARY KEY, author text NOT NULL);
      INSERT INTO "Customer" (code) VALUES ('WEB');
      INSERT INTO "Invoice" VALUES ('tz4a98xxat96iws9zmbrgj3a', 'W1', 1, now(), now())`,
  });
  const { todo } = await init(options);
  expect(read('invoice.ts')).toContain(EXISTING_TABLE);
  expect(`Left to do: warning: ${todo.join()}`).toBe(TO_DO.trim().replace(/\s+/g, ' '));
});
