import { daemon, resync, t } from 'twinsync';
import { describe, expect, it } from 'vitest';
import { cleanUpLater } from '../support/cleanup.js';
import { createProject, waitFor } from '../support/cli.js';
import { numbers } from '../support/numbers.js';
import { resultFor, scene, simple, written } from './scene.js';

it('brings existing rows up to an edited mapping, and does nothing for a comment or a new layout', async () => {
  const at = await scene({
    source: `CREATE TABLE item (id int PRIMARY KEY, name varchar(10), stock int);
      INSERT item VALUES (1, 'Bolt', 5), (2, 'nut', 0), (3, 'Pin', 7)`,
    tracked: ['item'],
  });
  const project = createProject();
  const syncWith = (rest) => {
    project.write(
      'item.ts',
      `import { t, twin } from 'twinsync';
       export const Item = twin('Item', { source: 'item', key: ['id'], ${rest} });`,
    );
    return at.sync(project.dir);
  };
  const fields = (casing, more = '') =>
    `fields: { id: t.int('id'), name: t.text('name').map((name) => name.to${casing}Case() + '!'), ${more} }`;
  const stock = `stock: t.int('stock')`;
  await syncWith(fields('Lower'));

  const reformatted = await syncWith(`fields: {
    // As the shop shows it.
    name: t.text("name").map((name: string) =>
      name /* never shout */
        .toLowerCase() + "!"),
    id: t.int("id"),
  }`);
  expect([reformatted.scans, written(reformatted)]).toEqual([{}, {}]);

  const widened = await syncWith(fields('Lower', stock));
  expect(widened.scans).toEqual({ Item: 'the mapping changed' });
  expect(await at.table('item')).toEqual(['1|bolt!|5', '2|nut!|0', '3|pin!|7']);

  await syncWith(fields('Upper', stock));
  expect(await at.table('item')).toEqual(['1|BOLT!|5', '2|NUT!|0', '3|PIN!|7']);

  const inStock = await syncWith(`${fields('Upper', stock)}, filter: (row) => row.stock > 0`);
  expect(written(inStock)).toEqual({ Item: { deleted: 1 } });
  const lowStock = await syncWith(`${fields('Upper', stock)}, filter: (row) => row.stock < 6`);
  expect(written(lowStock)).toEqual({ Item: { inserted: 1, deleted: 1 } });
  await at.expectVerified(project.dir);

  // A field that is taken out leaves its column, and does not block new rows.
  await syncWith(fields('Upper'));
  expect(await at.table('item')).toEqual(['1|BOLT!|5', '2|NUT!|0', '3|PIN!|∅']);
});

/** Makes writes to a table wait inside their transactions, until the returned function is called. */
async function holdWrites(at, table) {
  const holder = await at.target.connect();
  await holder.query(`
    CREATE FUNCTION wait() RETURNS trigger LANGUAGE plpgsql
      AS 'BEGIN PERFORM pg_advisory_xact_lock_shared(7); RETURN NULL; END';
    CREATE TRIGGER wait AFTER INSERT OR UPDATE ON ${table} FOR EACH ROW EXECUTE FUNCTION wait();
    SELECT pg_advisory_lock(7)`);
  const waiters = `SELECT true FROM pg_stat_activity WHERE datname = current_database() AND $1 = ANY (pg_blocking_pids(pid))`;
  const pid = await holder.value('SELECT pg_backend_pid()');
  return {
    reached: () => waitFor(() => at.target.value(waiters, [pid]), `a write to ${table}`),
    release: holder.close,
  };
}

