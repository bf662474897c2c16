import { expect, test } from 'vitest';
import { createProject, runCli } from '../support/cli.js';
import { createSource, createTarget } from '../support/databases.js';

async function open(ddl, files = {}, more = '') {
  const [source, target] = await Promise.all([createSource(), createTarget()]);
  await source.run(`CREATE TABLE dbo.Item (Code varchar(5) PRIMARY KEY, Kind varchar(9) NOT NULL, Login varchar(9) NOT NULL);
    INSERT dbo.Item VALUES ('a', 'nut', 'ann'), ('b', 'bolt', 'ann')`);
  await target.query(ddl);
  const project = createProject(files);
  const env = { SOURCE_URL: source.url, TARGET_URL: `${target.url}?schema=app&connection_limit=1${more}` };
  async function run(...lines) {
    for (const line of lines) {
      const { code, stdout, stderr } = await runCli(line.split(' '), { cwd: project.dir, env });
      expect(code, `${line}\n${stdout}${stderr}`).toBe(0);
    }
  }
  const tables = () =>
    target.value(`SELECT string_agg(schemaname || '.' || tablename, ' ' ORDER BY schemaname, tablename) FROM pg_tables
      WHERE schemaname !~ '^(pg_|information_schema|twinsync)'`);
  return { target, run, tables };
}

const MAPPING = `import { history, t, twin } from 'twinsync';
  export const Item = twin('Item', {
    source: 'dbo.Item', use: [history()], key: ['code'],
    fields: {
      code: t.text('Code'),
      kindId: t.lookup({ target: 'kind', key: ['name'], fields: { name: t.text('Kind') } }),
      userId: t.ref({ table: 'users', by: 'login' }, 'Login'),
    },
  });
  export const Copy = twin('Copy', { source: 'dbo.Item', target: 'crm.copy', key: ['code'], fields: { code: t.text('Code') } });`;

const users = (schema, id) => `CREATE SCHEMA IF NOT EXISTS ${schema};
  CREATE TABLE ${schema}.users (id int PRIMARY KEY, login text UNIQUE); INSERT INTO ${schema}.users VALUES (${id}, 'ann');`;

test('schema= moves every table that a mapping leaves in public, and no other', async () => {
  const { target, run, tables } = await open(users('public', 1) + users('app', 2), {
    'mappings/item.ts': MAPPING,
  });
  await run('check', 'sync once', 'verify');
  expect(await tables()).toBe('app.item app.item_history app.kind app.users crm.copy public.users');
  expect(
    await target.query(
      'SELECT code, name, user_id FROM app.item JOIN app.kind k ON k.id = kind_id ORDER BY 1',
    ),
  ).toEqual([
    { code: 'a', name: 'nut', user_id: 2 },
    { code: 'b', name: 'bolt', user_id: 2 },
  ]);
});

test("a tenant's targetSchema wins over it", async () => {
  const { run, tables } = await open(users('acme', 3), {
    'mappings/item.ts': MAPPING,
    'twinsync.config.ts': "export default { tenants: { acme: { targetSchema: 'acme' } } };",
  });
  await run('sync once');
  expect(await tables()).toBe('acme.item acme.item_history acme.kind acme.users acme_crm.copy');
});

test('init pairs with the table in that schema, and not with its namesake in public', async () => {
  const { target, run, tables } = await open(`CREATE SCHEMA app;
    CREATE TABLE public.item (code text PRIMARY KEY, login text); CREATE TABLE app.items (code text PRIMARY KEY, kind text)`);
  await run('init', 'sync once');
  expect(await tables()).toBe('app.items public.item');
  expect(await target.query('SELECT * FROM public.item')).toEqual([]);
  expect(await target.query('SELECT * FROM app.items ORDER BY 1')).toEqual([
    { code: 'a', kind: 'nut' },
    { code: 'b', kind: 'bolt' },
  ]);
});

test("options gives the application's triggers their search path", async () => {
  const { target, run } = await open(
    `${users('app', 2)} CREATE TABLE app.seen (code text);
    CREATE TABLE app.item (code text PRIMARY KEY, kind_id bigint, user_id int);
    CREATE FUNCTION app.see() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN INSERT INTO seen VALUES (new.code); RETURN new; END';
    CREATE TRIGGER see AFTER INSERT ON app.item FOR EACH ROW EXECUTE FUNCTION app.see()`,
    { 'mappings/item.ts': MAPPING },
    '&options=-c%20search_path%3Dapp',
  );
  await run('sync once');
  expect(await target.query('SELECT code FROM app.seen ORDER BY 1')).toEqual([{ code: 'a' }, { code: 'b' }]);
});
