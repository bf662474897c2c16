import { createRequire } from 'node:module';
import { eq } from 'drizzle-orm';
import { drizzle } from 'drizzle-orm/node-postgres';
import { cleanUpLater } from '../../support/cleanup.js';
import type { OpenApplication } from '../application.js';
import * as schema from './schema.js';

// Its build for `import` cannot be loaded by Node.
const { generateDrizzleJson, generateMigration } = createRequire(import.meta.url)('drizzle-kit/api');

export const openDrizzle: OpenApplication = async (target) => {
  const db = drizzle(target.url, { schema });
  cleanUpLater(() => db.$client.end());
  // As `drizzle-kit generate` writes the first migration.
  for (const statement of await generateMigration(generateDrizzleJson({}), generateDrizzleJson(schema)))
    await db.execute(statement);

  return {
    url: target.url,
    customers: () => db.query.customers.findMany({ with: { invoices: { with: { lines: true } } } }),
    async create({ invoices, ...customer }) {
      const [{ id: customerId }] = await db.insert(schema.customers).values(customer).returning();
      for (const { lines, ...invoice } of invoices) {
        const [{ id: invoiceId }] = await db
          .insert(schema.invoices)
          .values({ ...invoice, customerId })
          .returning();
        await db.insert(schema.invoiceLines).values(lines.map((line) => ({ ...line, invoiceId })));
      }
    },
    promote: (code) =>
      db.update(schema.customers).set({ tier: 'gold' }).where(eq(schema.customers.code, code)),
  };
};