describe('while a twin is being read', () => {
  const source = `
    CREATE TABLE big (id int PRIMARY KEY, n int); INSERT big SELECT n, 0 FROM ${numbers(100)};
    CREATE TABLE live (id int PRIMARY KEY)`;
  const [Big, Live] = [simple('big', { n: t.int('n') }), simple('live')];

  it('again, its table stays readable and whole, and only what differs is written', async () => {
    const at = await scene({ source, tracked: ['big'] });
    await at.sync([Big]);
    await at.target.query('UPDATE big SET n = 9 WHERE id = 50; DELETE FROM big WHERE id = 60');
    const writes = await at.watchWrites('big');
    const hold = await holdWrites(at, 'big');

    const running = at.sync([Big], { twins: ['big'], tuning: { rangeRows: 30 } }, resync);
    await hold.reached();
    expect(await at.lines('SELECT count(*) FROM big')).toEqual(['99']);
    await hold.release();
    expect(resultFor(await running, 'big')).toMatchObject({ read: 100, inserted: 1, updated: 1, deleted: 0 });
    expect(await writes()).toEqual(['big|50', 'big|60']);
    await at.expectVerified([Big]);
  });

  it('for the first time, the others keep flowing', async () => {
    const at = await scene({
      source,
      target: 'CREATE TABLE big (id int PRIMARY KEY, n int)',
      tracked: ['big', 'live'],
    });
    await at.sync([Live]);
    const hold = await holdWrites(at, 'big');
    const stop = new AbortController();
    // The held write must not time out, or the others could flow only because the copy gave way.
    const tuning = { silenceTimeoutMs: 600_000, lockLeaseMs: 600_000, scanIntervalMs: 200 };
    const running = daemon(at.options([Live, Big], { port: 0, signal: stop.signal, tuning }));
    cleanUpLater(() => (stop.abort(), running));

    await hold.reached();
    for (const id of [1, 2]) {
      await at.source.run(`INSERT live VALUES (${id})`);
      await waitFor(
        () => at.target.value('SELECT true FROM live WHERE id = $1', [id]),
        'a row of the other twin',
      );
    }
    expect(await at.table('big')).toEqual([]);
    await hold.release();
    await waitFor(async () => (await at.table('big')).length === 100, 'the copy');
  });
});

it('stops only the twin whose column was dropped or retyped, and goes on after the remedy', async () => {
  const names = ['dropped', 'retyped', 'widened', 'sound'];
  const inEach = (statements) => names.map((name) => statements.replaceAll('$', name)).join(';\n');
  const at = await scene({
    source: inEach('CREATE TABLE $ (id int PRIMARY KEY, n decimal(9,2)); INSERT $ VALUES (1, 1.25)'),
    target: 'CREATE TABLE widened (id int PRIMARY KEY, n numeric)',
    tracked: names,
  });
  const twins = names.map((name) => simple(name, { n: t.decimal('n').nullable() }));
  await at.sync(twins);
  await at.source.run(`
    ALTER TABLE dropped DROP COLUMN n; ALTER TABLE retyped ALTER COLUMN n varchar(20);
    ALTER TABLE widened ALTER COLUMN n decimal(12,4)
    GO
    ${inEach('INSERT $ (id) VALUES (2)')}`);

  const result = await at.sync(twins);
  expect(result.outcome).toBe('failed');
  const told = (name) => Object.values(resultFor(result, name).problem).join(' / ');
  expect(told('dropped')).toMatch(/SOURCE_COLUMN_MISSING \/ .*dbo.dropped.* \/ .*\w/);
  expect(told('retyped')).toMatch(/retyped\.n.*varchar.* \/ .*t\.text/);
  expect(await at.table('widened', 'id, n = 1.25')).toEqual(['1|true', '2|∅']);
  for (const name of names.slice(0, 2)) expect(await at.table(name)).toEqual(['1|1.25']);
  expect(await at.table('sound')).toEqual(['1|1.25', '2|∅']);

  const mended = [
    simple('dropped'),
    simple('retyped', { n: t.text('n').as('decimal').nullable() }),
    ...twins.slice(2),
  ];
  expect((await at.sync(mended)).outcome).toBe('synced');
  for (const name of names) expect(await at.table(name, 'id, n = 1.25')).toEqual(['1|true', '2|∅']);
  await at.expectVerified(mended);
});
