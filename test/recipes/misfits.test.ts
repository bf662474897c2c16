import { history, t, twin } from 'twinsync';
import { beforeAll, expect, test } from 'vitest';
import { setUp } from '../sync/harness.js';

const id = t.int('ID');
const state = t.text('ST').oneOf({ U: 'used', S: 'sold', X: 'none' }).nullIf('none');
const thing = (name, options) =>
  twin(name, { source: 'dbo.THING', key: ['id'], ...options, fields: { id, ...options.fields } });

const MISFITS = {
  'an enum that lacks a label': [
    [thing('Stated', { fields: { state } })],
    `Stated: Column "state" of public.stated is an enum with no label "sold", which field state can give. Correct the field, or: ALTER TYPE public.state ADD VALUE E'sold';`,
  ],
  'partitions of a plain table': [
    [thing('Plain', { partitionBy: 'id' })],
    'Plain: public.plain is not list-partitioned by "id".',
  ],
  "a field with the name of a history's column": [
    [thing('Dated', { use: [history()], fields: { validFrom: id } })],
    'Dated: Its column "valid_from" is also one that public.dated_history has for itself.',
  ],
  'a twin that fills columns by another key than their owner': [
    [
      thing('Owner', {}),
      thing('Filler', { target: 'owner', owns: 'columns', key: ['st'], fields: { st: t.text('ST') } }),
    ],
    "Owner: It shares public.owner with Filler, but its key is (id) and the other's (st).",
  ],
};

let world, error;
beforeAll(async () => {
  world = await setUp({
    source: 'CREATE TABLE dbo.THING (ID int PRIMARY KEY, ST char(1))',
    target: `CREATE TYPE state AS ENUM ('used'); CREATE TABLE stated (id int PRIMARY KEY, state state); CREATE TABLE plain (id int PRIMARY KEY)`,
  });
  error = await world.sync(Object.values(MISFITS).flatMap(([twins]) => twins)).catch((thrown) => thrown);
});

test.each(Object.keys(MISFITS))('refused: %s', (name) => {
  expect(error.message).toContain(MISFITS[name][1]);
});

test('nothing else is refused, and nothing is written', async () => {
  expect(error.message).toMatch(/^4 problems/);
  expect(
    await world.rows('SELECT tablename FROM pg_tables WHERE tableowner = current_user ORDER BY 1'),
  ).toEqual([['plain'], ['stated']]);
});

test('only the owner of a row can keep its history', async () => {
  const twins = [thing('Filler', { owns: 'columns', use: [history()] })];
  await expect(world.sync(twins)).rejects.toThrow(
    'its history table cannot follow rows that another twin inserts and deletes',
  );
});
