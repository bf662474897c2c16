import { surrogateId, t, twin } from 'twinsync';
import { z } from 'zod';

// The stored state holds these twins' fingerprints, so after any edit here it must be generated again.

export const Customer = twin('Customer', {
  source: 'dbo.CUST',
  target: 'crm.customer',
  feed: 'changeTracking',
  key: ['code'],
  fields: {
    code: t.text('NO').trim(),
    email: t
      .text('EMAIL')
      .map((email) => email.toLowerCase())
      .check(z.email()),
  },
});

export const Invoice = twin('Invoice', {
  source: 'dbo.INV',
  feed: 'changeTracking',
  key: ['number'],
  fields: { number: t.int('NO'), customerId: t.ref(() => Customer, 'CUST'), total: t.decimal('TOT') },
});

export const Product = twin('Product', {
  source: 'dbo.PROD',
  feed: 'rowversion',
  use: [surrogateId()],
  key: ['sku'],
  deletes: 'soft',
  fields: {
    sku: t.text('SKU'),
    name: t
      .text('NAME')
      .map((name) => name.toUpperCase())
      .check(z.string().min(2)),
    successorId: t.ref(() => Product, 'NEXT_SKU').nullable(),
  },
});

export const Stock = twin('Stock', {
  source: 'dbo.STOCK',
  feed: 'scan',
  key: ['id'],
  fields: {
    id: t.int('ID'),
    units: t
      .int('DOZENS')
      .map((dozens) => dozens * 12)
      .check(z.number().min(0)),
    withinId: t.ref(() => Stock, 'WITHIN_ID').nullable(),
  },
});

export const Price = twin('Price', {
  source: 'dbo.PRICE',
  feed: 'changeTracking',
  key: ['id'],
  fields: { id: t.int('ID'), cents: t.int('CENTS') },
});

export const Entry = twin('Entry', {
  source: 'dbo.ENTRY',
  feed: 'changeTracking',
  key: ['id'],
  fields: { id: t.int('ID'), cents: t.int('CENTS') },
});
