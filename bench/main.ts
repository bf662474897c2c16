import { cpus, totalmem } from 'node:os';
import { parseArgs } from 'node:util';
import { withCleanup } from '../test/support/cleanup.js';
import { connectToSource, connectToTarget, identifyEngine, type Source } from '../test/support/databases.js';
import { startPostgres } from '../test/support/postgres.js';
import { startSourceServer } from '../test/support/servers.js';
import { catchUp } from './catch-up.js';
import { firstCopy } from './copy.js';
import { farTarget } from './far.js';
import { createLedger } from './ledger.js';
import { idle, latency } from './live.js';
import { sizes } from './size.js';
import { start } from './start.js';
import { manyTables } from './tables.js';
import { workers } from './workers.js';

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: { rows: { type: 'string', default: '1000000' }, rounds: { type: 'string', default: '3' } },
});
const [rows, rounds] = [Number(values.rows), Number(values.rounds)];

let ledger: Promise<Source> | undefined;
let standIn: Promise<string> | undefined;
const theLedger = () => (ledger ??= createLedger(rows));
const theStandIn = () => (standIn ??= startSourceServer().then(({ url }) => url));

/** Those that change the ledger come last. */
const PARTS: Record<string, () => Promise<void>> = {
  copy: async () => firstCopy(await theLedger(), rounds),
  start: () => start(rounds),
  workers: async () => workers(await theLedger()),
  size: async () => sizes(await theLedger(), rows),
  'catch-up': async () => catchUp(await theLedger(), rounds),
  far: async () => farTarget(await createLedger(rows / 4), rows / 4),
  latency: async () => latency(await theStandIn()),
  idle: async () => idle(await theStandIn()),
  tables: async () => manyTables(await theStandIn()),
};

if (!(rows >= 1000 && rounds >= 1) || positionals.some((name) => !Object.hasOwn(PARTS, name))) {
  console.error(`Usage: npm run bench -- [${Object.keys(PARTS).join('] [')}] [--rows 1000000] [--rounds 3]`);
  process.exit(2);
}

await withCleanup(async () => {
  process.env.TEST_SOURCE_URL ??= await theStandIn();
  process.env.TEST_TARGET_URL ??= (await startPostgres()).url;
  const engine = await identifyEngine(await connectToSource(process.env.TEST_SOURCE_URL));
  const postgres = await (await connectToTarget(process.env.TEST_TARGET_URL)).value('SHOW server_version');
  const machine = `${cpus().length} cores (${cpus()[0]?.model}), ${Math.round(totalmem() / 2 ** 30)} GB`;
  console.log(
    `${rows} rows, medians of ${rounds} (far and size run once). Source: ${engine}. PostgreSQL ${postgres}, Node ${process.version}, ${machine}.`,
  );
  if (engine === 'stand-in')
    console.log("Throughput from the stand-in does not count: it is mostly the stand-in's own.");
  for (const [name, part] of Object.entries(PARTS))
    if (positionals.length === 0 || positionals.includes(name)) await part();
});
