import { listParked, status, t, twin } from 'twinsync';
import { expect, test } from 'vitest';
import { examplesOf } from '../manual/pages.js';
import { cleanUpLater } from '../support/cleanup.js';
import { connectToTarget, createLogin, PASSWORD, sourceSupports } from '../support/databases.js';
import { hasRedis } from '../support/redis.js';
import { changeUrl, sharedServer, uniqueName } from '../support/urls.js';
import { setUp, written } from '../sync/harness.js';

const [GRANTS, REMOVAL] = examplesOf('docs/operations.md', 'sql');

const Item = twin('Item', {
  source: 'dbo.item',
  target: 'app.customer',
  key: ['id'],
  fields: { id: t.int('id'), name: t.text('name') },
});

/** A role with no more than every role has. */
async function createRole(target, admin) {
  const name = uniqueName('role');
  await admin.query(`CREATE ROLE ${name} LOGIN PASSWORD '${PASSWORD}'`);
  cleanUpLater(() => admin.query(`DROP OWNED BY ${name} CASCADE; DROP ROLE ${name}`));
  return { name, url: changeUrl(target.url, { username: name, password: PASSWORD }) };
}

const QUEUES = ['the target', ...(hasRedis ? ['Redis'] : [])];

test.each(QUEUES)(
  "the manual's privileges are enough with the queue in %s, and removal leaves the rows",
  async (queue) => {
    const { source, target, sync, rows } = await setUp({
      source: `CREATE TABLE dbo.item (id int PRIMARY KEY, name varchar(9) NOT NULL)
      INSERT INTO dbo.item VALUES (1, 'a'), (2, 'b')`,
      target: `CREATE SCHEMA app; CREATE TABLE app.customer (id serial PRIMARY KEY, name text NOT NULL)`,
      tracked: ['dbo.item'],
    });
    const tracking = sourceSupports.changeTracking ? ['VIEW CHANGE TRACKING ON dbo.item'] : [];
    const { name: login } = await createLogin(source, ['SELECT ON dbo.item', ...tracking]);
    const admin = await connectToTarget(target.adminUrl);
    const [writer, reader] = [await createRole(target, admin), await createRole(target, admin)];
    const grants = GRANTS.replace(/^CREATE ROLE.*/, '').replaceAll('TO twinsync', `TO ${writer.name}`);
    await admin.query(
      queue === 'Redis'
        ? grants.replace('GRANT CREATE ON DATABASE shop TO', 'CREATE SCHEMA twinsync AUTHORIZATION')
        : grants.replace('DATABASE shop', `DATABASE ${target.name}`),
    );
    const least = {
      sourceUrl: changeUrl(source.url, { username: login, password: PASSWORD }),
      targetUrl: writer.url,
      redisUrl: queue === 'Redis' ? sharedServer('REDIS') : undefined,
    };

    expect(written(await sync([Item], least))).toEqual({ Item: { inserted: 2 } });
    await source.run(`UPDATE dbo.item SET name = 'c' WHERE id = 1 DELETE FROM dbo.item WHERE id = 2`);
    const second = await sync([Item], least);
    expect(written(second)).toEqual({ Item: { updated: 1, deleted: 1 } });
    expect(second.twins[0].feed).toBe(sourceSupports.changeTracking ? 'changeTracking' : 'scan');

    await admin.query(`GRANT USAGE ON SCHEMA twinsync TO ${reader.name};
    GRANT SELECT ON ALL TABLES IN SCHEMA twinsync TO ${reader.name}`);
    expect((await status({ targetUrl: reader.url, env: {} })).twins).toMatchObject([
      { twin: 'Item', inserted: 2 },
    ]);
    expect((await listParked({ targetUrl: reader.url, env: {} })).total).toBe(0);

    await (await connectToTarget(writer.url)).query(REMOVAL);
    expect(await rows('SELECT id, name FROM app.customer')).toEqual([[1, 'c']]);
  },
);
