import { check, softDelete, t, timestamps } from 'twinsync';
import { expect, it } from 'vitest';
import { scene, simple } from '../cases/scene.js';

async function inTokyo() {
  const at = await scene({
    source: `CREATE TABLE item (id int PRIMARY KEY, n int, at datetime); INSERT item VALUES (1, 0, '2024-07-01T12:00:00.003'), (2, 0, NULL)`,
    target: `CREATE TABLE item (id int PRIMARY KEY, n int, made timestamp(3) DEFAULT current_timestamp,
      updated_at timestamp(3), deleted_at timestamp)`,
  });
  await at.target.query(`ALTER DATABASE ${at.target.name} SET timezone = 'Asia/Tokyo'`);
  const warnings = async (twins) =>
    (await check(at.options(twins))).findings
      .map(({ message }) => message)
      .filter((text) => text.includes('Tokyo'));
  return { ...at, warnings };
}

const item = (options) => [
  simple(
    'item',
    { n: t.int('n') },
    { use: [timestamps({ columns: { created: 'made' }, ...options }), softDelete()] },
  ),
];
/** The zone is nine hours off. */
const isNow = (column) => `abs(extract(epoch FROM ${column} - (now() AT TIME ZONE 'UTC'))) < 3600`;

it("stored: 'utc' writes UTC for copies, inserts, updates and soft deletes, whatever the server's zone", async () => {
  const twins = item({ stored: 'utc' });
  const { source, target, sync, table, warnings } = await inTokyo();
  expect(await warnings(twins)).toEqual([]);
  await sync(twins);
  await target.query('UPDATE item SET updated_at = NULL');
  await source.run('UPDATE item SET n = 1; DELETE item WHERE id = 2; INSERT item VALUES (3, 0, NULL)');
  await sync(twins);
  const columns = ['made', 'updated_at', 'deleted_at'].map((column) => `${isNow(column)} AS ${column}`);
  expect(await table('item', `id, ${columns}`)).toEqual([
    '1|true|true|∅',
    '2|true|true|true',
    '3|true|true|∅',
  ]);
});

it("check names the columns that would get the server's zone", async () => {
  const { warnings } = await inTokyo();
  expect(await warnings(item({}))).toEqual([expect.stringMatching(/^"made", "updated_at", "deleted_at" of/)]);
  expect(await warnings([simple('item')])).toEqual([expect.stringMatching(/^"made" of/)]);
});

it("the source's local times are stored as UTC", async () => {
  const { sync, table } = await inTokyo();
  await sync(
    item({
      created: 'at',
      zone: 'Europe/Paris',
      stored: 'utc',
      columns: { created: 'made', modified: false },
    }),
  );
  expect(await table('item', 'id, made::text, updated_at')).toEqual(['1|2024-07-01 10:00:00.003|∅', '2|∅|∅']);
});
