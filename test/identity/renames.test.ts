import { t, twin } from 'twinsync';
import { describe, expect, it } from 'vitest';
import { scene, simple, written } from '../cases/scene.js';
import { BOTH_WAYS, FEEDS } from '../sync/harness.js';
import { annotatedCustomers, customer } from './customers.js';

const RENAME_ONE = `UPDATE cust SET code = 'z' WHERE code = 'b'`;
const RENAME_ALL = `UPDATE cust SET code = code + '2'`;

describe('a source row that gets another code', () => {
  it.each(FEEDS)('keeps its target row, with %s', async (feed) => {
    const { source, sync, twins, owners } = await annotatedCustomers({ feed });
    await source.run(RENAME_ONE);
    expect(written(await sync(twins))).toEqual({ Customer: { updated: 1 } });
    expect(await owners()).toEqual(['a|a|a', 'c|c|c', 'z|b|b']);
  });

  it('gets a new row where the twin has renames: false', async () => {
    const twins = [customer({ renames: false })];
    const { source, sync, owners } = await annotatedCustomers({ feed: BOTH_WAYS.at(-1), twins });
    await source.run(RENAME_ONE);
    expect(written(await sync(twins))).toEqual({ Customer: { inserted: 1, deleted: 1 } });
    expect(await owners()).toEqual(['a|a|a', 'c|c|c', 'z|∅|∅']);
  });
});

describe('rows that all get other codes at once keep their target rows', () => {
  const MOVED = ['a2|a|a', 'b2|b|b', 'c2|c|c'];

  it('in a scan, where the twin has renames: true', async () => {
    const twins = [customer({ renames: true })];
    const { source, sync, owners } = await annotatedCustomers({ feed: 'scan', twins });
    await source.run(RENAME_ALL);
    await sync(twins);
    expect(await owners()).toEqual(MOVED);
  });

  it.each(FEEDS.filter((feed) => feed !== 'scan'))('where %s reports them as updates', async (feed) => {
    const { source, sync, twins, owners } = await annotatedCustomers({ feed });
    await source.run(RENAME_ALL);
    await sync(twins);
    expect(await owners()).toEqual(MOVED);
  });
});

describe('a source row whose primary key changes', () => {
  const Team = simple('team');
  const Member = twin('Member', {
    source: 'dbo.member',
    key: ['number'],
    fields: { number: t.int('num'), badge: t.text('badge'), teamId: t.ref(() => Team, 'team') },
  });
  const twins = [Team, Member];

  async function members(feed) {
    const at = await scene({
      source: `CREATE TABLE team (id int PRIMARY KEY); INSERT team VALUES (1);
        CREATE TABLE member (num int PRIMARY KEY, badge varchar(9) NOT NULL, team int NOT NULL);
        INSERT member VALUES (1, 'red', 1), (2, 'blue', 1)`,
      target: `CREATE TABLE team (id int PRIMARY KEY);
        CREATE TABLE member (id serial PRIMARY KEY, number int UNIQUE, badge text UNIQUE,
          team_id int NOT NULL REFERENCES team, note text)`,
      feed,
    });
    await at.sync(twins);
    await at.target.query('UPDATE member SET note = badge');
    return { ...at, members: () => at.table('member', 'number, badge, team_id, note') };
  }

  it.each(FEEDS.filter((feed) => feed !== 'changeTracking'))(
    'is known by another unique value, with %s',
    async (feed) => {
      const at = await members(feed);
      await at.source.run(`UPDATE member SET num = 7 WHERE num = 1;
      DELETE member WHERE num = 2; INSERT member VALUES (8, 'green', 1)`);
      expect(written(await at.sync(twins))).toEqual({ Member: { inserted: 1, updated: 1, deleted: 1 } });
      expect(await at.members()).toEqual(['7|red|1|red', '8|green|1|∅']);
    },
  );

  it('keeps its row while it waits for a parent', async () => {
    const at = await members(BOTH_WAYS.at(-1));
    await at.source.run('UPDATE member SET num = 7, team = 2 WHERE num = 1');
    expect((await at.sync(twins)).outcome).toBe('parked');
    expect(await at.members()).toEqual(['1|red|1|red', '2|blue|1|blue']);

    await at.source.run('INSERT team VALUES (2)');
    expect((await at.sync(twins)).outcome).toBe('synced');
    expect(await at.members()).toEqual(['2|blue|1|blue', '7|red|2|red']);
  });
});
