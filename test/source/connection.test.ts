import { setTimeout as sleep } from 'node:timers/promises';
import { beforeAll, describe, expect, it } from 'vitest';
import { createSource, sourceSupports } from '../support/databases.js';
import { startProxy } from '../support/proxy.js';
import { changeUrl } from '../support/urls.js';
import { waitFor } from '../support/wait.js';
import { numbers } from '../support/numbers.js';
import { collect, EVERYTHING, open, readKeys, readRange, select, selectionOf } from './fixture.js';

const ROWS = 1000;
const UNREACHABLE = { code: 'SOURCE_UNREACHABLE' };
const SILENT = { ...UNREACHABLE, message: expect.stringContaining('sent nothing') };

let database, big;
beforeAll(async () => {
  database = await createSource();
  await database.run(`CREATE TABLE big (id int PRIMARY KEY, pad nchar(400) NOT NULL)
    GO
    INSERT big SELECT n, N'secret' FROM ${numbers(ROWS)}`);
  if (sourceSupports.snapshotOption)
    await database.run(`ALTER DATABASE [${database.name}] SET ALLOW_SNAPSHOT_ISOLATION ON`);
  big = await select(open(database.url), 'big');
});

async function throughProxy(tuning = {}) {
  const proxy = await startProxy(database.url);
  const source = open(proxy.url, tuning);
  // On a busy machine a short silence timeout can strike before the fault does.
  await waitFor(() => readKeys(source, big, [['1']]), 'a first read');
  return { proxy, source };
}

/** A silence timeout that is short, yet longer than logging in takes on this machine just now. */
async function shortSilence() {
  const started = performance.now();
  await readKeys(open(database.url), big, [['1']]);
  return Math.max(400, Math.ceil(performance.now() - started));
}

async function firstOf(items, beforeLeaving = () => undefined) {
  for await (const item of items) {
    beforeLeaving();
    return item;
  }
}

describe('connecting', () => {
  it('tells of a wrong password without showing it', async () => {
    const error = await open(changeUrl(database.url, { password: 'not-the-password' }))
      .identity()
      .catch((thrown) => thrown);
    expect(error.code).toBe('SOURCE_LOGIN_FAILED');
    expect(error.message).not.toContain('not-the-password');
  });

  it('names a database that is not there', async () => {
    await expect(open(changeUrl(database.url, { pathname: '/nowhere' })).identity()).rejects.toMatchObject({
      code: 'SOURCE_LOGIN_FAILED',
      message: expect.stringContaining('nowhere'),
    });
  });

  it('does not remember a failure', async () => {
    const proxy = await startProxy(database.url);
    const source = open(proxy.url);
    await proxy.refuse();
    await expect(source.identity()).rejects.toMatchObject(UNREACHABLE);
    await proxy.accept();
    expect((await source.identity()).database).toBe(database.name);
  });

  it('keeps within its connections while borrowers wait', async () => {
    const source = open(database.url, { sourceConnections: 2 });
    let [active, most] = [0, 0];
    const work = async (session) => {
      most = Math.max(most, ++active);
      await waitFor(() => most >= 2, 'a second session');
      const [[[id]]] = await collect(session.readKeys(big, [['7']]));
      active--;
      return id;
    };
    expect(await Promise.all(Array.from({ length: 8 }, () => source.withSession(work)))).toEqual(
      Array(8).fill(7),
    );
    expect(most).toBe(2);
  });
});

