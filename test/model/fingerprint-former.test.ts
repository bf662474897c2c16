import { expect, test } from 'vitest';
import { loadMappings } from '../../src/model/load.js';
import { folderWith } from './support.js';

const MAPPING = String.raw`
import { history, surrogateId, t, twin } from 'twinsync';
import { z } from 'zod';

const RATE = 100;
export const Customer = twin('Customer', {
  source: { query: 'SELECT *\r\nFROM CUST' },
  sourceKey: ['NO'],
  use: [surrogateId(), history()],
  key: ['code'],
  filter: (row) => row.code !== 'X',
  fields: {
    code: t.text('NO').trim().map((v: string) => v.toUpperCase(), String),
    email: t.text('MAIL').check(z.email().max(99).refine((v) => v.includes('.'))),
    tags: t.json('TAGS').check(z.object({ all: z.array(z.string().trim()).default([]) })),
    country: t.lookup({ target: 'country', key: ['iso'], fields: { iso: t.text('ISO') } }),
  },
  split: { address: { key: ['of'], fields: { of: t.ref(() => Customer, 'NO'), city: t.text('CITY') } } },
});
export const Payment = twin('Payment', {
  source: 'dbo.PAY',
  version: 2,
  key: ['id'],
  fields: {
    id: t.int('ID'),
    kind: t.text('KIND').oneOf({ C: 'card', B: 'bank' }),
    customer: t.ref(() => Customer, 'CUST').nullable(),
    clerk: t.ref({ table: 'clerk', by: 'login' }, 'CLERK'),
    cents: t.computed({ a: t.int('AMT') }, ({ a }) => a * RATE),
  },
  variants: {
    by: 'kind',
    layout: 'childTables',
    cases: { card: { when: 'card', fields: { last: t.text('LAST') } }, bank: { when: 'bank' } },
  },
});
export const Friend = twin('Friend', {
  source: 'FRIEND',
  key: ['a', 'b'],
  symmetric: ['a', 'b'],
  fields: { a: t.ref(() => Customer, 'A'), b: t.ref(() => Customer, 'B') },
});
`;

// The release that wrote state format 1 gave these values. Do not update them: its installations have them stored.
test('the former fingerprint is the one that state format 1 stored', async () => {
  const specs = await loadMappings(folderWith({ 'all.ts': MAPPING }));
  expect(Object.fromEntries(specs.map((spec) => [spec.name, spec.formerFingerprint()]))).toEqual({
    Customer: '3eaf54d32d108f71f8f94efebb62e821',
    Friend: '7b8d1769a9b9e019f6bc83b7da6e7ac5',
    Payment: '62266ed2e7457acb07cdd7155067d1bc',
  });
});
