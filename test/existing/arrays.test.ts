import { listParked, t } from 'twinsync';
import { expect, it } from 'vitest';
import { scene, simple, written } from '../cases/scene.js';

const list = (column) => t.text(column).map((text) => (text === '' ? [] : text.split('/')));

it('fills array columns from lists and JSON, exactly and once', async () => {
  const twins = [
    simple('box', {
      tags: list('tags'),
      sizes: list('sizes').as('decimal'),
      moods: t.json('moods').nullable(),
      counts: t.json('counts'),
      notes: t.json('counts'),
    }),
  ];
  const { source, sync, table, options, expectVerified } = await scene({
    source: `CREATE TABLE box (id int PRIMARY KEY, tags nvarchar(40), sizes varchar(40), moods varchar(40), counts varchar(60));
      INSERT box VALUES (1, 'a,b/"q"/\\/NULL/ {x}', '1.5/2', '["ok", null]', '[[9007199254740993], [2]]'), (2, '', '', NULL, '[ ]')`,
    target: `CREATE TYPE mood AS ENUM ('ok');
      CREATE TABLE box (id int PRIMARY KEY, tags varchar(4)[], sizes numeric(5,2)[], moods mood[], counts bigint[], notes jsonb[])`,
  });
  expect(written(await sync(twins))).toEqual({ box: { inserted: 2 } });
  expect(
    await table('box', 'id, to_json(tags)::text, sizes::text, moods::text, counts::text, notes::text'),
  ).toEqual([
    '1|["a,b","\\"q\\"","\\\\","NULL"," {x}"]|{1.50,2.00}|{ok,NULL}|{{9007199254740993},{2}}|{[9007199254740993],[2]}',
    '2|[]|{}|∅|{}|{}',
  ]);
  expect(written(await sync(twins))).toEqual({});
  await expectVerified(twins);

  await source.run(
    `INSERT box VALUES (3, 'a', '1.505', NULL, '[]'), (4, 'abcd ', '1', NULL, '[]'), (5, 'a', '1', '{}', '[]')`,
  );
  expect(written(await sync(twins))).toEqual({ box: { parked: 3 } });
  expect((await listParked(options(undefined))).rows.map(({ message }) => message).sort()).toEqual([
    expect.stringMatching(/^box.moods: .* takes a list/),
    expect.stringMatching(/^box.sizes: .* cut or rounded/),
    expect.stringMatching(/^box.tags: .* cut or rounded/),
  ]);
});

it('makes an array column where the mapping names its type, and otherwise says how', async () => {
  const { sync, table, options } = await scene({
    source: `CREATE TABLE box (id int PRIMARY KEY, sizes varchar(9)); INSERT box VALUES (1, '3/4')`,
  });
  const sizes = list('sizes').as('int');
  await sync([
    simple('box', { sizes: sizes.sqlType('integer[]') }),
    simple('crate', { sizes }, { source: 'dbo.box' }),
  ]);
  expect(await table('box', 'sizes::text')).toEqual(['{3,4}']);
  expect((await listParked(options(undefined))).rows).toMatchObject([
    { twin: 'crate', remedy: expect.stringContaining('.sqlType(') },
  ]);
});
