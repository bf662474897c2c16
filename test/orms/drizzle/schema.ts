import { relations } from 'drizzle-orm';
import { integer, numeric, pgEnum, pgTable, serial, text, timestamp, unique } from 'drizzle-orm/pg-core';

export const tier = pgEnum('tier', ['basic', 'gold']);

export const customers = pgTable('customers', {
  id: serial('id').primaryKey(),
  code: text('code').notNull().unique(),
  name: text('name').notNull(),
  creditLimit: numeric('credit_limit'),
  tier: tier('tier').notNull().default('basic'),
  createdAt: timestamp('created_at', { withTimezone: true }).notNull().defaultNow(),
  updatedAt: timestamp('updated_at')
    .notNull()
    .$onUpdate(() => new Date()),
});

export const invoices = pgTable('invoices', {
  id: integer('id').primaryKey().generatedAlwaysAsIdentity(),
  number: text('number').notNull().unique(),
  issuedAt: timestamp('issued_at').notNull(),
  customerId: integer('customer_id')
    .notNull()
    .references(() => customers.id),
});

export const invoiceLines = pgTable(
  'invoice_lines',
  {
    id: serial('id').primaryKey(),
    position: integer('position').notNull(),
    amount: numeric('amount', { precision: 19, scale: 4 }).notNull(),
    invoiceId: integer('invoice_id')
      .notNull()
      .references(() => invoices.id),
  },
  (line) => [unique().on(line.invoiceId, line.position)],
);

export const customerRelations = relations(customers, ({ many }) => ({ invoices: many(invoices) }));

export const invoiceRelations = relations(invoices, ({ one, many }) => ({
  customer: one(customers, { fields: [invoices.customerId], references: [customers.id] }),
  lines: many(invoiceLines),
}));

export const lineRelations = relations(invoiceLines, ({ one }) => ({
  invoice: one(invoices, { fields: [invoiceLines.invoiceId], references: [invoices.id] }),
}));
