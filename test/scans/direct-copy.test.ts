import { listParked, t, twin } from 'twinsync';
import { expect, it, vi } from 'vitest';
import { kindOfColumn } from '../../src/model/readers.js';
import { BinaryCopy } from '../../src/target/binary/copy.js';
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
        return [[`c${at}`, field], ...trimmed];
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
