import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { init } from '../../src/api/init.js';
import { syncOnce } from '../../src/api/sync-once.js';
import { sourceSupports } from '../support/databases.js';
import { expectPretty, linesOf, setUp } from './helpers.js';

const table = (name) =>
  `CREATE TABLE ${name} (Id int PRIMARY KEY, Name varchar(9) NULL); INSERT ${name} VALUES (1, 'one');`;
const onWindows = (text) => Buffer.from(`\ufeff${text.replaceAll('\n', '\r\n')}`, 'utf16le');

const SEVERAL = `import { t as field, twin } from "twinsync";

// Größe: our note
export const Depot = twin("Depot", {
	source: "Depot",
	key: ["id"],
	fields: {
		id: field.int("id") // stays here
		// name: field.text("Name"),
	},
});
export const Shelf = twin("Shelf", { source: "Shelf", key: ["id"], fields: { id: field.int("Id") } });
`;
const SHARED = `import { mixin, t, twin } from 'twinsync';

const fields = { id: t.int('Id'), name: t.text('Name') };
export const Bin = twin('Bin', { source: 'Bin', key: ['id'], fields });
export const Box = twin('Box', {
  source: 'Box',
  use: [mixin('named', { fields })],
  key: ['id'],
});
`;

test.skipIf(!sourceSupports.catalogCase)('new columns arrive, and all else in the files stays', async () => {
  const { source, target, project, options, dir, read } = await setUp({
    sourceSql: ['Depot', 'Shelf', 'Bin', 'Box', 'Zone', 'Other'].map(table).join('\n'),
    files: { 'mappings/shared.ts': SHARED },
  });
  project.write('mappings/stock/several.ts', onWindows(SEVERAL));
  await init({ ...options, tables: ['Zone'] });
  await syncOnce(options);
  await source.run(`ALTER TABLE Depot ADD Zone_Id int NULL REFERENCES Zone (Id), Open_Late bit NOT NULL DEFAULT 1;
    ALTER TABLE Shelf ADD Label char(4) NULL; ALTER TABLE Bin ADD Depth int NULL; ALTER TABLE Box ADD Depth int NULL;
    ALTER TABLE Zone ADD Depot_Id int NULL REFERENCES Depot (Id);
    GO
    UPDATE Depot SET Zone_Id = 1; UPDATE Shelf SET Label = 'a'; UPDATE Box SET Depth = 4;`);

  await syncOnce(options);
  const result = await init({ ...options, update: true });
  expect(result).toMatchObject({
    written: [],
    updated: ['mappings/shared.ts', 'mappings/stock/several.ts', 'mappings/zone.ts'],
    todo: [expect.stringMatching(/^shared.ts: Bin was not edited.*depth: t.int\('Depth'\).nullable\(\),$/)],
  });
  expect(result.notes).toContain(
    'stock/several.ts: Shelf still leaves out Name, which the source had before its last sync.',
  );
  const expected = SEVERAL.replace('\n', "\nimport { Zone } from '../zone.js';\n")
    .replace(
      ' // stays here',
      `, // stays here\n\t\tzoneId: field.ref(() => Zone, 'Zone_Id').nullable(),\n\t\topenLate: field.boolean('Open_Late'),`,
    )
    .replace('("Id") }', `("Id"), label: field.text('Label').trimEnd().nullable() }`);
  expect(readFileSync(join(dir, 'stock/several.ts')).toString('utf16le')).toBe(
    onWindows(expected).toString('utf16le'),
  );
  expect(read('shared.ts')).toContain(
    "  key: ['id'],\n  fields: {\n    depth: t.int('Depth').nullable(),\n  },\n});",
  );
  await expectPretty([join(dir, 'zone.ts'), join(dir, 'shared.ts')]);

  expect(await syncOnce(options)).toMatchObject({ outcome: 'synced' });
  expect(await linesOf(target, 'SELECT zone_id, open_late, label, depth FROM depot, shelf, box')).toBe(
    '1,true,a,4',
  );

  // A field that is taken out again stays out.
  project.write('mappings/zone.ts', read('zone.ts').replace(/.*depotId.*\n/, ''));
  expect(await init({ ...options, update: true })).toMatchObject({ updated: [] });
});

test("before any sync, and in the application's table, only what is new and has a place is added", async () => {
  const { source, target, options, read } = await setUp({
    sourceSql:
      'CREATE TABLE Customer (Code int PRIMARY KEY, Fax int NULL, Name varchar(9) NULL); INSERT Customer VALUES (1, 2, NULL);',
    targetSql:
      'CREATE TABLE customers (id serial PRIMARY KEY, code int UNIQUE, fax int, name text, "vatNumber" int)',
    files: {
      'mappings/customer.ts': `import { t, twin } from 'twinsync';
        export default twin('Customer', { source: 'Customer', target: 'customers', key: ['code'], fields: { code: t.int('Code'), name: t.text('Name').nullable() } });`,
    },
  });
  await source.run('ALTER TABLE Customer ADD Vat_Number int NOT NULL DEFAULT 7, Rating int NULL');
  const { todo } = await init({ ...options, update: true });
  expect(todo).toEqual([expect.stringMatching(/public.customers has no column for Rating/i)]);
  expect(read('customer.ts')).not.toMatch(/fax/i);
  await syncOnce(options);
  expect(await linesOf(target, 'SELECT code, fax, "vatNumber" FROM customers')).toBe('1,,7');

  await target.query('ALTER TABLE customers ADD rating int');
  await init({ ...options, update: true });
  expect(read('customer.ts')).toMatch(/rating: t.int/);
  expect(read('customer.ts')).not.toContain('Not paired');
});

test('init adds a twin and a field beside a mapping that hashes, with the secret from the settings', async () => {
  const { options, read, source } = await setUp({
    sourceSql: `${table('Person')} CREATE TABLE Visit (Id int PRIMARY KEY, PersonId int REFERENCES Person (Id))`,
    files: {
      '.env': 'TWINSYNC_HASH_SECRET=a secret that is long enough',
      'mappings/person.ts': `import { t, twin } from 'twinsync';
        export const Person = twin('Person', { source: 'Person', key: ['id'], fields: { id: t.int('Id'), name: t.text('Name').hash() } });`,
    },
  });
  expect(await init(options)).toMatchObject({ written: ['mappings/visit.ts'], todo: [] });
  await source.run('ALTER TABLE Person ADD Age int');
  expect(await init({ ...options, update: true })).toMatchObject({
    updated: ['mappings/person.ts'],
    todo: [],
  });
  expect(read('person.ts')).toContain("t.int('Age')");
});
