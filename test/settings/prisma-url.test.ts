import { expect, test } from 'vitest';
import { folderWith, PEM, refusal, settings, URLS } from './helpers.js';

const URL = 'postgresql://app:pw@pg:5432/shop';
const target = async (query, files = {}) =>
  (await settings({ targetUrl: `${URL}?${query}`, files })).tenants[0].targets.default;

test("what tunes Prisma's own client changes nothing, and neither does schema=public", async () => {
  const tuned = await target(
    'sslmode=require&schema=public&connection_limit=1&pool_timeout=0&socket_timeout=5&pgbouncer=true' +
      '&statement_cache_size=0&max_connection_lifetime=60&max_idle_connection_lifetime=30&uselibpqcompat=true',
  );
  const plain = await target('sslmode=require');
  expect(JSON.stringify([tuned, tuned.config()])).toBe(JSON.stringify([plain, plain.config()]));
});

test('what it shares with libpq is honoured', async () => {
  const endpoint = await target(
    'schema=My%20App&host=/run/pg&connect_timeout=7&options=-c%20search_path%3Dapp',
  );
  expect(endpoint.schema).toBe('My App');
  expect(endpoint.config()).toMatchObject({
    host: '/run/pg',
    connectionTimeoutMillis: 7000,
    options: '-c search_path=app',
  });
});

test.each(['ca.pem', '../ca.pem', 'own.pem'])(
  "sslcert=%s is found from here or from Prisma's folder",
  async (path) => {
    const files = { 'app/ca.pem': PEM, 'app/prisma/own.pem': PEM };
    const cwd = `${folderWith(files)}/app`;
    const { tenants } = await settings({ targetUrl: `${URL}?sslaccept=strict&sslcert=${path}`, cwd });
    expect(tenants[0].targets.default.config().ssl.ca[0]).toBe(PEM);
  },
);

test('sslmode=verify-ca trusts sslcert alone, since it checks no name', async () => {
  const { ssl } = (await target('sslmode=verify-ca&sslcert=ca.pem', { 'ca.pem': PEM })).config();
  expect(ssl).toMatchObject({ ca: PEM, rejectUnauthorized: true });
});

test.each([
  [`${URL}?schema=twinsync`, /schema in .* is reserved/],
  [`${URL}?schema=${'s'.repeat(64)}`, /at most 63 bytes/],
  [`${URL}?sslaccept=stict`, /Did you mean "strict"/],
  [`${URL}?shema=app`, /Did you mean "schema"/],
  [`${URL}?sslidentity=gone.p12`, /sslidentity.*does not exist/],
  ['prisma+postgres://localhost/?api_key=sesame', /Prisma's own protocol.*direct connection string/],
])('refuses %s', async (targetUrl, reason) => {
  expect(await refusal({ targetUrl })).toMatch(reason);
});

test("a tenant's targetSchema takes the place of the URL's", async () => {
  const config = { tenants: { a: { targetSchema: 'a' }, b: {} } };
  const { tenants } = await settings({ config, env: { ...URLS, TARGET_URL: `${URL}?schema=app` } });
  expect(tenants.map(({ targets }) => targets.default.schema)).toEqual([undefined, 'app']);
});

test.each([
  [{ target: `${URL}?schema=x` }, { target: URL, targetSchema: 'x' }, /in schema x of/],
  [{ target: `${URL}?schema=x` }, { target: `${URL}?schema=y` }, /in the other schemas of.*targetSchema/],
])('schema= lets no two tenants write the same tables (%#)', async (a, b, reason) => {
  expect(await refusal({ config: { tenants: { a, b } } })).toMatch(reason);
});
