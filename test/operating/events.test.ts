import pg from 'pg';
import { outbox, resync, softDelete, syncOnce, t, twin } from 'twinsync';
import { describe, expect, it } from 'vitest';
import { examplesOf } from '../manual/pages.js';
import { eventually } from '../running/harness.js';
import { cleanUpLater } from '../support/cleanup.js';
import { createProject } from '../support/cli.js';
import { createSource, createTarget, waitForCapture } from '../support/databases.js';
import { startPostgres } from '../support/postgres.js';
import { FEEDS, setUp, written } from '../sync/harness.js';
import { item, ITEM, ITEMS } from '../vendor/harness.js';

const [OUTBOX_EXAMPLE, HOOK_EXAMPLE] = examplesOf('docs/events.md', 'ts');
const [TAKE, READ_AFTER] = examplesOf('docs/events.md', 'sql');
const projectOf = (code) => ({ cwd: createProject({ 'mappings/item.ts': code }).dir });

const EVENTS = 'SELECT operation, key, changed FROM item_outbox ORDER BY id';
const LOG = 'CREATE TABLE item_log (item_id int, operation text)';
const LOGGED = 'SELECT item_id, operation FROM item_log ORDER BY 1, 2';
const logChanges = async ({ changes, query }) => {
  for (const { key, operation } of changes)
    await query('INSERT INTO item_log VALUES ($1, $2)', [key.id, operation]);
};

describe('outbox()', () => {
  it.each(FEEDS)('records what changed and nothing else, and notifies: %s', async (feed) => {
    const { source, target, sync, rows, options } = await setUp({
      source: `CREATE TABLE dbo.item (id int PRIMARY KEY, v int NOT NULL, price decimal(20,2), other int);
        INSERT dbo.item (id, v) VALUES (1, 1), (2, 1), (3, 1)`,
      feed,
    });
    const fields = { id: t.int('id'), v: t.int('v'), price: t.decimal('price').nullable() };
    const twins = [item({ use: [outbox({ firstCopy: false })], fields })];
    await sync(twins);
    expect(await rows(EVENTS)).toEqual([]);

    const [listener, heard] = [new pg.Client(target.url), []];
    await listener.connect();
    cleanUpLater(() => listener.end());
    await listener.on('notification', ({ channel }) => heard.push(channel)).query('LISTEN item_outbox');
    await source.run(`UPDATE dbo.item SET price = 123456789012345678.90 WHERE id = 1
      UPDATE dbo.item SET other = 1; DELETE dbo.item WHERE id = 2; INSERT dbo.item (id, v) VALUES (4, 2)`);
    if (feed === 'cdc') await waitForCapture(source);
    await sync(twins);
    await resync(options(twins, { twins: ['Item'] }));
    expect((await rows(EVENTS)).sort()).toEqual([
      ['delete', { id: 2 }, {}],
      ['insert', { id: 4 }, { id: 4, v: 2, price: null }],
      ['update', { id: 1 }, { price: '123456789012345678.90' }],
    ]);
    await eventually(() => heard[0], 'item_outbox');
  });

  it('tells of a soft delete, a return and a changed key, and drops old events', async () => {
    const { source, target, sync, rows } = await setUp({ source: ITEM, tracked: ['dbo.item'] });
    const twins = [item({ key: ['v'], use: [outbox({ retention: '1h' }), softDelete()] })];
    const eventsOf = async (sql) => {
      await target.query("UPDATE item_outbox SET created_at = now() - interval '2h'");
      await source.run(sql);
      await sync(twins);
      return (await rows(EVENTS)).map(([operation, key]) => `${operation} ${key.v}`).sort();
    };
    await source.run('UPDATE dbo.item SET v = id');
    await sync(twins);
    expect(await eventsOf('DELETE dbo.item WHERE id = 1')).toEqual(['delete 1']);
    expect(await eventsOf('INSERT dbo.item VALUES (1, 1)')).toEqual(['insert 1']);
    expect(await eventsOf('UPDATE dbo.item SET v = 9 WHERE id = 2')).toEqual(['delete 2', 'insert 9']);
  });

  it('makes no event for a row that Postgres refuses', async () => {
    const { sync, rows } = await setUp({
      source: ITEM,
      target: 'CREATE TABLE item (id int PRIMARY KEY CHECK (id <> 2), v int NOT NULL)',
    });
    expect(written(await sync([item({ use: [outbox()] })]))).toEqual({ Item: { inserted: 1, parked: 1 } });
    expect(await rows(EVENTS)).toEqual([['insert', { id: 1 }, { id: 1, v: 1 }]]);
  });

  it("is read whole by the manual's consumers although ids commit out of order", async () => {
    // Any open transaction on a shared server would hold the second consumer back.
    const postgres = await startPostgres();
    cleanUpLater(postgres.stop);
    const [source, target] = await Promise.all([createSource(), createTarget({ server: postgres.url })]);
    await source.run(ITEM);
    await syncOnce({ sourceUrl: source.url, targetUrl: target.url, env: {}, ...projectOf(OUTBOX_EXAMPLE) });
    const [slow, quick] = [await target.connect(), await target.connect()];
    const addEvent = (session, id) =>
      session.query(`INSERT INTO item_outbox (key, operation, changed, transaction_id, created_at)
        VALUES ('{"id": ${id}}', 'delete', '{}', pg_current_xact_id()::text::bigint, now())`);
    const [taken, read] = [[], []];
    let position = [0, 0];
    const readOn = async () => {
      for (const { transaction_id, id, key } of await target.query(READ_AFTER, position)) {
        read.push(key.id);
        position = [transaction_id, id];
      }
      return read;
    };
    const take = async () => taken.push(...(await target.query(TAKE)).map(({ key }) => key.id));

    for (const consume of [readOn, take]) {
      const first = consume === take ? 5 : 3;
      await slow.query('BEGIN');
      await addEvent(slow, first);
      await addEvent(quick, first + 1);
      await consume();
      await slow.query('COMMIT');
      await (consume === take ? take() : eventually(readOn, [1, 2, 3, 4]));
    }
    expect(taken.sort()).toEqual([1, 2, 3, 4, 5, 6]);
  });
});

