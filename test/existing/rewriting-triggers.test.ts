import { check, listParked, resync, status, t, verify } from 'twinsync';
import { expect, it } from 'vitest';
import { scene, simple, written } from '../cases/scene.js';

const item = (name = t.text('name')) => [simple('item', { name, n: t.int('n') })];
const rewrites = (warnings) => warnings.flatMap(({ message }) => /rewrites "(\w+)"/.exec(message)?.[1] ?? []);

async function withTrigger(when, body, rows = '') {
  const at = await scene({
    source: `CREATE TABLE item (id int PRIMARY KEY, name varchar(9), n int); INSERT item VALUES (1, 'Ann', 0), (2, 'Bob', 0)`,
    target: `CREATE TABLE item (id int PRIMARY KEY, name text, n int); ${rows && `INSERT INTO item VALUES ${rows};`}
      CREATE FUNCTION meddle() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN ${body}; END $$;
      CREATE TRIGGER meddle ${when} ON item FOR EACH ROW EXECUTE FUNCTION meddle()`,
  });
  return { ...at, items: () => at.table('item') };
}
const LOWER = ['BEFORE INSERT OR UPDATE', 'new.name = lower(new.name); RETURN new'];

it.each([
  ['before the write', ...LOWER],
  [
    'after it',
    'AFTER INSERT OR UPDATE',
    'UPDATE item SET name = lower(name) WHERE id = new.id AND name <> lower(name); RETURN NULL',
  ],
  ['in rows that are there in that form', ...LOWER, `(1, 'ann', 0), (2, 'bob', 0)`],
])(
  'a trigger that rewrites a column %s is reported once, and the rows are left until they change',
  async (_, ...trigger) => {
    const { source, target, sync, items, watchWrites } = await withTrigger(...trigger);
    const first = await sync(item());
    expect([first.outcome, rewrites(first.twins[0].warnings)]).toEqual(['synced', ['name']]);

    const writes = await watchWrites('item');
    const second = await sync(item());
    expect([written(second), rewrites(second.twins[0].warnings), await writes()]).toEqual([{}, [], []]);

    await source.run(`UPDATE item SET name = 'Cy' WHERE id = 1`);
    await target.query(`UPDATE item SET name = 'edited' WHERE id = 2`);
    expect(written(await sync(item()))).toEqual({ item: { updated: 2 } });
    expect(await items()).toEqual(['1|cy|0', '2|bob|0']);
    expect(written(await sync(item()))).toEqual({});
  },
);

it('check, status and verify go on telling of it until the field is left to the application', async () => {
  const { sync, options } = await withTrigger(...LOWER);
  const told = async (twins) => [
    rewrites((await check(options(twins))).findings),
    rewrites((await status(options(undefined))).twins[0].warnings),
    (await verify(options(twins))).outcome,
  ];
  await sync(item());
  expect(await told(item())).toEqual([['name'], ['name'], 'different']);
  const left = item(t.text('name').onInsert());
  await sync(left);
  expect(await told(left)).toEqual([[], [], 'equal']);
});

it('a resync writes the rows again, in case the trigger has changed', async () => {
  const { target, sync, items } = await withTrigger(...LOWER);
  await sync(item());
  await target.query(
    `CREATE OR REPLACE FUNCTION meddle() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN new; END'`,
  );
  await sync(item(), { twins: ['item'] }, resync);
  expect(await items()).toEqual(['1|Ann|0', '2|Bob|0']);
});

it('a trigger that answers with the old row has skipped the write', async () => {
  const { source, sync, items } = await withTrigger(
    'BEFORE UPDATE',
    'IF old.id = 1 THEN RETURN OLD; END IF; RETURN new',
  );
  await sync(item());
  await source.run('UPDATE item SET n = 1');
  expect(written(await sync(item()))).toEqual({ item: { updated: 1, parked: 1 } });
  expect(await items()).toEqual(['1|Ann|0', '2|Bob|1']);
});

it('a row whose key a trigger rewrites is parked, since it could not be found again', async () => {
  const { sync, items, options } = await withTrigger('BEFORE INSERT', 'new.id = new.id * new.id; RETURN new');
  expect(written(await sync(item()))).toEqual({ item: { inserted: 1, parked: 1 } });
  expect(await items()).toEqual(['1|Ann|0']);
  expect((await listParked(options(undefined))).rows[0].message).toContain('a trigger changed the key');
});
