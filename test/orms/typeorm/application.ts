import { DataSource } from 'typeorm';
import { cleanUpLater } from '../../support/cleanup.js';
import type { OpenApplication } from '../application.js';
import { Customer, Invoice, InvoiceLine, Tier } from './entities.js';

export const openTypeOrm: OpenApplication = async ({ url }) => {
  const entities = [Customer, Invoice, InvoiceLine];
  const db = await new DataSource({ type: 'postgres', url, entities, synchronize: true }).initialize();
  cleanUpLater(() => db.destroy());
  const customers = db.getRepository(Customer);

  return {
    url,
    customers: () => customers.find({ relations: { invoices: { lines: true } } }),
    create: (customer) => customers.save(customers.create(customer)),
    promote: async (code) =>
      customers.save({ ...(await customers.findOneByOrFail({ code })), tier: Tier.Gold }),
  };
};
