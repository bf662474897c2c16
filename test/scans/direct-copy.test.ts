import { listParked, t, timestamps, twin, verify } from 'twinsync';
import { expect, it, vi } from 'vitest';
import { kindOfColumn } from '../../src/model/readers.js';
import { BinaryCopy } from '../../src/target/binary/copy.js';
import { Transaction } from '../../src/target/transaction.js';
import { scene, simple, written } from '../cases/scene.js';
import { createRandomTable, RANDOM_VALUES } from '../source/random-values.js';
import { numbers } from '../support/numbers.js';

const TYPES = Object.keys(RANDOM_VALUES);

/** Gives how many rows have gone from bytes to bytes. */
function countDirect() {
  const send = vi.spyOn(BinaryCopy.prototype, 'send');
  return async () =>
    (await Promise.allSettled(send.mock.results.map(({ value }) => value))).reduce(
      (rows, { value = 0 }) => rows + value,
      0,
    );
}

it('a binary copy stores what the mapping would, for random values of every type and precision', async () => {
  const { source, sync, lines } = await scene({});
  const lots = Array.from({ length: Math.ceil(TYPES.length / 60) }, (_, at) =>
    TYPES.slice(at * 60, (at + 1) * 60),
  );
  const twins = [];
  for (const [lot, types] of lots.entries()) {
    await createRandomTable(source, `lot${lot}`, types, 30, 7 + lot);
    const fields = Object.fromEntries(
      types.flatMap((type, at) => {
        const kind = kindOfColumn({ type: /^\w+/.exec(type)[0] });
        const field = t[kind](`c${at}`).nullable();
        const trimmed =
          kind === 'text'
            ? [
                [`both${at}`, field.trim()],
                [`end${at}`, field.trimEnd()],
              ]
            : [];
        // These take the way of a value that a function has worked out.
        const worked = /^(text|int|bigint|decimal|boolean|date|timestamp|timestamptz|uuid)$/.test(kind)
          ? [[`worked${at}`, field.map((value) => value)]]
          : [];
        return [[`c${at}`, field], ...trimmed, ...worked];
      }),
    );
    const from = { source: `dbo.lot${lot}` };
    twins.push(
      simple(`direct${lot}`, fields, from),
      simple(`mapped${lot}`, fields, { ...from, filter: () => true }),
    );
  }
  const direct = countDirect();
  expect((await sync(twins)).outcome).toBe('synced');
  expect(await direct()).toBe(30 * lots.length);
  for (const lot of lots.keys()) {
    const rows = (name) =>
      lines(`SELECT jsonb_each_text(to_jsonb(x))::text FROM ${name}${lot} x ORDER BY id`);
    expect(await rows('direct')).toEqual(await rows('mapped'));
  }
});

it('a row that needs judgement, or that Postgres refuses, takes the ordinary way', async () => {
  const twins = [simple('item', { name: t.text('name'), n: t.int('n') })];
  const { sync, lines, options } = await scene({
    source: `CREATE TABLE item (id int PRIMARY KEY, name nvarchar(9), n smallint);
      INSERT item SELECT n, CASE n WHEN 5 THEN NULL WHEN 15 THEN 'abc ' ELSE 'x' END, CASE n WHEN 35 THEN 1 ELSE 0 END
      FROM ${numbers(60)} ORDER BY n`,
    target: 'CREATE TABLE item (id bigint PRIMARY KEY, name varchar(3), n bigint CHECK (n = 0))',
  });
  const direct = countDirect();
  expect(written(await sync(twins, { tuning: { batchRows: 5, rangeRows: 20 } }))).toEqual({
    item: { inserted: 57, parked: 3 },
  });
  expect(await direct()).toBe(30);
  expect((await listParked(options(undefined))).rows.map(({ sourceKey }) => sourceKey.join()).sort()).toEqual(
    ['15', '35', '5'],
  );
  expect(await lines('SELECT count(*), max(id) FROM item')).toEqual(['57|60']);
});

it('rows with any other key are known for its own afterwards', async () => {
  const twins = [
    twin('Tag', {
      source: 'dbo.tag',
      key: ['code'],
      fields: { n: t.int('n'), code: t.text('code').trimEnd() },
    }),
  ];
  const { source, sync, table } = await scene({
    source: `CREATE TABLE tag (id int PRIMARY KEY, n int, code char(4)); INSERT tag VALUES (-1, 1, 'A'), (2, 2, 'b'), (3, 3, 'c')`,
  });
  const direct = countDirect();
  await sync(twins);
  await source.run(`DELETE tag WHERE id = -1; UPDATE tag SET code = 'z' WHERE id = 3`);
  expect([await direct(), written(await sync(twins))]).toEqual([3, { Tag: { updated: 1, deleted: 1 } }]);
  expect(await table('tag', 'n, code')).toEqual(['2|b', '3|z']);
});

