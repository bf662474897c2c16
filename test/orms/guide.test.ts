import { expect, test } from 'vitest';
import { example, GUIDE } from './guide.js';
import { openPrisma } from './prisma/application.js';
import { fixture, openScene } from './scene.js';

test.each([
  ['erp.sql', 'sql', undefined],
  ['prisma/schema.prisma', 'prisma', undefined],
  ['drizzle/schema.ts', 'ts', "Drizzle's schema"],
  ['typeorm/entities.ts', 'ts', "TypeORM's entities"],
])('the guide quotes %s', (file, language, title) => {
  expect(fixture(file)).toContain(example(language, title));
});

test('the guide names the versions that are tested', () => {
  const { devDependencies } = JSON.parse(fixture('../../package.json'));
  const packages = { Prisma: '@prisma/client', Drizzle: 'drizzle-orm', TypeORM: 'typeorm' };
  for (const [orm, name] of Object.entries(packages))
    expect(GUIDE).toContain(`| ${orm} ${devDependencies[name]}`);
});

test("the guide's edited mapping uses the generated client, and the application has its say", async () => {
  const { source, target, project, application, twinsync } = await openScene(openPrisma);
  project.write('tsconfig.json', '{ "compilerOptions": { "paths": { "@/*": ["./src/*"] } } }');
  project.write('mappings/customer.ts', example('ts', 'mappings/customer.ts, edited'));
  const customers = async () =>
    (await application.customers()).map(({ name, tier }) => `${name}: ${tier}`).sort();
  await twinsync('sync once');
  expect(await customers()).toEqual(['Alder & Søn: gold', 'Birch: basic', 'Cedar: basic']);

  await application.promote('BIRCH');
  await target.query(`UPDATE shop."Customer" SET name = 'Edited' WHERE code = 'BIRCH';
    INSERT INTO shop."Invoice" SELECT 'own', 'W-1', now(), id FROM shop."Customer" WHERE code = 'CEDAR'`);
  await source.run('DELETE dbo.InvoiceLine; DELETE dbo.Invoice; DELETE dbo.Customer WHERE Id = 3');
  await twinsync('sync once', 3);
  expect(await twinsync('parked', 3)).toContain('STILL_REFERENCED');
  expect(await customers()).toEqual(['Alder & Søn: gold', 'Birch: gold', 'Cedar: basic']);
  await expect(application.promote('NOBODY')).rejects.toMatchObject({ code: 'P2025' });
});
