import fc from 'fast-check';
import { t } from 'twinsync';
import { expect, it } from 'vitest';
import { covers, merged, runsOf, without } from '../../src/state/runs.js';
import { scene, simple, written } from '../cases/scene.js';
import { numbers } from '../support/numbers.js';
import { BOTH_WAYS } from '../sync/harness.js';

it('runs hold the same numbers as a set would', () => {
  const some = fc.array(fc.nat(40), { maxLength: 60 });
  const all = Array.from({ length: 42 }, (_, number) => number);
  fc.assert(
    fc.property(some, fc.nat(40), fc.nat(40), (list, low, length) => {
      const runs = merged(runsOf(list));
      expect(all.filter((number) => covers(runs, number))).toEqual(
        all.filter((number) => list.includes(number)),
      );
      const left = without([low, low + length], runs);
      const isLeft = (number) => number >= low && number <= low + length && !list.includes(number);
      expect(all.filter((number) => covers(left, number))).toEqual(all.filter(isLeft));
    }),
    { seed: 1, numRuns: 300 },
  );
});

it.each(BOTH_WAYS)(
  "keys that follow each other share a row of the key map, which never takes in the application's, with %s",
  async (feed) => {
    const twins = [simple('item', { id: t.bigint('id') }, { adopt: false })];
    const { source, target, sync, lines, expectVerified } = await scene({
      source: `CREATE TABLE item (id bigint PRIMARY KEY); INSERT item SELECT n FROM ${numbers(500)} WHERE n <> 250 ORDER BY n`,
      target: 'CREATE TABLE item (id bigint PRIMARY KEY)',
      feed,
    });
    await sync(twins);
    expect(await lines('SELECT count(*) FROM twinsync.key_map')).toEqual(['2']);

    await target.query('INSERT INTO item VALUES (250), (501)');
    await source.run(
      `DELETE item WHERE id IN (1, 100, 101, 102, 249, 251, 499); INSERT item VALUES (0), (-1), (999999999999999), (1000000000000000)`,
    );
    expect(written(await sync(twins))).toEqual({ item: { inserted: 4, deleted: 7 } });
    await target.query('INSERT INTO item VALUES (101)');
    await source.run('DELETE item WHERE id > 5');
    expect((await sync(twins)).outcome).toBe('synced');
    expect(await lines('SELECT id FROM item ORDER BY 1')).toEqual([
      '-1',
      '0',
      '2',
      '3',
      '4',
      '5',
      '101',
      '250',
      '501',
    ]);
    await expectVerified(twins);
  },
);