it('references, stamps and generated values go with it, and each parent is looked for once', async () => {
  const Kind = twin('Kind', { source: 'dbo.kind', key: ['code'], fields: { code: t.text('code') } });
  const Item = simple(
    'item',
    {
      kindId: t.ref(() => Kind, 'kind'),
      token: t.generated('uuid'),
      at: t.timestamp('at').zone('America/St_Johns'),
    },
    { use: [timestamps()] },
  );
  const { sync, lines, expectVerified } = await scene({
    source: `CREATE TABLE kind (code varchar(3) PRIMARY KEY); INSERT kind VALUES ('a'), ('b');
      CREATE TABLE item (id int PRIMARY KEY, kind varchar(3), at datetime2(3) DEFAULT '1999-12-31T23:59:59.5');
      INSERT item (id, kind) SELECT n, CASE n WHEN 30 THEN 'zz' ELSE CHAR(97 + n % 2) END FROM ${numbers(30)} ORDER BY n`,
    target: 'CREATE TABLE kind (id serial PRIMARY KEY, code text NOT NULL UNIQUE)',
  });
  const direct = countDirect();
  const query = vi.spyOn(Transaction.prototype, 'query');
  expect(written(await sync([Kind, Item], { tuning: { batchRows: 10 } }))).toEqual({
    Kind: { inserted: 2 },
    item: { inserted: 29, parked: 1 },
  });
  expect(await direct()).toBe(2 + 20);
  const sought = query.mock.calls.filter(
    ([sql, values]) => /JOIN "public"."kind"/.test(sql) && values?.[0].includes('b'),
  );
  expect(sought).toHaveLength(1);
  expect(
    await lines(`SELECT code, (at AT TIME ZONE 'UTC')::text, count(DISTINCT token), bool_and(created_at > now() - interval '5 min')
      FROM item JOIN kind ON kind.id = kind_id GROUP BY 1, 2 ORDER BY 1`),
  ).toEqual(['a|2000-01-01 03:29:59.5|14|true', 'b|2000-01-01 03:29:59.5|15|true']);
  await expectVerified([Kind]);
});

it('a worked-out text that is not in the plainest form of its type is left to Postgres', async () => {
  const twins = [simple('item', { n: t.text('n').map((text) => text) })];
  const { sync, table } = await scene({
    source: `CREATE TABLE item (id int PRIMARY KEY, n varchar(12)); INSERT item VALUES (1, '7'), (2, '1e2'), (3, '32768')`,
    target: 'CREATE TABLE item (id int PRIMARY KEY, n smallint)',
  });
  expect(written(await sync(twins, { tuning: { batchRows: 1 } }))).toEqual({
    item: { inserted: 1, parked: 2 },
  });
  expect(await table('item')).toEqual(['1|7']);
});

it('verify proves batches equal by their bytes, and none that differs in any way', async () => {
  const twins = [simple('item', { amount: t.decimal('amount'), note: t.text('note').nullable() })];
  const { sync, source, target, options } = await scene({
    source: `CREATE TABLE item (id int PRIMARY KEY, amount decimal(12,2), note nvarchar(9));
      INSERT item SELECT n, n * 1000, N'é' FROM ${numbers(120)} WHERE n <> 65 ORDER BY n`,
  });
  await sync(twins);
  const equals = vi.spyOn(BinaryCopy.prototype, 'equalsStored');
  const differences = async () =>
    (await verify(options(twins, { tuning: { batchRows: 10 } }))).twins[0].differences
      .map(({ kind, key }) => `${kind} ${key.id}`)
      .sort();
  expect(await differences()).toEqual([]);
  expect(equals.mock.settledResults.map(({ value }) => value)).toEqual(Array(11).fill(true));

  await target.query(`UPDATE item SET amount = amount + 0.01 WHERE id = 25; DELETE FROM item WHERE id = 45;
    INSERT INTO item VALUES (65, 0, NULL); UPDATE item SET note = NULL WHERE id = 85`);
  await source.run('DELETE item WHERE id = 120');
  expect(await differences()).toEqual([
    'different 25',
    'different 85',
    'extra 120',
    'extra 65',
    'missing 45',
  ]);
});

it('large binary values keep their places among the others', async () => {
  const twins = [simple('file', { a: t.binary('a').nullable(), b: t.binary('b').nullable(), n: t.int('n') })];
  const large = (letter) => `CAST(REPLICATE(CAST('${letter}' AS varchar(max)), 70000) AS varbinary(max))`;
  const { sync, table } = await scene({
    source: `CREATE TABLE [file] (id int PRIMARY KEY, a varbinary(max), b varbinary(max), n int);
      INSERT [file] VALUES (1, ${large('a')}, ${large('b')}, 1), (2, 0x, ${large('c')}, 2), (3, ${large('d')}, NULL, NULL),
        (4, 0x65, 0x66, 4), (5, ${large('g')}, 0x, 5)`,
  });
  const direct = countDirect();
  await sync(twins, { tuning: { batchRows: 2 } });
  expect(await direct()).toBe(3);
  const shown = (name) => `length(${name}) || encode(substr(${name}, length(${name})), 'escape') AS ${name}`;
  expect(await table('file', `id, ${shown('a')}, ${shown('b')}, n`)).toEqual([
    '1|70000a|70000b|1',
    '2|0|70000c|2',
    '4|1e|1f|4',
    '5|70000g|0|5',
  ]);
});
