import { check, t, twin } from 'twinsync';
import { describe, expect, it } from 'vitest';
import { cleanUpLater } from '../support/cleanup.js';
import { connectToSource, connectToTarget, sourceSupports } from '../support/databases.js';
import { freePort } from '../support/processes.js';
import { hasRedis } from '../support/redis.js';
import { changeUrl, sharedServer } from '../support/urls.js';
import { setUp } from '../sync/harness.js';
import { BOOKS, BOOKS_SQL, Customer, everything } from './harness.js';

/** Expects exactly one finding of that severity for each pattern, and no other. */
function expectFindings({ findings }, severity, patterns) {
  const texts = findings
    .filter((finding) => finding.severity === severity)
    .map(({ twin, code, message, remedy }) => `${twin} ${code} ${message} ${remedy}`);
  expect(texts).toEqual(expect.arrayContaining(patterns.map((pattern) => expect.stringMatching(pattern))));
  expect(texts, texts.join('\n')).toHaveLength(patterns.length);
}

const Misfit = twin('Misfit', {
  source: 'dbo.CUST',
  target: 'misfit',
  key: ['code'],
  fields: { code: t.text('NO'), name: t.text('NAME') },
});
const MISFIT_SQL = 'CREATE TABLE misfit (code text, nam text, owner int NOT NULL);';
const MISFITS = [
  /Misfit .* no column "name"/,
  /Misfit .*"owner" .* NOT NULL/,
  /Misfit .* no unique index .* ADD UNIQUE/,
];
const Lost = twin('Lost', { source: 'dbo.CUSTT', key: ['id'], fields: { id: t.int('ID') } });
const Mistyped = twin('Mistyped', {
  source: 'dbo.INV',
  key: ['id'],
  fields: { id: t.int('NO'), total: t.int('TOT') },
});

