import assert from 'node:assert/strict';
import { createReadStream, createWriteStream } from 'node:fs';
import { join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import pg from 'pg';
import { from as copyFrom, to as copyTo } from 'pg-copy-streams';
import { createProject } from '../test/support/cli.js';
import { connectToTarget, driverConfig, type Source, type Target } from '../test/support/databases.js';
import {
  APPLICATION_TABLES,
  assertSameTotals,
  COLUMNS,
  digestOf,
  LEDGER_TABLE,
  plainMapping,
  REAL_MAPPING,
  Scratch,
} from './ledger.js';
import { interleave, printSamples, twinsyncWith, usageOf, type Way } from './measure.js';

async function withClient(target: Target, work: (client: pg.Client) => Promise<unknown>): Promise<void> {
  const client = new pg.Client(target.url);
  await client.connect();
  await work(client).finally(() => client.end());
}

/** tds_fdw garbles the time types unless the source turns them into text. */
function foreignLedger(source: Source, role: string): string {
  const { server, port, user, password, database } = driverConfig(source.url);
  const selected = COLUMNS.map((name) =>
    /posted|due/.test(name) ? `CAST(${name} AS varchar(40)) AS ${name}` : name,
  );
  const text = (value: unknown) => pg.escapeLiteral(String(value));
  return `CREATE EXTENSION tds_fdw;
    CREATE SERVER source FOREIGN DATA WRAPPER tds_fdw
      OPTIONS (servername ${text(server)}, port ${text(port)}, database ${text(database)}, tds_version '7.4', character_set 'UTF-8');
    CREATE USER MAPPING FOR PUBLIC SERVER source OPTIONS (username ${text(user)}, password ${text(password)});
    ${LEDGER_TABLE.replace('TABLE ledger', 'FOREIGN TABLE remote').replace(' PRIMARY KEY', '')}
      SERVER source OPTIONS (query ${text(`SELECT ${selected.join()} FROM dbo.ledger`)}, use_remote_estimate 'false');
    GRANT SELECT ON remote TO ${role}`;
}

export async function firstCopy(source: Source, rounds: number): Promise<void> {
  const scratch = new Scratch();
  const [plain, real] = [twinsyncWith(plainMapping()), twinsyncWith(REAL_MAPPING)];
  const urls = () => ({ source: source.url, target: scratch.target.url });
  const file = join(createProject().dir, 'ledger.copy');
  const totals = () => assertSameTotals(source, scratch.target);
  const versions = () => scratch.target.value('SELECT sum(xmin::text::bigint)::text FROM ledger');
  let [digest, written] = ['', ''];
  const isSame = async () => assert.equal(await digestOf(scratch.target), digest);
  const isUntouched = async () => assert.equal(await versions(), written);

  const copy: Way = {
    name: 'twinsync, first copy',
    prepare: () => scratch.renew(),
    run: () => usageOf(plain(urls(), 'sync', 'once')),
    async check() {
      await totals();
      [digest, written] = [await digestOf(scratch.target), await versions()];
      await withClient(scratch.target, (client) =>
        pipeline(client.query(copyTo('COPY ledger TO STDOUT')), createWriteStream(file)),
      );
      // As autovacuum would before long; otherwise it would run during the next way.
      await scratch.target.query('VACUUM ANALYZE');
    },
  };
  const verify: Way = { name: 'verify', run: () => usageOf(plain(urls(), 'verify')), check: isUntouched };
  const rescan: Way = {
    name: 'A scan that finds nothing changed',
    async run() {
      const from = await scratch.target.value('SELECT pg_current_wal_insert_lsn()::text');
      const used = await copy.run();
      const count = await scratch.target.value(`SELECT (pg_current_wal_insert_lsn() - '${from}')::float8`);
      return { ...used, count };
    },
    check: isUntouched,
  };
  const addToSome = (qty: number) =>
    source.run(`UPDATE dbo.ledger SET qty = qty + ${qty} WHERE id % 1000 = 0`);
  const changed: Way = {
    ...rescan,
    name: 'A scan that finds 0.1% changed',
    prepare: () => addToSome(1),
    check: () => totals().then(() => addToSome(-1)),
  };
  const fdw: Way = {
    name: 'tds_fdw',
    async prepare() {
      const target = await scratch.renew(LEDGER_TABLE);
      const admin = await connectToTarget(target.adminUrl);
      await admin.query(foreignLedger(source, target.name)).finally(admin.close);
    },
    run: () =>
      withClient(scratch.target, (client) => client.query('INSERT INTO ledger SELECT * FROM remote')),
    check: isSame,
  };
  const floor: Way = {
    name: 'COPY from a ready file',
    prepare: () => scratch.renew(LEDGER_TABLE),
    run: () =>
      withClient(scratch.target, (client) =>
        pipeline(createReadStream(file), client.query(copyFrom('COPY ledger FROM STDIN'))),
      ),
    check: isSame,
  };
  const mapped: Way = {
    name: 'Through a real mapping, into existing tables',
    prepare: () => scratch.renew(APPLICATION_TABLES),
    run: () => usageOf(real(urls(), 'sync', 'once')),
    check: totals,
  };

  const hasFdw = await (
    await scratch.renew()
  ).value(`SELECT count(*) > 0 FROM pg_available_extensions WHERE name = 'tds_fdw'`);
  if (!hasFdw) console.error('The target has no tds_fdw, so that peer is left out.');
  const samples = await interleave(
    [copy, verify, rescan, changed, ...(hasFdw ? [fdw] : []), floor, mapped],
    rounds,
  );
  const base = samples.get(copy)!.seconds;
  printSamples('First copy', samples, (way, { seconds, count }) =>
    way === copy
      ? ''
      : `${(seconds / base).toFixed(2)} times its time${count ? `, ${(count / 2 ** 20).toFixed(1)} MB of WAL` : ''}`,
  );
  await scratch.target.drop();
}