describe('a read', () => {
  const sizesOf = async (tuning) => {
    const batches = await collect(open(database.url, tuning).readRange(big, EVERYTHING));
    return batches.map(({ raw }) => raw.count);
  };

  it('comes in batches bounded by rows and by bytes', async () => {
    expect(await sizesOf({ batchRows: 300 })).toEqual([300, 300, 300, 100]);
    expect(await sizesOf({ batchBytes: 7900 })).toEqual(Array(100).fill(10));
    expect(await sizesOf({ batchBytes: 100 })).toEqual(Array(ROWS).fill(1));
  });

  it('can be left early, and the source used again', async () => {
    const source = open(database.url, { batchRows: 10, sourceConnections: 1 });
    const first = await firstOf(source.readRange(big, EVERYTHING));
    expect(first.rows()).toHaveLength(10);
    await source.readRange(big, EVERYTHING)[Symbol.asyncIterator]().next();
    expect(await readRange(source, big)).toHaveLength(ROWS);
  });

  it('fails when the server fails part-way, without quoting the row', async () => {
    const source = open(database.url, { batchRows: 10 });
    const query = 'SELECT id, CASE WHEN id < 900 THEN 0 ELSE CAST(pad AS int) END AS n FROM big';
    const error = await readRange(source, selectionOf(await source.describeQuery(query), ['id'])).catch(
      (thrown) => thrown,
    );
    expect(error.code).toBe('SOURCE_FAILED');
    expect(error.message).not.toContain('secret');
    expect(await readRange(source, big)).toHaveLength(ROWS);
  });

  it("lets the caller's own error through untouched", async () => {
    const own = Object.assign(new Error('mine'), { code: 'ESOCKET' });
    await expect(open(database.url).withSession(() => Promise.reject(own))).rejects.toBe(own);
  });

  it('shows one moment under snapshot isolation, and the next session a later one', async () => {
    await database.run('CREATE TABLE counter (id int PRIMARY KEY, n int)\nGO\nINSERT counter VALUES (7, 1)');
    const source = open(database.url, { sourceConnections: 1 });
    const counter = await select(source, 'counter');
    await source.withSession(async (session) => {
      expect(session.consistent).toBe(true);
      await collect(session.readKeys(counter, [['7']]));
      await database.run('UPDATE counter SET n = 2');
      expect(await collect(session.readKeys(counter, [['7']]))).toEqual([[[7, 1]]]);
    });
    expect(await readRange(source, counter)).toEqual([[7, 2]]);
  });
});

describe('a fault', () => {
  it('that cuts a result fails the read, and the next one reconnects', async () => {
    const { proxy, source } = await throughProxy({ batchRows: 10 });
    const fault = proxy.cutAfterBytes(100_000);
    await expect(readRange(source, big)).rejects.toMatchObject(UNREACHABLE);
    expect(fault.fired).toBe(true);
    expect(await readRange(source, big)).toHaveLength(ROWS);
  });

  it('between two reads fails the session rather than giving it another snapshot', async () => {
    const { proxy, source } = await throughProxy();
    const work = async (session) => {
      await collect(session.readKeys(big, [['1']]));
      proxy.cut();
      await sleep(50);
      await collect(session.readKeys(big, [['1']]));
    };
    await expect(source.withSession(work)).rejects.toMatchObject(UNREACHABLE);
  });

  it('of silence in mid-result ends the read', async () => {
    const { proxy, source } = await throughProxy({ silenceTimeoutMs: await shortSilence() });
    const fault = proxy.silenceAfterBytes(100_000);
    await waitFor(async () => {
      await expect(readRange(source, big)).rejects.toMatchObject(SILENT);
      return fault.fired;
    }, 'the silence to be noticed');
    expect(await waitFor(() => readKeys(source, big, [['1']]), 'a new connection')).toHaveLength(1);
  });

  it('of silence holds up neither a cancel, nor a commit, nor a login', async () => {
    const { proxy, source } = await throughProxy({ silenceTimeoutMs: await shortSilence(), batchRows: 10 });
    const leaveEarly = () => firstOf(source.readRange(big, EVERYTHING), proxy.silence);
    expect((await waitFor(leaveEarly, 'a cancel')).raw.count).toBe(10);
    await expect(source.identity()).rejects.toMatchObject(SILENT);
    proxy.resume();
    const commit = () => source.withSession(async () => (proxy.silence(), 'done'));
    expect(await waitFor(commit, 'a commit')).toBe('done');
  });

  it('is not seen in a consumer that is slow', async () => {
    const silenceTimeoutMs = await shortSilence();
    const source = open(database.url, { silenceTimeoutMs, batchRows: 100 });
    const readSlowly = async () => {
      let count = 0;
      for await (const batch of source.readRange(big, EVERYTHING)) {
        if (count === 0) await sleep(silenceTimeoutMs * 1.5);
        count += batch.raw.count;
      }
      return count;
    };
    expect(await waitFor(readSlowly, 'a slow read')).toBe(ROWS);
  });
});

it('close() ends a read that is under way, and those that wait', async () => {
  const { proxy, source } = await throughProxy({ sourceConnections: 1 });
  const fault = proxy.silenceAfterBytes(100_000);
  const reads = Promise.allSettled([readRange(source, big), readRange(source, big)]);
  await waitFor(() => fault.fired, 'the read to stall');
  await source.close();
  expect((await reads).map(({ reason }) => reason.code)).toEqual(['INTERRUPTED', 'INTERRUPTED']);
  await expect(source.identity()).rejects.toMatchObject({ code: 'INTERRUPTED' });
});
