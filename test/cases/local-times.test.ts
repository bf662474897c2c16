import { t } from 'twinsync';
import { afterEach, beforeAll, describe, expect, it, vi } from 'vitest';
import { cleanUpLater } from '../support/cleanup.js';
import { sourceEngine } from '../support/databases.js';
import { changeUrl, uniqueName } from '../support/urls.js';
import { scene, simple } from './scene.js';

const clock = (column) => `to_char(${column}, 'YYYY-MM-DD HH24:MI:SS.MS') AS ${column}`;

describe('times without a zone', () => {
  let at;
  beforeAll(async () => {
    at = await scene({
      // In New York, the third time never happened and the fourth happened twice.
      source: `
        CREATE TABLE shift (id int PRIMARY KEY, ts datetime);
        CREATE TABLE due (id int PRIMARY KEY, a smalldatetime, b datetime2(3));
        INSERT shift VALUES (1, '2024-01-15T12:00:00'), (2, '2024-07-15T12:00:00'),
          (3, '2024-03-10T02:30:00'), (4, '2024-11-03T01:30:00');
        INSERT due VALUES (1, '2024-04-03T13:05:00', '2024-04-03T00:00:00.120')`,
      target: 'CREATE TABLE instant (id int PRIMARY KEY, ts timestamptz)',
    });
    await at.target.query(`
      ALTER DATABASE ${at.target.name} SET DateStyle = 'SQL, DMY';
      ALTER DATABASE ${at.target.name} SET TimeZone = 'Pacific/Auckland'`);
  });
  afterEach(() => vi.unstubAllEnvs());

  it.each([
    ['UTC', 0],
    ['America/New_York', 300],
    ['Asia/Kolkata', -330],
  ])('do not move in a process that runs in %s', async (zone, minutesWest) => {
    vi.stubEnv('TZ', zone);
    expect(new Date(0).getTimezoneOffset()).toBe(minutesWest);
    const name = uniqueName('shift');
    const fields = { wall: t.timestamp('ts'), zoned: t.timestamp('ts').zone('America/New_York') };
    const twins = [simple(name, fields, { source: 'shift' })];
    await at.sync(twins);
    expect(await at.table(name, `id, ${clock('wall')}, ${clock('zoned')}`)).toEqual([
      '1|2024-01-15 12:00:00.000|2024-01-15 17:00:00.000',
      '2|2024-07-15 12:00:00.000|2024-07-15 16:00:00.000',
      '3|2024-03-10 02:30:00.000|2024-03-10 07:30:00.000',
      '4|2024-11-03 01:30:00.000|2024-11-03 05:30:00.000',
    ]);
    await at.expectVerified(twins);
  });

  it('are refused by a timestamptz column until their zone is declared', async () => {
    const into = (ts) => [simple('instant', { ts }, { source: 'shift' })];
    await expect(at.sync(into(t.timestamp('ts')))).rejects.toMatchObject({
      code: 'TARGET_MISMATCH',
      remedy: expect.stringContaining('.zone('),
    });
    expect(await at.table('instant')).toEqual([]);
    await at.sync(into(t.timestamp('ts').zone('Asia/Kolkata')));
    expect((await at.table('instant', `id, ${clock('ts')}`))[0]).toBe('1|2024-01-15 06:30:00.000');
  });

  it("keep day and month apart, whatever the login's language and the target's DateStyle", async () => {
    const [username, password] = [uniqueName('british'), uniqueName('Secret')];
    // Babelfish has no other language.
    const language = sourceEngine === 'babelfish' ? '' : ', DEFAULT_LANGUAGE = British';
    await at.source.run(`
      CREATE LOGIN ${username} WITH PASSWORD = '${password}'${language};
      CREATE USER ${username} FOR LOGIN ${username};
      GRANT SELECT ON due TO ${username}`);
    cleanUpLater(() =>
      at.source.run(`REVOKE SELECT ON due FROM ${username}; DROP USER ${username}; DROP LOGIN ${username}`),
    );

    const twins = [simple('due', { a: t.timestamp('a'), b: t.timestamp('b') }, { feed: { cursor: 'a' } })];
    const sync = () => at.sync(twins, { sourceUrl: changeUrl(at.source.url, { username, password }) });
    await sync();
    await at.source.run(`INSERT due VALUES (2, '2024-04-03T13:06:00', '2024-04-13T00:00:00')`);
    await sync();
    expect(await at.table('due', `id, ${clock('a')}, ${clock('b')}`)).toEqual([
      '1|2024-04-03 13:05:00.000|2024-04-03 00:00:00.120',
      '2|2024-04-03 13:06:00.000|2024-04-13 00:00:00.000',
    ]);
    await at.expectVerified(twins);
  });
});