describe('onChange', () => {
  it("runs the manual's example once for each change", async () => {
    const { source, sync, rows } = await setUp({ source: ITEM, target: LOG });
    const project = projectOf(HOOK_EXAMPLE);
    await sync(undefined, project);
    await source.run('UPDATE dbo.item SET v = 2 WHERE id = 1; DELETE dbo.item WHERE id = 2');
    await sync(undefined, project);
    expect((await rows(LOGGED)).map(String)).toEqual(['1,insert', '1,update', '2,delete', '2,insert']);
  });

  const FAILURES = {
    throws: () => Promise.reject(new Error('a private value')),
    hangs: () => new Promise(() => undefined),
    'commits by itself': ({ query }) => query('COMMIT'),
    'swallows a failed query': ({ query }) => query('SELECT 1 / 0').catch(() => undefined),
    'does not wait for a query that fails': ({ query }) => void query('SELECT 1 / 0'),
  };
  it.each(Object.keys(FAILURES))('commits nothing and loses nothing if it %s', async (failure) => {
    const { source, sync, rows } = await setUp({ source: ITEM, target: LOG, tracked: ['dbo.item'] });
    await sync([item({ onChange: logChanges })]);
    await source.run('UPDATE dbo.item SET v = 2 WHERE id = 1');
    const onChange = async (events) => (await logChanges(events), FAILURES[failure](events));
    const tuning = failure === 'hangs' ? { silenceTimeoutMs: 5000 } : {};
    const result = await sync([item({ onChange })], { tuning });
    expect(written(result)).toEqual({ Item: { problem: 'HOOK_FAILED' } });
    expect(JSON.stringify(result)).not.toContain('private');
    expect([(await rows(ITEMS))[0], (await rows(LOGGED)).length]).toEqual([[1, 1], 2]);

    expect(written(await sync([item({ onChange: logChanges })]))).toEqual({ Item: { updated: 1 } });
    expect((await rows(LOGGED)).map(String)).toEqual(['1,insert', '1,update', '2,insert']);
  });

  it('needs a function and a key', async () => {
    const { sync } = await setUp({ source: ITEM });
    const keyless = { source: 'dbo.item', key: [], fields: { v: t.int('v') }, onChange: logChanges };
    await expect(sync([twin('Item', keyless)])).rejects.toThrow('onChange needs a key');
    await expect(sync([item({ onChange: 'log' })])).rejects.toThrow('onChange must be a function');
  });
});
