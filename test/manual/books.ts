import { createProject } from '../support/cli.js';
import { setUp } from '../sync/harness.js';

const BOOKS = `
  CREATE TABLE dbo.AR_CUST (CUST_ID int PRIMARY KEY, CUST_NO char(6) NOT NULL UNIQUE, DT_MOD datetime);
  CREATE TABLE dbo.AR_INV (INV_NO int PRIMARY KEY, CUST_ID int NOT NULL REFERENCES dbo.AR_CUST (CUST_ID));
  CREATE TABLE dbo.AR_INV_BAK (INV_NO int PRIMARY KEY);
  CREATE TABLE dbo.[Order Details] (Id int PRIMARY KEY);
  CREATE TABLE dbo.PR_EMP (EMP_NO int PRIMARY KEY, EMP_NAME varchar(20), SALARY money);
  CREATE TABLE dbo.SO_HDR (ORD_NO int PRIMARY KEY);
  CREATE TABLE dbo.SO_LINE (ORD_NO int NOT NULL REFERENCES dbo.SO_HDR (ORD_NO), POSITION int NOT NULL,
    PRIMARY KEY (ORD_NO, POSITION));
  INSERT dbo.AR_CUST VALUES (42, 'C001', '20240131'); INSERT dbo.AR_INV VALUES (1, 42);
  INSERT dbo.PR_EMP VALUES (1, 'Ann', 5000)`;

const APPLICATION = `CREATE TABLE orders (id serial PRIMARY KEY, order_number int NOT NULL UNIQUE);
  CREATE TABLE order_lines (id serial PRIMARY KEY, order_id int NOT NULL REFERENCES orders, position int NOT NULL,
    UNIQUE (order_id, position))`;

export const SALES = `import { t, twin } from 'twinsync';
export const Customer = twin('Customer', {
  source: 'dbo.AR_CUST',
  key: ['code'],
  fields: { code: t.text('CUST_NO').trim() },
});
export const Invoice = twin('Invoice', {
  source: 'dbo.AR_INV',
  key: ['number'],
  fields: { number: t.int('INV_NO'), customerCode: t.ref(() => Customer, 'CUST_ID') },
});
`;

/** The tables that the manual's commands name. `projectWith` makes a user's project whose `.env` leads to them. */
export async function openBooks() {
  const world = await setUp({ source: BOOKS, target: APPLICATION });
  const settings = `SOURCE_URL=${world.source.url}\nTARGET_URL=${world.target.url}\nREDIS_URL=${process.env.TEST_REDIS_URL ?? ''}\n`;
  return { ...world, projectWith: (files = {}) => createProject({ '.env': settings, ...files }) };
}
