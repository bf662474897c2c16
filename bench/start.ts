import assert from 'node:assert/strict';
import { join } from 'node:path';
import { builtPackage, createProject } from '../test/support/cli.js';
import { createSource, createTarget } from '../test/support/databases.js';
import { interleave, printSamples, startNode, usageOf, type Way } from './measure.js';

const DEPENDENCIES = ['mssql', 'pg', 'pg-copy-streams', 'bullmq', 'zod', 'jiti', 'commander', 'pino'];
const NO_URLS = { source: '', target: '' };

/** Each twin has a file and a table of its own, with three rows. */
async function nothingToDo(twins: number): Promise<Way> {
  const [source, target] = [await createSource(), await createTarget()];
  const files: Record<string, string> = {};
  for (let at = 0; at < twins; at++) {
    await source.run(`CREATE TABLE dbo.t${at} (id int PRIMARY KEY, rev int NOT NULL)`);
    await source.run(`INSERT dbo.t${at} VALUES (1, 0), (2, 0), (3, 0)`);
    files[`mappings/t${at}.ts`] = `import { t, twin } from 'twinsync';
      export const T = twin('T${at}', { source: 'dbo.t${at}', key: ['id'], fields: { id: t.int('id'), rev: t.int('rev') } });`;
  }
  const { dir } = createProject(files);
  const args = [join(builtPackage(), 'dist/cli/main.js'), 'sync', 'once'];
  const run = () => usageOf(startNode(args, dir, { source: source.url, target: target.url }));
  await run();
  return {
    name: `sync once, ${twins} twins`,
    run,
    check: async () => assert.equal(await target.value(`SELECT count(*)::int FROM t${twins - 1}`), 3),
  };
}

export async function start(rounds: number): Promise<void> {
  const script = DEPENDENCIES.map((name) => `await import('${name}');`).join('');
  const loading: Way = {
    name: 'Node loads the dependencies',
    run: () => usageOf(startNode(['--input-type=module', '-e', script], builtPackage(), NO_URLS)),
    check: () => Promise.resolve(),
  };
  const samples = await interleave([loading, await nothingToDo(10), await nothingToDo(500)], rounds);
  const base = samples.get(loading)!.seconds;
  printSamples('Nothing to do', samples, (way, { seconds }) =>
    way === loading ? '' : `${(seconds / base).toFixed(2)} times its time`,
  );
}
