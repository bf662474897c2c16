import { execFileSync } from 'node:child_process';
import { chmodSync, chownSync, mkdtempSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import pg from 'pg';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { startPostgres } from '../support/postgres.js';
import { hasTool } from '../support/tools.js';
import { refusal, settings } from './helpers.js';

describe.skipIf(!hasTool('openssl'))('sslmode against a server', () => {
  let folder, plain, secure;

  beforeAll(async () => {
    // The server may run as another user, who must be able to reach its key.
    folder = mkdtempSync('/tmp/twinsync-tls-');
    chmodSync(folder, 0o755);
    const request = 'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -subj /CN=pg.test';
    const names = ['-addext', 'subjectAltName=DNS:localhost'];
    for (const name of ['server', 'other']) {
      const files = ['-keyout', `${name}.key`, '-out', `${name}.pem`];
      execFileSync('openssl', [...request.split(' '), ...names, ...files], { cwd: folder, stdio: 'ignore' });
    }
    const identity = 'pkcs12 -export -in other.pem -inkey other.key -out client.p12 -passout pass:sesame-1';
    execFileSync('openssl', identity.split(' '), { cwd: folder });
    const key = join(folder, 'server.key');
    if (process.getuid?.() === 0) chownSync(key, Number(execFileSync('id', ['-u', 'nobody'])), -1);
    [plain, secure] = await Promise.all([
      startPostgres(),
      startPostgres({
        settings: {
          ssl: 'on',
          ssl_key_file: key,
          ssl_cert_file: join(folder, 'server.pem'),
          ssl_ca_file: join(folder, 'other.pem'),
        },
      }),
    ]);
  });

  afterAll(async () => {
    await Promise.all([plain?.stop(), secure?.stop()]);
    rmSync(folder, { recursive: true });
  });

  async function connect(server, query) {
    const { tenants } = await settings({ targetUrl: `${server.url}?${query}`, cwd: folder });
    const client = new pg.Client(tenants[0].targets.default.config());
    await client.connect();
    return client;
  }

  async function usesTls(server, query) {
    const client = await connect(server, query);
    const large = 'é'.repeat(500_000);
    const sql = 'SELECT ssl, $1::text AS echo FROM pg_stat_ssl WHERE pid = pg_backend_pid()';
    const [{ ssl, echo }] = (await client.query(sql, [large])).rows;
    await client.end();
    expect(echo === large).toBe(true);
    return ssl;
  }

  test('by default, TLS is used where it is offered', async () => {
    expect([await usesTls(plain, ''), await usesTls(secure, '')]).toEqual([false, true]);
  });

  test('disable and require mean what they say', async () => {
    expect(await usesTls(secure, 'sslmode=disable')).toBe(false);
    expect(await usesTls(secure, 'sslmode=require&channel_binding=require')).toBe(true);
    await expect(usesTls(plain, 'sslmode=require')).rejects.toThrow(/does not support SSL/);
  });

  test('verify-ca checks the chain, and verify-full the name too', async () => {
    expect(await usesTls(secure, 'sslmode=verify-ca&sslrootcert=server.pem')).toBe(true);
    await expect(usesTls(secure, 'sslmode=verify-ca&sslrootcert=other.pem')).rejects.toThrow(/self-signed/);
    await expect(usesTls(secure, 'sslrootcert=other.pem')).rejects.toThrow(/self-signed/);
    await expect(usesTls(secure, 'sslmode=verify-full&sslrootcert=server.pem')).rejects.toThrow(
      /does not match/,
    );
  });

  test("Prisma's sslaccept=strict checks the chain against sslcert, and the name", async () => {
    for (const mode of ['', 'sslmode=prefer&', 'sslmode=require&']) {
      const strict = `${mode}sslaccept=strict`;
      expect(await usesTls(secure, `${strict}&sslcert=server.pem&host=localhost`)).toBe(true);
      await expect(usesTls(secure, `${strict}&sslcert=server.pem`)).rejects.toThrow(/does not match/);
      await expect(usesTls(secure, `${strict}&sslcert=other.pem&host=localhost`)).rejects.toThrow(
        /self-signed/,
      );
    }
    await expect(usesTls(plain, 'sslaccept=strict')).rejects.toThrow(/does not support SSL/);
  });

  test('accept_invalid_certs takes away no check that another option asks for', async () => {
    const lax = 'sslaccept=accept_invalid_certs';
    expect(await usesTls(secure, `${lax}&sslcert=other.pem`)).toBe(true);
    for (const check of [
      'sslmode=verify-full',
      'sslrootcert=other.pem',
      'sslmode=verify-ca&sslcert=other.pem',
    ])
      await expect(usesTls(secure, `${lax}&${check}`)).rejects.toThrow(/self-signed/);
  });

  test.each([
    ['sslcert=other.pem&sslkey=other.key', '/CN=pg.test'],
    ['sslidentity=client.p12&sslpassword=sesame-1', '/CN=pg.test'],
    ['sslmode=require&sslcert=server.pem&sslidentity=client.p12&sslpassword=sesame-1', '/CN=pg.test'],
    ['sslcert=other.pem', null],
  ])('with %s, the server sees the client as %s', async (query, name) => {
    const client = await connect(secure, query);
    const { rows } = await client.query('SELECT client_dn FROM pg_stat_ssl WHERE pid = pg_backend_pid()');
    await client.end();
    expect(rows).toEqual([{ client_dn: name }]);
  });

  test('a wrong password for sslidentity is refused, and not shown', async () => {
    const targetUrl = `${secure.url}?sslidentity=client.p12&sslpassword=sesame-2`;
    const reason = await refusal({ targetUrl, cwd: folder });
    expect(reason).toMatch(/sslidentity.*cannot be opened.*sslpassword/);
    expect(reason).not.toContain('sesame');
  });

  test('a session that the server ends gives its reason, with or without TLS', async () => {
    for (const server of [plain, secure]) {
      const client = await connect(server, '');
      client.on('error', () => undefined);
      const ended = new Promise((resolve) => client.once('end', resolve));
      await expect(client.query('SELECT pg_terminate_backend(pg_backend_pid())')).rejects.toMatchObject({
        code: '57P01',
      });
      await ended;
    }
  });
});
