import { t } from 'twinsync';
import { beforeAll, describe, expect, it } from 'vitest';
import { waitForCapture } from '../support/databases.js';
import { ENABLE, has, resultFor, scene, simple, written } from './scene.js';

const tables = (names) =>
  names
    .map((name) => `CREATE TABLE ${name} (id int PRIMARY KEY); INSERT ${name} VALUES (1), (2)`)
    .join(';\n');
const change = (name) => `DELETE ${name} WHERE id = 1; INSERT ${name} VALUES (3)`;
const instance = (name) =>
  `@source_schema = N'dbo', @source_name = N'${name}', @capture_instance = N'dbo_${name}'`;

/** Each of these leaves its table holding 2 and 3, and no record of how. `told` is the reason in the log. */
const GAPS = {
  changeTracking: {
    toggled: {
      shows: 'tracking switched off and on',
      script: `ALTER TABLE toggled DISABLE CHANGE_TRACKING\nGO\n${change('toggled')}; INSERT busy DEFAULT VALUES
        GO\nALTER TABLE toggled ENABLE CHANGE_TRACKING`,
      told: /turned off and on/,
    },
    untracked: {
      shows: 'tracking switched off for good',
      script: `ALTER TABLE untracked DISABLE CHANGE_TRACKING\nGO\n${change('untracked')}`,
      told: /feed changed from changeTracking to scan/,
    },
    truncated: {
      shows: 'TRUNCATE',
      script: 'TRUNCATE TABLE truncated; INSERT truncated VALUES (2), (3)',
      told: /truncated/,
    },
    remade: {
      shows: 'the table being dropped and made again',
      script: `DROP TABLE remade\nGO\nCREATE TABLE remade (id int PRIMARY KEY); INSERT remade VALUES (2), (3)
        GO\nALTER TABLE remade ENABLE CHANGE_TRACKING`,
      told: /remade/,
    },
  },
  cdc: {
    toggled: {
      shows: 'capture switched off and on',
      script: `EXEC sys.sp_cdc_disable_table ${instance('toggled')}\nGO\n${change('toggled')}
        GO\nEXEC sys.sp_cdc_enable_table ${instance('toggled')}, @role_name = NULL`,
      told: /turned off and on/,
    },
  },
};

/** Discards the changes to these tables, as the end of the retention period would. */
const CLEAN_UP = {
  changeTracking: (source) => source.run('EXEC sys.sp_flush_CT_internal_table_on_demand'),
  cdc: async (source, names) => {
    for (const name of names) {
      await source.run(`DECLARE @mark binary(10) = (SELECT MAX(__$start_lsn) FROM cdc.dbo_busy_CT);
        EXEC sys.sp_cdc_cleanup_change_table @capture_instance = N'dbo_${name}', @low_water_mark = @mark`);
    }
  },
};

async function start(feed, names) {
  const at = await scene({ source: `${tables(names)}; CREATE TABLE busy (id int IDENTITY PRIMARY KEY)` });
  await ENABLE[feed](at.source, [...names, 'busy']);
  const twins = names.map((name) => simple(name));
  const keepBusy = () => at.source.run('INSERT busy DEFAULT VALUES');
  await keepBusy();
  await at.sync(twins);
  return { at, twins, keepBusy };
}

for (const [feed, gaps] of Object.entries(GAPS)) {
  describe.skipIf(!has(feed))(`a gap in ${feed} is told, and mended without emptying the target`, () => {
    let at, twins, result, writes;
    beforeAll(async () => {
      ({ at, twins } = await start(feed, [...Object.keys(gaps), 'bystander']));
      writes = await at.watchWrites(...Object.keys(gaps));
      for (const { script } of Object.values(gaps)) await at.source.run(script);
      result = await at.sync(twins);
    });

    for (const [name, { shows, told }] of Object.entries(gaps)) {
      it(`after ${shows}`, async () => {
        expect(result.warnedScans[name]).toMatch(told);
        expect(written(result)[name]).toEqual({ inserted: 1, deleted: 1 });
        expect(await at.table(name)).toEqual(['2', '3']);
        expect(await writes()).not.toContain(`${name}|2`);
      });
    }

    it('and no other table is read again', async () => {
      expect(resultFor(result, 'bystander')).toMatchObject({ feed, read: 0 });
      await at.expectVerified(twins);
    });
  });

  it.skipIf(!has(feed, feed === 'changeTracking' && 'instantCleanup'))(
    `cleanup of ${feed} expires a twin that fell behind, but never one that is merely quiet`,
    async () => {
      const { at, twins, keepBusy } = await start(feed, ['behind', 'quiet']);
      const writes = await at.watchWrites('behind', 'quiet');
      await at.source.run(change('behind'));
      for (let round = 0; round < 2; round++) {
        const before = await at.positionOf('quiet');
        await keepBusy();
        await at.sync(twins, { twins: ['quiet'] });
        expect(await at.positionOf('quiet')).not.toBe(before);
      }
      await CLEAN_UP[feed](at.source, ['behind', 'quiet']);

      expect((await at.sync(twins)).warnedScans).toEqual({
        behind: expect.stringMatching(/retention|purged/),
      });
      expect(await at.table('behind')).toEqual(['2', '3']);
      expect(await writes()).toEqual(['behind|3']);
      await at.expectVerified(twins);
    },
  );
}

