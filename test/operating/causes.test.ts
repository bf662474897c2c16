import { dryRun, listParked, retryParked, twin } from 'twinsync';
import { expect, it } from 'vitest';
import { Bin, PART, Part, setUpParts } from '../running/harness.js';

const PARTS = `CREATE TABLE part (id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY, code int NOT NULL UNIQUE,
  name text NOT NULL CONSTRAINT short_name CHECK (length(name) < 4));`;

it('parked rows are grouped by cause, root causes first, with values only on request', async () => {
  const { sync, options } = await setUpParts({ target: PARTS });
  await sync([Bin, Part]);
  const list = await listParked(options(undefined));
  expect(list.causes).toMatchObject([
    {
      ...{ twin: 'Part', isRoot: true, rows: 2, waiting: 2, constraint: 'short_name' },
      ...{ fields: ['name'], columns: ['name'], sourceColumns: ['name'] },
    },
    { twin: 'Bin', isRoot: false, rows: 2, fields: ['partId'] },
  ]);
  expect(JSON.stringify(list)).not.toContain('washer');

  const { rows } = await listParked(options([Bin, Part], { values: true, limit: 2 }));
  expect(rows.map(({ values }) => values.name).sort()).toEqual(['bolt', 'washer']);
});

it('a missing range partition is named, and its remedy works', async () => {
  const { sync, options, target } = await setUpParts({
    target: `CREATE TABLE part (code int PRIMARY KEY, name text NOT NULL) PARTITION BY RANGE (code);
      CREATE TABLE low PARTITION OF part FOR VALUES FROM (1) TO (3)`,
  });
  const twins = [twin('Part', PART)];
  await sync(twins);
  expect((await listParked(options(undefined))).causes).toMatchObject([
    { rows: 1, message: 'No partition of public.part takes the row.' },
  ]);
  await target.query('CREATE TABLE rest PARTITION OF part DEFAULT');
  expect(await retryParked(options(twins))).toMatchObject({ outcome: 'synced', twins: [{ inserted: 1 }] });
});

it('a dry run shows references and adoptions', async () => {
  const { options } = await setUpParts({
    target: `${PARTS} ALTER TABLE part DROP CONSTRAINT short_name; INSERT INTO part (code, name) VALUES (1, 'old')`,
  });
  const { twins } = await dryRun(options([Bin, Part]));
  const { Part: parts, Bin: bins } = Object.fromEntries(twins.map((one) => [one.twin, one]));
  expect(parts.adoptions).toMatchObject([
    { table: 'public.part', key: { code: '1' }, overwritten: ['name'] },
  ]);
  expect(bins.samples[0].references).toMatchObject({ partId: { table: 'public.part', match: ['1'] } });
});
