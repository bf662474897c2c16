import { mkdirSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { eq } from 'drizzle-orm';
import { drizzle } from 'drizzle-orm/node-postgres';
import { migrate } from 'drizzle-orm/node-postgres/migrator';
import { cleanUpLater } from '../../support/cleanup.js';
import type { OpenApplication } from '../application.js';
import * as schema from './schema.js';

// Its build for `import` cannot be loaded by Node.
const { generateDrizzleJson, generateMigration } = createRequire(import.meta.url)('drizzle-kit/api');

/** As `drizzle-kit generate`, for the first migration. Gives its folder. */
async function generateMigrations(project: string): Promise<string> {
  const folder = join(project, 'drizzle');
  const statements = await generateMigration(generateDrizzleJson({}), generateDrizzleJson(schema));
  mkdirSync(join(folder, 'meta'), { recursive: true });
  writeFileSync(join(folder, 'meta/_journal.json'), JSON.stringify({ entries: [{ tag: 'first', when: 1 }] }));
  writeFileSync(join(folder, 'first.sql'), statements.join('--> statement-breakpoint\n'));
  return folder;
}

export const openDrizzle: OpenApplication = async (target, project) => {
  const db = drizzle(target.url, { schema });
  cleanUpLater(() => db.$client.end());
  await migrate(db, { migrationsFolder: await generateMigrations(project) });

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