it.skipIf(!has('backup', 'changeTracking', 'cdc', 'minActiveRowversion'))(
  'goes back with a restored database, even one whose counters have passed the stored positions again',
  async () => {
    const FEEDS = {
      tracked: 'changeTracking',
      captured: 'cdc',
      versioned: 'rowversion',
      stamped: { cursor: 'n' },
    };
    const names = Object.keys(FEEDS);
    const inEach = (statements) => names.map((name) => statements.replaceAll('$', name)).join(';\n');
    const at = await scene({
      source: inEach(
        'CREATE TABLE $ (id int PRIMARY KEY, n int, rv rowversion); INSERT $ (id, n) VALUES (1, 1), (2, 2)',
      ),
      tracked: ['tracked'],
    });
    await ENABLE.cdc(at.source, ['captured']);
    const twins = Object.entries(FEEDS).map(([name, feed]) => simple(name, { n: t.int('n') }, { feed }));
    const [database, file] = [`[${at.source.name}]`, `DISK = '${at.source.name}.bak'`];
    await at.source.run(`BACKUP DATABASE ${database} TO ${file} WITH INIT`);
    await at.source.run(
      inEach('DELETE $ WHERE id = 1; UPDATE $ SET n = 9000; INSERT $ (id, n) VALUES (3, 9001)'),
    );
    await at.sync(twins);

    await at.source.run(`
      USE master; ALTER DATABASE ${database} SET SINGLE_USER WITH ROLLBACK IMMEDIATE;
      RESTORE DATABASE ${database} FROM ${file} WITH REPLACE; ALTER DATABASE ${database} SET MULTI_USER
      GO
      USE ${database}`);
    for (let id = 4; id < 9; id++) await at.source.run(inEach(`INSERT $ (id, n) VALUES (${id}, 950${id})`));
    await waitForCapture(at.source);

    const { warnedScans } = await at.sync(twins);
    expect(warnedScans).toEqual(
      Object.fromEntries(names.map((name) => [name, expect.stringContaining('restored')])),
    );
    for (const name of names) expect((await at.table(name)).slice(0, 3)).toEqual(['1|1', '2|2', '4|9504']);
    await at.expectVerified(twins);
  },
);

it('refuses another database until it is accepted, and then matches it', async () => {
  const scripts = { source: tables(['acct']), tracked: ['acct'] };
  const [at, other] = [await scene(scripts), await scene(scripts)];
  const twins = [simple('acct')];
  await at.sync(twins);
  await other.source.run(change('acct'));
  const sourceUrl = other.source.url;

  const refused = await at.sync(twins, { sourceUrl });
  expect(refused.outcome).toBe('failed');
  expect(resultFor(refused, 'acct').problem).toMatchObject({
    code: 'SOURCE_REPLACED',
    remedy: expect.stringContaining('--accept-new-source'),
  });
  expect(await at.table('acct')).toEqual(['1', '2']);
  const backHome = await at.sync(twins);
  expect([backHome.outcome, backHome.scans]).toEqual(['synced', {}]);

  await at.sync(twins, { sourceUrl, acceptNewSource: true });
  expect(await at.table('acct')).toEqual(['2', '3']);
  expect((await at.sync(twins, { sourceUrl })).outcome).toBe('synced');
  expect(resultFor(await at.sync(twins), 'acct').problem?.code).toBe('SOURCE_REPLACED');
});
