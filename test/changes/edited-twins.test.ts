import { status, t } from 'twinsync';
import { beforeAll, describe, expect, it } from 'vitest';
import { has, resultFor, written } from '../cases/scene.js';
import { annotatedCustomers, customer } from '../identity/customers.js';
import { library } from './library.js';

const feed = has('changeTracking') ? 'changeTracking' : 'scan';

it('a renamed twin goes on from where it was, under its new name only', async () => {
  const { source, sync, options, owners } = await annotatedCustomers({ feed });
  await source.run(`DELETE cust WHERE code = 'a'; UPDATE cust SET code = 'z' WHERE code = 'b'`);
  const result = await sync([customer({}, 'Client')]);
  expect(written(result)).toEqual({ Client: { updated: 1, deleted: 1 } });
  expect(resultFor(result, 'Client').read).toBe(feed === 'scan' ? 2 : 1);
  expect(await owners()).toEqual(['c|c|c', 'z|b|b']);
  expect((await status(options(undefined))).twins.map(({ twin }) => twin)).toEqual(['Client']);
});

describe("the same rows go on when a twin's key", () => {
  const name = t.text('name');
  const shifted = t.text('code').map((code) => String.fromCharCode(code.charCodeAt(0) + 1));
  let at;
  beforeAll(async () => {
    at = await annotatedCustomers({ feed });
  });

  it("gains a transform that gives each row its neighbour's former key", async () => {
    const result = await at.sync([customer({ fields: { code: shifted, name } })]);
    expect(await at.owners()).toEqual(['b|a|a', 'c|b|b', 'd|c|c']);
    expect(written(result)).toEqual({ Customer: { updated: 3 } });
  });

  it('gains a column, while the source deletes a row', async () => {
    await at.target.query(`ALTER TABLE customer ADD region text NOT NULL DEFAULT '?',
      DROP CONSTRAINT customer_code_key, ADD UNIQUE (region, code)`);
    await at.source.run('DELETE cust WHERE id = 1');
    const fields = { region: t.constant('north'), code: shifted, name };
    const result = await at.sync([customer({ key: ['region', 'code'], fields })]);
    expect(await at.table('customer', 'code, region, note')).toEqual(['c|north|b', 'd|north|c']);
    expect(written(result)).toEqual({ Customer: { updated: 2, deleted: 1 } });
  });
});

it("the rows of a twin that is removed stay, and keep their parent's row from being deleted", async () => {
  const { source, target, sync, twins, books, table } = await library();
  const [Author] = twins;
  await source.run(`DELETE book; DELETE author WHERE code = 'a'; INSERT author VALUES ('c', 'Cy')`);
  expect(written(await sync([Author]))).toEqual({ author: { inserted: 1, parked: 1 } });
  expect(await books()).toEqual(['1|a', '2|b']);

  await target.query('DELETE FROM book WHERE id = 1');
  expect(written(await sync([Author]))).toEqual({ author: { deleted: 1 } });
  expect(await table('author', 'code')).toEqual(['b', 'c']);
});
