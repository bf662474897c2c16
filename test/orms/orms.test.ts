import { expect, test } from 'vitest';
import type { Application } from './application.js';
import { openDrizzle } from './drizzle/application.js';
import { example, GUIDE } from './guide.js';
import { openPrisma } from './prisma/application.js';
import { openScene } from './scene.js';
import { openTypeOrm } from './typeorm/application.js';

/** Each with what the guide says that init writes for it, by file. */
const ORMS = [
  {
    name: 'Prisma',
    open: openPrisma,
    written: {
      customer: example('ts', 'mappings/customer.ts'),
      invoice: example('ts', 'mappings/invoice.ts'),
    },
  },
  {
    name: 'Drizzle',
    open: openDrizzle,
    written: { customer: "timestamps({ stored: 'utc' })", invoice: ".zone('Europe/Paris').utc()" },
  },
  { name: 'TypeORM', open: openTypeOrm, written: { customer: 'version: t.constant(1).onInsert()' } },
];

const withoutComments = (code: string) => code.replace(/^ *\/\/.*\n| \/\/.*/gm, '');

const ownCustomer = (code: string) => ({
  code,
  name: 'Own',
  invoices: [
    {
      number: `W-${code}`,
      issuedAt: new Date('2024-05-05T05:00:00Z'),
      lines: [{ position: 1, amount: '7' }],
    },
  ],
});

/** Every digit, without the zeros that some ORMs keep at the end. */
const decimal = (value) =>
  String(value)
    .replace(/(\.\d*?)0+$/, '$1')
    .replace(/\.$/, '');

/** What the application sees: a line for each customer and each invoice, and the customers by code. */
async function read(application: Application) {
  const customers = await application.customers();
  const lines = customers.flatMap(({ code, name, creditLimit, tier, invoices }) => [
    `${code}: ${name}, ${decimal(creditLimit)}, ${tier}`,
    ...invoices.map(({ number, issuedAt, lines }) => {
      const amounts = lines.map(({ position, amount }) => `${position}=${decimal(amount)}`).sort();
      return `${code}/${number} ${issuedAt.toISOString()} ${amounts.join(' ')}`;
    }),
  ]);
  return { lines: lines.sort(), ...Object.fromEntries(customers.map((each) => [each.code, each])) };
}

test.for(ORMS)('$name: from init to verify with no edit by hand', async ({ open, written }) => {
  const { source, project, application, twinsync } = await openScene(open);
  const started = Date.now();
  await application.create(ownCustomer('OWN'));
  await application.create({ code: 'BIRCH', name: 'Typed in by hand', invoices: [] });
  await application.promote('BIRCH');
  const before = await read(application);

  await twinsync('init --zone Europe/Paris');
  for (const [file, code] of Object.entries(written)) {
    expect(GUIDE).toContain(code);
    expect(withoutComments(project.read(`mappings/${file}.ts`))).toContain(code);
  }
  expect(await twinsync('check')).toMatch(/Customer: .*1 would be adopted/);
  await twinsync('sync once');
  const first = await read(application);
  expect(first.lines).toEqual([
    'ALDER/I-2 2023-12-31T23:30:00.123Z 1=100',
    'ALDER: Alder & Søn, 123456789012345.6789, basic',
    'BIRCH/I-1 2024-07-01T10:00:00.000Z 1=19.99 2=-0.0001',
    'BIRCH: Birch, null, gold',
    'CEDAR/I-3 2024-03-01T07:00:00.000Z 1=5',
    'CEDAR: Cedar, 0.1, basic',
    'OWN/W-OWN 2024-05-05T05:00:00.000Z 1=7',
    'OWN: Own, null, basic',
  ]);
  expect(first.OWN).toEqual(before.OWN);
  expect(first.BIRCH).toMatchObject({ id: before.BIRCH.id, createdAt: before.BIRCH.createdAt });
  // A time in the server's zone would be nine hours off.
  for (const time of [first.ALDER.createdAt, first.ALDER.updatedAt, first.BIRCH.updatedAt])
    expect(Math.abs(time.getTime() - started)).toBeLessThan(30 * 60_000);

  await application.create(ownCustomer('LATER'));
  await application.promote('ALDER');
  await source.run(`
    UPDATE dbo.Customer SET Code = 'ASPEN', Name = N'Aspen' WHERE Id = 1;
    UPDATE dbo.Invoice SET CustomerId = 1 WHERE Id = 1;
    UPDATE dbo.InvoiceLine SET Amount = 20.01 WHERE Id = 1;
    DELETE dbo.InvoiceLine WHERE Id IN (2, 4); DELETE dbo.Invoice WHERE Id = 3; DELETE dbo.Customer WHERE Id = 3;
    INSERT dbo.Customer VALUES (4, 'DAMSON', N'Damson', 50);
    INSERT dbo.Invoice VALUES (4, 'I-4', 4, '2024-10-27T12:00:00'); INSERT dbo.InvoiceLine VALUES (5, 4, 1, 1.5)`);
  const edited = await read(application);
  await twinsync('sync once');
  const second = await read(application);
  expect(second.lines).toEqual([
    'ASPEN/I-1 2024-07-01T10:00:00.000Z 1=20.01',
    'ASPEN/I-2 2023-12-31T23:30:00.123Z 1=100',
    'ASPEN: Aspen, 123456789012345.6789, gold',
    'BIRCH: Birch, null, gold',
    'DAMSON/I-4 2024-10-27T11:00:00.000Z 1=1.5',
    'DAMSON: Damson, 50, basic',
    'LATER/W-LATER 2024-05-05T05:00:00.000Z 1=7',
    'LATER: Own, null, basic',
    'OWN/W-OWN 2024-05-05T05:00:00.000Z 1=7',
    'OWN: Own, null, basic',
  ]);
  expect([second.OWN, second.LATER]).toEqual([before.OWN, edited.LATER]);
  expect(second.BIRCH).toEqual({ ...first.BIRCH, invoices: [] });
  const { id, createdAt, version } = edited.ALDER;
  expect([second.ASPEN.id, second.ASPEN.createdAt, second.ASPEN.version]).toEqual([id, createdAt, version]);
  expect(second.ASPEN.updatedAt.getTime()).toBeGreaterThan(edited.ALDER.updatedAt.getTime());
  await twinsync('verify');
});
