import { status } from 'twinsync';
import { expect, it } from 'vitest';
import { scene, written } from '../cases/scene.js';
import { createProject } from '../support/cli.js';

const mapping = (name: string) => `import { t, twin } from 'twinsync';
  export default twin('${name}', { source: 'dbo.${name}', key: ['id'], fields: { id: t.int('id') } });`;

it("two projects on one target leave each other's twins, rows and parked rows alone", async () => {
  const { dir: cwd } = createProject({ 'billing/fee.ts': mapping('fee'), 'depot/bin.ts': mapping('bin') });
  const { source, sync, options, table } = await scene({
    source: `CREATE TABLE fee (id int PRIMARY KEY); INSERT fee VALUES (1), (2), (13);
      CREATE TABLE bin (id int PRIMARY KEY); INSERT bin VALUES (1)`,
    target: 'CREATE TABLE fee (id int PRIMARY KEY CHECK (id <> 13))',
    tracked: ['fee', 'bin'],
  });
  expect(written(await sync('billing', { cwd }))).toEqual({ fee: { inserted: 2, parked: 1 } });
  await source.run('DELETE fee WHERE id = 1');

  const depot = await sync('depot', { cwd });
  expect([depot.outcome, written(depot)]).toEqual(['synced', { bin: { inserted: 1 } }]);
  const { twins } = await status(options(undefined));
  expect(twins.map(({ twin, parked }) => `${twin} ${parked}`).sort()).toEqual(['bin 0', 'fee 1']);
  expect(await table('fee')).toEqual(['1', '2']);

  const billing = await sync('billing', { cwd });
  expect(written(billing)).toEqual({ fee: { deleted: 1, parked: 1 } });
  expect(billing.scans).toEqual({});
});
