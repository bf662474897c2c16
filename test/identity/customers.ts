import { t, twin } from 'twinsync';
import { expect } from 'vitest';
import { scene } from '../cases/scene.js';

/** Keyed by its code, while the source's primary key is an id. */
export const customer = (options = {}, name = 'Customer') =>
  twin(name, {
    source: 'dbo.cust',
    target: 'customer',
    key: ['code'],
    fields: { code: t.text('code'), name: t.text('name') },
    ...options,
  });

export const CUST =
  'CREATE TABLE cust (id int PRIMARY KEY, code varchar(9) NOT NULL, name varchar(20) NOT NULL)';

/** One customer for each code, with the ids 1, 2, 3 and so on. */
export const insertCustomers = (codes: Iterable<string>) =>
  `INSERT cust VALUES ${[...codes].map((code, at) => `(${at + 1}, '${code}', 'Mr ${code}')`)}`;

/**
 * Synced customers, to each of which the application has added a note and a visit that name its code at the time.
 * `owners` gives `code|note|visit` for each, so `b|b|b` is a customer who still has what is theirs.
 */
export async function annotatedCustomers({
  feed = undefined,
  codes = 'abc' as Iterable<string>,
  twins = [customer()],
} = {}) {
  const at = await scene({
    source: `${CUST}; ${insertCustomers(codes)}`,
    target: `CREATE TABLE customer (id serial PRIMARY KEY, code text NOT NULL UNIQUE, name text, note text);
      CREATE TABLE visit (customer_id int NOT NULL REFERENCES customer ON DELETE CASCADE, about text)`,
    feed,
  });
  expect((await at.sync(twins)).outcome).toBe('synced');
  await at.target.query('UPDATE customer SET note = code; INSERT INTO visit SELECT id, code FROM customer');
  const owners = () =>
    at.lines('SELECT code, note, about FROM customer LEFT JOIN visit ON customer_id = id ORDER BY code');
  return { ...at, twins, owners };
}
