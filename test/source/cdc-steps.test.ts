import { beforeAll, describe, expect, it } from 'vitest';
import { createSource, enableCdc, sourceSupports } from '../support/databases.js';
import { numbers } from '../support/numbers.js';
import { collect, follow, open, select, settle } from './fixture.js';

describe.skipIf(!sourceSupports.cdc || !sourceSupports.commandOrder)('a CDC backlog', () => {
  let database, source;
  beforeAll(async () => {
    database = await createSource();
    await database.run(`
      CREATE TABLE head (id int IDENTITY PRIMARY KEY, n int, twice AS n * 2)
      CREATE TABLE line (id int IDENTITY PRIMARY KEY, n int)
      CREATE TABLE other (id int IDENTITY PRIMARY KEY, n int)`);
    await enableCdc(database, ['head', 'line', 'other']);
    source = open(database.url, { rangeRows: 4 });
  });
  const start = async (table, others = ['n']) =>
    follow(source, await select(source, table, ['id'], others), 'cdc');
  const invoices = (...sizes) =>
    database.run(
      sizes
        .map(
          (lines) =>
            `BEGIN TRAN INSERT head (n) VALUES (0); INSERT line (n) SELECT n FROM ${numbers(lines)} COMMIT`,
        )
        .join('\n'),
    );

  /** For each window up to the last, how many rows each follower got, and where it then stood. */
  async function drain(followers, options?) {
    await settle(source, followers[0].feed);
    const steps = { counts: [], lsns: [] };
    for (let more = true; more;) {
      await source.withWindow(
        followers,
        async ({ parts, confirm }) => {
          const counts = [];
          for (const part of parts)
            counts.push((await collect(part.changes())).flatMap(({ rows }) => rows).length);
          await confirm();
          more = parts[0].hasMore === true;
          for (const [at, part] of parts.entries()) {
            expect(part.hasMore === true).toBe(more);
            followers[at].position = part.next;
          }
          steps.counts.push(counts);
          steps.lsns.push(parts.map(({ next }) => next.lsn));
        },
        options,
      );
    }
    return steps;
  }

  it('comes in steps that end on the same transaction for all, and a large transaction comes whole', async () => {
    const followers = [await start('head'), await start('line'), await start('other')];
    await invoices(2, 2, 9, 3, 3, 1);
    const { counts, lsns } = await drain(followers, { inSteps: true });
    expect(counts).toEqual([
      [2, 4, 0],
      [1, 9, 0],
      [2, 6, 0],
      [1, 1, 0],
    ]);
    expect(lsns.map((step) => new Set(step).size)).toEqual([1, 1, 1, 1]);
  });

  it("spends no step on other tables' transactions, nor on nothing after a large last one", async () => {
    const follower = await start('line');
    const noise = () => database.run('INSERT other (n) VALUES (0)\n'.repeat(10));
    await noise();
    await invoices(1, 9);
    await noise();
    expect((await drain([follower], { inSteps: true })).counts).toEqual([[10]]);
  });

  it('never takes back a follower that is ahead of the others', async () => {
    const behind = await start('line');
    await invoices(4, 4);
    const ahead = await start('head');
    const { lsn } = ahead.position;
    await invoices(1);
    const { counts, lsns } = await drain([behind, ahead], { inSteps: true });
    expect(counts).toEqual([
      [4, 0],
      [4, 0],
      [1, 1],
    ]);
    expect(lsns[0][1]).toBe(lsn);
  });

  it('comes whole unless steps are asked for', async () => {
    const follower = await start('line');
    await invoices(4, 4, 4);
    expect((await drain([follower])).counts).toEqual([[12]]);
  });

  it('comes whole where a follower is read from its table', async () => {
    const followers = [await start('head', ['twice']), await start('line')];
    await invoices(4, 4, 4);
    expect((await drain(followers, { inSteps: true })).counts).toEqual([[3, 12]]);
  });
});
