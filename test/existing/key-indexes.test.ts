import { check, listParked, t, twin } from 'twinsync';
import { describe, expect, it } from 'vitest';
import { scene, simple, written } from '../cases/scene.js';
import { BOTH_WAYS } from '../sync/harness.js';

const SOURCE = `CREATE TABLE account (id int PRIMARY KEY, email varchar(20) COLLATE Latin1_General_BIN, name varchar(9));
  CREATE TABLE visit (id int PRIMARY KEY, email varchar(20));
  INSERT account VALUES (1, 'Ann@x', 'Ann'), (2, 'bob@x', 'Bob'); INSERT visit VALUES (1, 'Ann@x'), (2, 'bob@x')`;

async function accounts(feed, index, rows = '', more = {}) {
  const Account = twin('Account', {
    source: 'dbo.account',
    key: ['email'],
    fields: { email: t.text('email'), name: t.text('name') },
    ...more,
  });
  const twins = [Account, simple('visit', { accountId: t.ref(() => Account, 'email') })];
  const at = await scene({
    source: SOURCE,
    target: `CREATE TABLE account (id serial PRIMARY KEY, email varchar(20) NOT NULL, name text, deleted_at timestamptz, n int);
      CREATE UNIQUE INDEX ON account ${index}; ${rows && `INSERT INTO account (email, name, deleted_at) VALUES ${rows}`}`,
    feed,
  });
  const table = () => at.table('account', 'id, email, name, deleted_at IS NULL');
  return { ...at, twins, accounts: table, visits: () => at.table('visit') };
}

describe.each(BOTH_WAYS)('with %s, a key that is unique', (feed) => {
  it('among live rows leaves the others alone', async () => {
    const dead = `('Ann@x', 'old', now()), ('Ann@x', 'older', now()), ('bob@x', 'old', now()), ('bob@x', 'ours', NULL)`;
    const at = await accounts(feed, '(email) WHERE deleted_at IS NULL AND n IS NULL', dead);
    const OLD = ['1|Ann@x|old|false', '2|Ann@x|older|false', '3|bob@x|old|false'];
    await at.sync(at.twins);
    expect(await at.accounts()).toEqual([...OLD, '4|bob@x|Bob|true', '5|Ann@x|Ann|true']);
    expect(await at.visits()).toEqual(['1|5', '2|4']);

    await at.source.run(`UPDATE account SET email = 'anna@x' WHERE id = 1; UPDATE visit SET email = 'anna@x';
      DELETE account WHERE id = 2`);
    expect((await at.sync(at.twins)).outcome).toBe('synced');
    expect(await at.accounts()).toEqual([...OLD, '5|anna@x|Ann|true']);
    await at.expectVerified(at.twins);
  });

  it('among live rows gets a new row, which children follow, once the application has put the old one aside', async () => {
    const at = await accounts(feed, '(email) WHERE deleted_at IS NULL');
    await at.sync(at.twins);
    await at.target.query(`UPDATE account SET deleted_at = now() WHERE name = 'Bob'`);
    await at.source.run(`UPDATE account SET name = 'Bobby' WHERE id = 2`);
    await at.sync(at.twins);
    expect(await at.accounts()).toEqual(['1|Ann@x|Ann|true', '2|bob@x|Bob|false', '3|bob@x|Bobby|true']);
    expect(await at.visits()).toEqual(['1|1', '2|3']);
    await at.expectVerified(at.twins);
  });

  it("among live rows takes twinsync's own soft deletes", async () => {
    const at = await accounts(feed, '(email) WHERE deleted_at IS NULL', '', { deletes: 'soft' });
    await at.sync(at.twins);
    await at.source.run('DELETE visit; DELETE account WHERE id = 2');
    expect(written(await at.sync(at.twins)).Account).toEqual({ deleted: 1 });
    await at.source.run(`INSERT account VALUES (2, 'bob@x', 'Back')`);
    expect(written(await at.sync(at.twins))).toEqual({ Account: { inserted: 1 } });
    expect(await at.accounts()).toEqual(['1|Ann@x|Ann|true', '2|bob@x|Bob|false', '3|bob@x|Back|true']);
    await at.expectVerified(at.twins);
  });

  it('in lower case finds rows however they are spelled, and spells them as the source does', async () => {
    const at = await accounts(feed, '(lower(trim(email)))', `(' ANN@X', 'ours', NULL)`);
    expect(written(await at.sync(at.twins)).Account).toEqual({ inserted: 1, updated: 1 });
    expect(await at.accounts()).toEqual(['1|Ann@x|Ann|true', '2|bob@x|Bob|true']);

    await at.source.run(`UPDATE account SET email = 'BOB@x' WHERE id = 2`);
    expect(written(await at.sync(at.twins))).toEqual({ Account: { updated: 1 } });
    await at.expectVerified(at.twins);
    await at.source.run(`INSERT account VALUES (3, 'ann@x', 'Other')`);
    expect(written(await at.sync(at.twins))).toEqual({ Account: { parked: 1 } });
    expect(await at.accounts()).toEqual(['1|Ann@x|Ann|true', '2|BOB@x|Bob|true']);
    expect(await at.visits()).toEqual(['1|1', '2|2']);
  });
});

it('a row that the partial index would not cover is parked, not written again and again', async () => {
  const at = await accounts('scan', `(email) WHERE name <> 'Bob'`);
  await at.sync([at.twins[0]]);
  await at.sync([at.twins[0]]);
  expect(await at.table('account', 'email')).toEqual(['Ann@x']);
  expect((await listParked(at.options(undefined))).rows).toMatchObject([
    { sourceKey: ['2'], message: expect.stringContaining('outside the partial index') },
  ]);
});

it.each([
  ['an expression that may join any two values', '(left(email, 3))'],
  ['several partial indexes', '(email) WHERE n = 1; CREATE UNIQUE INDEX ON account (email) WHERE n = 2'],
])('check asks for a unique index where there is only %s', async (_, index) => {
  const { options, twins } = await accounts('scan', index);
  expect((await check(options(twins))).findings).toContainEqual(
    expect.objectContaining({
      severity: 'error',
      message: expect.stringContaining('no unique index on the key'),
    }),
  );
});
