import { createHash } from 'node:crypto';
import { createSource, enableChangeTracking } from '../support/databases.js';
import { numbers } from '../support/numbers.js';

// The source's history up to the stored state. Replayed, it reaches the same versions as the stored positions name.

/** The rows of each table that is left half read. */
export const LONG = 50;

export async function createShop(options = {}) {
  const source = await createSource(options);
  await source.run(`
    CREATE TABLE dbo.CUST (ID int PRIMARY KEY, NO char(6) NOT NULL, EMAIL varchar(40) NOT NULL);
    CREATE TABLE dbo.INV (NO int PRIMARY KEY, CUST char(6) NOT NULL, TOT money NOT NULL, MEMO varchar(20));
    CREATE TABLE dbo.PROD (SKU varchar(9) PRIMARY KEY, NAME varchar(20) NOT NULL, NEXT_SKU varchar(9), RV rowversion);
    CREATE TABLE dbo.STOCK (ID int PRIMARY KEY, DOZENS int NOT NULL, WITHIN_ID int);
    CREATE TABLE dbo.PRICE (ID int PRIMARY KEY, CENTS int NOT NULL);
    CREATE TABLE dbo.ENTRY (ID int PRIMARY KEY, CENTS int NOT NULL);`);
  await enableChangeTracking(source, ['dbo.CUST', 'dbo.INV', 'dbo.PRICE', 'dbo.ENTRY']);
  await source.run(`
    INSERT dbo.CUST VALUES (1, 'A1', 'Ann@Example.com'), (2, 'B2', 'bo@example.com'), (3, 'C3', 'cy@example.com'),
      (4, 'D4', 'di@example.com');
    INSERT dbo.INV VALUES (1, 'A1', 10.5, 'first'), (2, 'b2', 20, NULL), (3, 'C3', 30, NULL), (4, 'A1', 40, NULL);
    INSERT dbo.PROD (SKU, NAME, NEXT_SKU) VALUES ('Bolt', 'bolt', 'SCREW'), ('Nut', 'nut', NULL),
      ('Screw', 'screw', NULL), ('Washer', 'washer', NULL), ('Rivet', 'rivet', NULL);
    INSERT dbo.STOCK SELECT n, n, CASE WHEN n > 2 THEN 1 END FROM ${numbers(LONG)};
    INSERT dbo.PRICE SELECT n, n * 100 FROM ${numbers(LONG)};
    INSERT dbo.ENTRY SELECT n, n * 7 FROM ${numbers(LONG)};`);
  return source;
}

/** After the first sync: a bad value, a missing parent, a delete that is still referred to, and a soft delete. */
export const MISHAPS = `
  INSERT dbo.CUST VALUES (5, 'E5', 'no address');
  INSERT dbo.INV VALUES (5, 'F6', 50, NULL);
  DELETE dbo.CUST WHERE NO = 'C3';
  DELETE dbo.PROD WHERE SKU = 'Nut';`;

/** Before the scan that is left half done: changes in a range that it finishes, and in those that it does not. */
export const STOCKTAKING = `
  DELETE dbo.STOCK WHERE ID IN (5, 45);
  UPDATE dbo.STOCK SET DOZENS = 0 WHERE ID IN (6, 25, 46);`;

/** What differs from one replay to the next, by the name that stands for it in the stored state. */
export async function namesOf(source, target, installation) {
  const [database] = await source.query(`SELECT CAST(family_guid AS varchar(36)) AS family,
    CAST(recovery_fork_guid AS varchar(36)) AS fork FROM sys.database_recovery_status WHERE database_id = DB_ID()`);
  const tables = await source.query(`SELECT t.name, t.object_id AS id, i.object_id AS side FROM sys.tables t
    LEFT JOIN sys.internal_tables i ON i.parent_object_id = t.object_id`);
  return {
    address: new URL(source.url).host,
    database: source.name,
    family: database.family.toLowerCase(),
    fork: database.fork,
    ...Object.fromEntries(tables.map(({ name, id }) => [`${name}.id`, id])),
    ...Object.fromEntries(tables.flatMap(({ name, side }) => (side ? [[`${name}.tracking`, side]] : []))),
    // Release 5c5a4bc names its queue after the target database.
    queue: `twinsync-${createHash('md5').update(`${installation}${target.name}`).digest('hex').slice(0, 16)}`,
  };
}
