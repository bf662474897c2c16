import { join } from 'node:path';
import { PrismaPg } from '@prisma/adapter-pg';
import { importFile } from '../../../src/common/import-file.js';
import { cleanUpLater } from '../../support/cleanup.js';
import type { OpenApplication } from '../application.js';
import { firstMigration, generateClient } from './tools.js';

export const openPrisma: OpenApplication = async (target, project) => {
  const adapter = new PrismaPg({ connectionString: target.url }, { schema: 'shop' });
  await target.query(`BEGIN; SET LOCAL search_path = shop; ${await firstMigration(adapter)} COMMIT`);
  const { PrismaClient } = await importFile(join(await generateClient(project), 'client.ts'));
  const prisma = new PrismaClient({ adapter });
  cleanUpLater(() => prisma.$disconnect());

  return {
    url: `${target.url}?schema=shop&connection_limit=5&pool_timeout=10`,
    customers: () => prisma.customer.findMany({ include: { invoices: { include: { lines: true } } } }),
    create: ({ invoices, ...customer }) =>
      prisma.customer.create({
        data: {
          ...customer,
          invoices: {
            create: invoices.map(({ lines, ...invoice }) => ({ ...invoice, lines: { create: lines } })),
          },
        },
      }),
    promote: (code) => prisma.customer.update({ where: { code }, data: { tier: 'gold' } }),
  };
};
