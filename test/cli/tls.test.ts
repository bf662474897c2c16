import { execFileSync } from 'node:child_process';
import { chmodSync, chownSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, test } from 'vitest';
import { startStandIn } from '../stand-in/index.js';
import { cleanUpLater } from '../support/cleanup.js';
import { startPostgres } from '../support/postgres.js';
import { spawnTethered, startLocalServer, temporaryDirectory } from '../support/processes.js';
import { storageForStandIn } from '../support/servers.js';
import { hasTool } from '../support/tools.js';
import { changeUrl } from '../support/urls.js';
import { expectRefusal, IN_STEP, ITEM_ROWS, openShop } from './shop.js';

describe.skipIf(!hasTool('openssl') || !hasTool('redis-server'))('with self-signed certificates', () => {
  let shop, redis, certificate, trusting;

  beforeAll(async () => {
    // Postgres may run as another user, who must be able to reach its key.
    const folder = temporaryDirectory('tls', '/tmp');
    cleanUpLater(folder.remove);
    chmodSync(folder.path, 0o755);
    const key = join(folder.path, 'key.pem');
    certificate = join(folder.path, 'certificate.pem');
    const request =
      'req -x509 -newkey rsa:2048 -nodes -subj /CN=db.test -addext subjectAltName=IP:127.0.0.1,DNS:db.test';
    execFileSync('openssl', [...request.split(' '), '-keyout', key, '-out', certificate], {
      stdio: 'ignore',
    });
    if (process.getuid?.() === 0) chownSync(key, Number(execFileSync('id', ['-u', 'nobody'])), -1);

    const postgres = await startPostgres({
      settings: { ssl: 'on', ssl_key_file: key, ssl_cert_file: certificate },
    });
    const tls = { key: readFileSync(key), cert: readFileSync(certificate) };
    const standIn = await startStandIn({ postgresUrl: await storageForStandIn(), tls });
    cleanUpLater(standIn.stop);
    const redisArgs = `--bind 127.0.0.1 --port 0 --tls-auth-clients no --tls-key-file ${key} --tls-cert-file ${certificate}`;
    redis = await startLocalServer({
      name: 'redis-server',
      launch: (port) =>
        spawnTethered('redis-server', `${redisArgs} --tls-port ${port}`.split(' '), { cwd: folder.path }),
      ready: /ready to accept connections/i,
      url: (port) => `rediss://127.0.0.1:${port}`,
      shutdownSignal: 'SIGKILL',
      cleanUp: async () => undefined,
    });
    const sourceServer = changeUrl(standIn.url, { search: '?trustServerCertificate=true' });
    shop = await openShop({ sourceServer, targetServer: postgres.url });
    trusting = {
      SOURCE_URL: changeUrl(shop.source.url, { search: `?caFile=${certificate}` }),
      TARGET_URL: `${shop.target.url}?sslmode=verify-full&sslrootcert=${certificate}`,
      REDIS_URL: `${redis.url}?caFile=${certificate}`,
    };
  });

  const sync = (env) => shop.run('sync once', { ...trusting, ...env });

  test('the source is refused by default, with the setting to change, which then works', async () => {
    const refused = await sync({ SOURCE_URL: changeUrl(shop.source.url, { search: '' }) });
    expectRefusal(refused, 1, 'SOURCE_CERTIFICATE', 'trustServerCertificate=true', 'caFile');
    expect(await sync({ SOURCE_URL: shop.source.url })).toMatchObject(IN_STEP);
  });

  test('a trusted certificate for another name is refused', async () => {
    const refused = await sync({ SOURCE_URL: `${trusting.SOURCE_URL}&serverName=other.test` });
    expectRefusal(refused, 1, 'SOURCE_CERTIFICATE', 'serverName');
  });

  test('sslmode=verify-full refuses the target, with the setting to change', async () => {
    const refused = await sync({ TARGET_URL: `${shop.target.url}?sslmode=verify-full` });
    expectRefusal(refused, 1, 'TARGET_CERTIFICATE', 'sslrootcert');
  });

  test('rediss:// refuses Redis, with the setting to change', async () => {
    expectRefusal(await sync({ REDIS_URL: redis.url }), 1, 'QUEUE_[A-Z]+', 'caFile');
  });

  test.each(['Redis', 'the target'])(
    'all works once they are trusted, with the queue in %s',
    async (queue) => {
      await shop.source.run(`UPDATE dbo.Item SET Name = N'${queue}' WHERE Id = 1`);
      expect(await sync(queue === 'Redis' ? {} : { REDIS_URL: '' })).toMatchObject(IN_STEP);
      expect(await shop.items()).toEqual([{ id: 1, name: queue }, ITEM_ROWS[1]]);
    },
  );
});
