import { t, twin } from 'twinsync';
import { describe, expect, it } from 'vitest';
import { createProject, startCli, waitFor } from '../support/cli.js';
import { startProxy } from '../support/proxy.js';
import { FEEDS, setUp, written } from '../sync/harness.js';
import { numbers } from '../support/numbers.js';

const OPTIONS = `{ source: 'dbo.big', key: ['id'], fields: { id: t.int('id'), pad: t.text('pad') } }`;
const Big = twin('Big', { source: 'dbo.big', key: ['id'], fields: { id: t.int('id'), pad: t.text('pad') } });
const big = (rows, width = 400) => `CREATE TABLE dbo.big (id int PRIMARY KEY, pad char(${width}) NOT NULL);
  INSERT dbo.big SELECT n, 'p' FROM ${numbers(rows)}`;

function syncProcess({ source, target }, env, nodeArgs, command = ['sync', 'once', '--json']) {
  const { dir } = createProject({
    'mappings/big.ts': `import { t, twin } from 'twinsync'; export const Big = twin('Big', ${OPTIONS});`,
  });
  return startCli(command, {
    cwd: dir,
    env: { SOURCE_URL: source.url, TARGET_URL: target.url, ...env },
    nodeArgs,
  });
}

/** Makes every write to the table wait for a lock that the test can hold, once it reaches rows above `from`. */
const gated = (from) => `CREATE TABLE big (id int PRIMARY KEY, pad text);
  CREATE FUNCTION gate() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN PERFORM pg_advisory_xact_lock_shared(1); RETURN NEW; END $$;
  CREATE TRIGGER gate BEFORE INSERT OR UPDATE ON big FOR EACH ROW WHEN (NEW.id > ${from}) EXECUTE FUNCTION gate()`;

async function closeGate(target) {
  const session = await target.connect();
  await session.query('SELECT pg_advisory_lock(1)');
  const waiting = `SELECT count(*) > 0 FROM pg_locks l JOIN pg_database d ON d.oid = l.database
    WHERE locktype = 'advisory' AND NOT granted AND datname = current_database()`;
  return {
    reached: () => waitFor(() => target.value(waiting), 'a write at the gate'),
    open: () => session.close(),
  };
}

describe('size and interruption', () => {
  it('loads a batch of more than 65,535 values', async () => {
    const columns = [...'abcdefg'];
    const Wide = twin('Wide', {
      source: 'dbo.wide',
      key: ['id'],
      fields: Object.fromEntries(['id', ...columns].map((name) => [name, t.int(name)])),
    });
    const { sync } = await setUp({
      source: `CREATE TABLE dbo.wide (id int PRIMARY KEY, ${columns.map((name) => `${name} int`).join()});
        INSERT dbo.wide SELECT n,1,2,3,4,5,6,7 FROM ${numbers(8192)}`,
      // A row of its own keeps the table from being filled by COPY.
      target: `CREATE TABLE wide (id int PRIMARY KEY, ${columns.map((name) => `${name} int`).join()}); INSERT INTO wide (id) VALUES (0)`,
    });
    expect(written(await sync([Wide], { tuning: { batchRows: 10_000 } }))).toEqual({
      Wide: { inserted: 8192 },
    });
  });

  it.each(['cutAfterBytes', 'silenceAfterBytes'])(
    'finishes a scan after %s half-way, and deletes nothing',
    async (fault) => {
      const { source, sync, rows } = await setUp({ source: big(2000) });
      const proxy = await startProxy(source.url);
      const through = { sourceUrl: proxy.url, tuning: { rangeRows: 800, silenceTimeoutMs: 5000 } };
      const [inCopy, first] = [proxy[fault](500_000), await sync([Big], through)];
      const [inRescan, second] = [proxy.cutAfterBytes(500_000), await sync([Big], through)];
      expect([inCopy.fired, inRescan.fired]).toEqual([true, true]);
      expect([written(first), written(second)]).toEqual([{ Big: { inserted: 2000 } }, {}]);
      expect(await rows('SELECT count(*)::int FROM big')).toEqual([[2000]]);
    },
  );

  it('outlives a connection that is cut while the queue makes its schema', async () => {
    const world = await setUp({ source: big(3, 4) });
    const proxy = await startProxy(world.target.url);
    const trap = proxy.cutReplyTo('BullMQ PostgreSQL backend');
    const daemon = syncProcess({ ...world, target: proxy }, {}, [], ['daemon', '--port', '0']);
    await waitFor(() => /"started"|INTERNAL/.test(daemon.stderr()), 'the daemon to start');
    expect([trap.fired, daemon.stderr()]).toEqual([true, expect.not.stringContaining('INTERNAL')]);
    await waitFor(async () => (await world.rows('SELECT FROM big')).length === 3, 'the rows');
  });

  it('resumes a killed first copy at its unfinished ranges', async () => {
    const world = await setUp({ source: big(1000, 4), target: gated(700), feed: FEEDS.at(-1) });
    const gate = await closeGate(world.target);
    const killed = syncProcess(world, { TWINSYNC_RANGE_ROWS: '100', TWINSYNC_CONCURRENCY: '1' });
    await gate.reached();
    killed.kill('SIGKILL');
    await gate.open();
    const [[copied]] = await world.rows('SELECT count(*)::int FROM big');
    expect(copied).toBeGreaterThan(0);
    const [resumed] = (await world.sync([Big])).twins;
    expect(resumed.inserted).toBe(1000 - copied);
    // The scan feed has to read everything once more, since its copy began before this run.
    expect(resumed.read).toBe(1000 - copied + (resumed.feed === 'scan' ? 1000 : 0));
  });

  it.each(FEEDS.slice(1))('loses nothing when killed inside one large change, with %s', async (feed) => {
    const world = await setUp({ source: big(1500, 4), target: gated(1000), feed });
    await world.sync([Big]);
    await world.source.run(`UPDATE dbo.big SET pad = 'q'`);
    const gate = await closeGate(world.target);
    const killed = syncProcess(world, { TWINSYNC_BATCH_ROWS: '100' });
    await gate.reached();
    killed.kill('SIGKILL');
    await gate.open();
    expect(await world.rows('SELECT DISTINCT pad FROM big')).toEqual([['p   ']]);
    expect(written(await world.sync([Big]))).toEqual({ Big: { updated: 1500 } });
  });

  it('copies more than its heap holds into a slow target, on few connections', async () => {
    const world = await setUp({
      source: `CREATE TABLE dbo.big (id int PRIMARY KEY, pad varchar(max) NOT NULL);
        INSERT dbo.big SELECT n, REPLICATE(CAST('p' AS varchar(max)), 100000) FROM ${numbers(1200)}`,
    });
    const [toSource, toTarget] = await Promise.all([
      startProxy(world.source.url),
      startProxy(world.target.url),
    ]);
    toTarget.latency(2);
    let most = 0;
    const watch = setInterval(() => (most = Math.max(most, toSource.connections())), 20);
    const env = {
      TWINSYNC_SOURCE_CONNECTIONS: '2',
      TWINSYNC_RANGE_ROWS: '200',
      TWINSYNC_BATCH_BYTES: '1000000',
    };
    const { code, stderr } = await syncProcess({ source: toSource, target: toTarget }, env, [
      '--max-old-space-size=100',
    ]).exited;
    clearInterval(watch);
    expect(code, stderr).toBe(0);
    expect([1, 2]).toContain(most);
    expect(await world.rows('SELECT count(*)::int, min(length(pad)) FROM big')).toEqual([[1200, 100_000]]);
  });
});
