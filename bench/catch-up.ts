import assert from 'node:assert/strict';
import { fileURLToPath } from 'node:url';
import { createTarget, driverConfig, type Source } from '../test/support/databases.js';
import { waitFor } from '../test/support/wait.js';
import { assertSameTotals, plainMapping } from './ledger.js';
import { interleave, printSamples, startNode, twinsyncWith, usageOf, type Way } from './measure.js';

const SCRIPT = fileURLToPath(new URL('plain-script.js', import.meta.url));

/** Both follow `doc` as a cursor, which is the one feed of changes that every engine has. */
export const CURSOR = `feed: { cursor: 'doc', overlap: 0 },`;

/** Updates every `nth` row, and gives the condition that finds them. */
export async function updateLedger(source: Source, nth: number): Promise<string> {
  const [{ top }] = await source.query('SELECT CAST(MAX(doc) AS varchar(30)) AS [top] FROM dbo.ledger');
  await source.run(
    `UPDATE dbo.ledger SET doc = CAST(${top} AS bigint) + id, qty = qty + 1, amount = amount + 1 WHERE id % ${nth} = 0`,
  );
  await source.query('SELECT COUNT(note) FROM dbo.ledger');
  return `doc > CAST(${top} AS bigint)`;
}

export async function catchUp(source: Source, rounds: number): Promise<void> {
  await source.run('CREATE INDEX by_doc ON dbo.ledger (doc)');
  const cli = twinsyncWith(plainMapping(CURSOR));
  const targets = await Promise.all([createTarget(), createTarget(), createTarget(), createTarget()]);
  const [ours, followed, theirs, bare] = targets;
  const urls = ({ url }: { url: string }) => ({ source: source.url, target: url });
  for (const target of targets) await usageOf(cli(urls(target), 'sync', 'once'));
  let changed = '';
  const twinsync: Way = {
    name: 'sync once, which also scans all keys for deletes',
    async prepare() {
      changed = await updateLedger(source, 5);
      for (const target of targets) await target.query('VACUUM ANALYZE');
    },
    run: () => usageOf(cli(urls(ours), 'sync', 'once')),
    check: () => assertSameTotals(source, ours),
  };
  const updated = () => followed.value(`SELECT sum(value) FROM twinsync.counter WHERE name = 'updated'`);
  const daemon: Way = {
    name: 'The daemon, from its start until the rows are there',
    async run() {
      const before = await updated();
      const running = cli(urls(followed), 'daemon', '--port', '0', '--delete-scan-interval-ms', '86400000');
      await waitFor(async () => (await updated()) !== before, 'the changes', 600_000);
      running.kill();
      return usageOf(running);
    },
    check: () => assertSameTotals(source, followed),
  };
  const script: Way = {
    name: 'A plain script',
    run: () =>
      usageOf(startNode([SCRIPT, JSON.stringify(driverConfig(source.url)), changed], '.', urls(theirs))),
    check: () => assertSameTotals(source, theirs),
  };
  const total = () => bare.value('SELECT count(*)::int FROM ledger WHERE xmin::text = $1', [written]);
  let written = '';
  const floor: Way = {
    name: 'One UPDATE of those rows within Postgres',
    async run() {
      written =
        await bare.value(`WITH changed AS (UPDATE ledger SET qty = qty + 1 WHERE id % 5 = 0 RETURNING xmin)
        SELECT xmin::text FROM changed LIMIT 1`);
    },
    check: async () => assert.equal(await total(), await bare.value('SELECT count(*)::int / 5 FROM ledger')),
  };
  const samples = await interleave([twinsync, daemon, script, floor], rounds);
  const base = samples.get(script)!.seconds;
  printSamples('Catching up on a fifth of the rows', samples, (way, { seconds }) =>
    way === script ? '' : `${(base / seconds).toFixed(2)} times the script's speed`,
  );
  await Promise.all(targets.map((target) => target.drop()));
}
