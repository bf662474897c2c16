import assert from 'node:assert/strict';
import { createSource, createTarget } from '../test/support/databases.js';
import { interleave, printSamples, twinsyncWith, usageOf, type Way } from './measure.js';

const TABLES = 2500;

/** References join the target's tables into one group. They share a source table, as the stand-in's catalog is slow. */
const MAPPING = `import { t, twin } from 'twinsync';
  export const twins = Array.from({ length: ${TABLES} }, (_, at) =>
    twin('T' + at, { source: 'dbo.t', key: ['id'], fields: {
      id: t.int('id'), rev: t.int('rev'), up: t.ref(() => twins[at >> 3], 'up') } }));`;

export async function manyTables(server: string): Promise<void> {
  const [source, target] = [await createSource({ server }), await createTarget()];
  const names = Array.from({ length: TABLES }, (_, at) => `t${at}`);
  await source.run(`CREATE TABLE dbo.t (id int PRIMARY KEY, rev int NOT NULL, up int NOT NULL);
    INSERT dbo.t VALUES (1, 0, 1), (2, 0, 1)`);
  const cli = twinsyncWith(MAPPING);
  const run = () => usageOf(cli({ source: source.url, target: target.url }, 'sync', 'once'));
  const hasEverywhere = (revs: number[]) => async () => {
    for (const name of names)
      assert.deepEqual(await target.value(`SELECT array_agg(rev ORDER BY id) FROM ${name}`), revs, name);
  };
  const ways: Way[] = [
    { name: 'First copy', run, check: hasEverywhere([0, 0]) },
    {
      name: 'An update and a delete in each',
      prepare: () => source.run('UPDATE dbo.t SET rev = 1; DELETE dbo.t WHERE id = 2'),
      run,
      check: hasEverywhere([1]),
    },
  ];
  const locks = await target.value('SHOW max_locks_per_transaction');
  printSamples(`${TABLES} tables, max_locks_per_transaction ${locks}`, await interleave(ways, 1), () => '');
}