describe('check', () => {
  it('gives feeds and DDL, writes nothing, and reports a new source column', async () => {
    const { source, target, options, sync } = await setUp({ ...BOOKS_SQL, tracked: ['dbo.INV'] });
    const before = await everything(target);
    const result = await check(options(BOOKS, hasRedis ? { redisUrl: sharedServer('REDIS') } : {}));
    expect(await everything(target)).toEqual(before);
    expect(result).toMatchObject({
      outcome: 'ready',
      findings: [],
      twins: [
        {
          twin: 'Customer',
          feed: 'scan',
          feedReason: expect.stringContaining('cannot use'),
          guarantee: expect.stringContaining('all rows'),
        },
        { twin: 'Invoice', feed: sourceSupports.changeTracking ? 'changeTracking' : 'scan' },
      ],
    });

    for (const statement of result.ddl[0].statements) await target.query(statement);
    if (sourceSupports.changeTracking) {
      for (const statement of result.twins[0].upgrade) await source.run(statement);
      expect((await check(options(BOOKS))).twins[0]).toMatchObject({ feed: 'changeTracking', upgrade: [] });
    }
    expect((await sync(BOOKS)).outcome).toBe('synced');
    await source.run('ALTER TABLE dbo.CUST ADD FAX varchar(9) NULL');
    const synced = await everything(target);
    const later = await check(options(BOOKS));
    expect(await everything(target)).toEqual(synced);
    expect(later).toMatchObject({ outcome: 'ready', ddl: [] });
    expectFindings(later, 'warning', [/Customer .* new column, FAX/i]);
  });

  it('reports every error at once, and those of one side while the other is down', async () => {
    const { source, target, options } = await setUp({ source: BOOKS_SQL.source, target: MISFIT_SQL });
    const Blind = twin('Blind', {
      source: 'dbo.CUST',
      key: ['a'],
      fields: { a: t.text('NOO'), b: t.text('NAM') },
    });
    const Repeated = twin('Repeated', {
      source: 'dbo.INV',
      sourceKey: ['CUST'],
      key: ['a'],
      fields: { a: t.text('CUST') },
    });
    const mappings = [Misfit, Lost, Blind, Mistyped, Repeated];
    const inSource = [/Lost SOURCE_TABLE_MISSING/, /Blind .*NOO/, /Blind .*NAM/, /Mistyped MAPPING_INVALID/];
    const result = await check(options(mappings));
    expect(result.outcome).toBe('invalid');
    expectFindings(result, 'error', [...MISFITS, ...inSource, /Repeated SOURCE_KEY_NOT_UNIQUE/]);

    const port = String(await freePort());
    const down = { sourceUrl: changeUrl(source.url, { port }), redisUrl: `redis://127.0.0.1:${port}` };
    expectFindings(await check(options(mappings, down)), 'error', [
      ...MISFITS,
      /null SOURCE_UNREACHABLE/,
      /null QUEUE_UNREACHABLE/,
    ]);
    const targetUrl = changeUrl(target.url, { port });
    expectFindings(await check(options(mappings, { targetUrl })), 'error', [
      ...inSource,
      /null TARGET_UNREACHABLE/,
    ]);
    expect((await check(options([Misfit], { targetUrl }))).outcome).toBe('failed');
  });

  it('reports a name over 63 bytes, and still tries the connections', async () => {
    const { target, options } = await setUp();
    const Long = twin('Long', {
      source: 'dbo.X',
      key: ['id'],
      fields: { id: t.int('ID').column('é'.repeat(32)) },
    });
    const targetUrl = changeUrl(target.url, { port: String(await freePort()) });
    expectFindings(await check(options([Long], { targetUrl })), 'error', [
      /NAME_TOO_LONG/,
      /TARGET_UNREACHABLE/,
    ]);
  });

  it('reports what the target user may not do', async () => {
    const { target, options } = await setUp({ source: BOOKS_SQL.source });
    const admin = await connectToTarget(target.adminUrl);
    await admin.query(`
      ${BOOKS_SQL.target}
      GRANT SELECT, INSERT ON crm.customer TO ${target.name};
      CREATE SCHEMA twinsync_queue AUTHORIZATION ${target.name};
      REVOKE CREATE, TEMPORARY ON DATABASE ${target.name} FROM ${target.name}, PUBLIC;
      ALTER ROLE ${target.name} SET default_transaction_read_only = on`);
    const Log = twin('Log', { source: 'dbo.INV', target: 'logs.log', key: [], fields: { id: t.int('NO') } });
    const result = await check(options([Customer, Log], { redisUrl: undefined }));
    expect(result.outcome).toBe('failed');
    expectFindings(result, 'error', [
      /Customer .* GRANT UPDATE, DELETE ON/,
      /GRANT USAGE ON SCHEMA "crm"/,
      /create the schema twinsync\./,
      /create the schema twinsync_queue/,
      /Log .* may not create it/,
      /GRANT TEMPORARY/,
      /read-only/,
    ]);
  });

  it.skipIf(!sourceSupports.changeTracking)(
    'reports what the source login may not read, and a short retention',
    async () => {
      const { source, options } = await setUp(BOOKS_SQL);
      const login = `reader_${source.name}`;
      const server = await connectToSource(sharedServer('SOURCE'));
      await server.run(`CREATE LOGIN ${login} WITH PASSWORD = 'Reads-only-1'`);
      cleanUpLater(() => server.run(`DROP LOGIN ${login}`));
      await source.run(`
      ALTER DATABASE [${source.name}] SET CHANGE_TRACKING (CHANGE_RETENTION = 30 MINUTES)
      GO
      CREATE USER ${login} FOR LOGIN ${login};
      GRANT SELECT, VIEW CHANGE TRACKING ON dbo.CUST TO ${login}; GRANT VIEW DEFINITION ON dbo.INV TO ${login}`);
      const sourceUrl = changeUrl(source.url, { username: login, password: 'Reads-only-1' });
      const result = await check(options(BOOKS, { sourceUrl }));
      expectFindings(result, 'error', [/Invoice SOURCE_DENIED .* GRANT SELECT \(.*\) ON/]);
      expectFindings(result, 'warning', [/Customer .* only 30 minutes.*CHANGE_RETENTION/]);
    },
  );

  it('warns of each type that would park rows, and of a cursor with no index', async () => {
    const columns = `(id int PRIMARY KEY, name varchar(20) NOT NULL, cents decimal(9,4) NOT NULL, big decimal(12,2) NOT NULL,
      qty int NOT NULL, ratio float NOT NULL, at datetime2(6) NOT NULL, day datetime NOT NULL,
      strict int NULL, lax int NULL, filled int NULL, state char(1) NOT NULL)`;
    const { options } = await setUp({
      source: `CREATE TABLE dbo.WIDE ${columns}`,
      target: `
        CREATE TYPE few AS ENUM ('open'); CREATE TYPE every AS ENUM ('open', 'shut');
        CREATE TABLE narrow (id int PRIMARY KEY, name varchar(19), cents numeric(12,3), big numeric(11,2), qty smallint,
          ratio real, at timestamp(3), day date, strict int, lax int NOT NULL, filled int NOT NULL, state few, short varchar(4), free few);
        CREATE TABLE roomy (id bigint PRIMARY KEY, name varchar(20), cents numeric(9,4), big numeric, qty numeric(10),
          ratio float8, at timestamp, day timestamp(3), strict int, lax int, filled int NOT NULL, state every)`,
    });
    const fields = {
      ...{
        id: t.int('id'),
        name: t.text('name').trim(),
        cents: t.decimal('cents'),
        big: t.decimal('big'),
        qty: t.int('qty'),
      },
      ...{
        ratio: t.float('ratio'),
        at: t.timestamp('at'),
        day: t.timestamp('day'),
        lax: t.int('lax').nullable(),
      },
      ...{ filled: t.int('filled').default(0), state: t.text('state').oneOf({ O: 'open', S: 'shut' }) },
    };
    const common = { source: 'dbo.WIDE', key: ['id'] };
    const result = await check(
      options([
        twin('Narrow', {
          ...common,
          feed: { cursor: 'at' },
          fields: {
            ...fields,
            strict: t.int('strict'),
            short: t.text('state').oneOf({ O: 'open', S: 'shut down' }),
            free: t.text('name'),
          },
        }),
        twin('Roomy', { ...common, fields }),
      ]),
    );
    expectFindings(result, 'error', [/Narrow .* no label "shut"/]);
    expectFindings(result, 'warning', [
      /Narrow\.name .*varchar\(20\).* longer text/,
      /Narrow\.cents .* more decimal places/,
      /Narrow\.big .* larger numbers/,
      /Narrow\.qty .* larger numbers .*smallint/,
      /Narrow\.ratio .* more digits/,
      /Narrow\.at .* finer fractions/,
      /Narrow\.day .* finer times/,
      /Narrow\.strict .* allows NULL and the field does not/,
      /Narrow\.lax .* can be NULL/,
      /Narrow\.short .* cannot hold "shut down"/,
      /Narrow\.free .* only the labels/,
      /Narrow .* No index leads with at .* CREATE INDEX/,
    ]);
  });
});
