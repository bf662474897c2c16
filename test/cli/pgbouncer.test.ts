import { chmodSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { spawnTethered, startLocalServer, temporaryDirectory } from '../support/processes.js';
import { hasRedis } from '../support/redis.js';
import { hasTool } from '../support/tools.js';
import { changeUrl, sharedServer } from '../support/urls.js';
import { expectRefusal, IN_STEP, ITEM_ROWS, openShop } from './shop.js';

// Debian puts it where only root looks.
process.env.PATH += ':/usr/sbin';

function startPgBouncer(targetUrl, mode) {
  const { hostname, port, username, password } = new URL(targetUrl);
  const { path, remove } = temporaryDirectory('pgbouncer', '/tmp');
  chmodSync(path, 0o755);
  writeFileSync(join(path, 'users'), `"${username}" "${decodeURIComponent(password)}"\n`);
  const launch = (ownPort) => {
    const lines = [
      `[databases]\n* = host=${hostname} port=${port}`,
      `[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = ${ownPort}\nunix_socket_dir =`,
      `auth_type = scram-sha-256\nauth_file = users\npool_mode = ${mode}`,
      // A client seldom meets the same server connection twice, so nothing can lean on a session by luck.
      'server_round_robin = 1\n',
    ];
    writeFileSync(join(path, 'pgbouncer.ini'), lines.join('\n'));
    const account = process.getuid?.() === 0 ? ['--user', 'nobody'] : [];
    return spawnTethered('pgbouncer', [...account, 'pgbouncer.ini'], { cwd: path });
  };
  return startLocalServer({
    name: 'PgBouncer',
    launch,
    ready: /process up/,
    url: (ownPort) => changeUrl(targetUrl, { hostname: '127.0.0.1', port: String(ownPort) }),
    shutdownSignal: 'SIGKILL',
    cleanUp: remove,
  });
}

describe.skipIf(!hasTool('pgbouncer') || !hasRedis)('behind PgBouncer', () => {
  test.each(['session', 'transaction'])('%s pooling works with the queue in Redis', async (mode) => {
    const { source, target, run, items } = await openShop();
    const env = {
      TARGET_URL: (await startPgBouncer(target.url, mode)).url,
      REDIS_URL: sharedServer('REDIS'),
    };
    expect(await run('sync once', env)).toMatchObject(IN_STEP);
    await source.run('DELETE FROM dbo.Item WHERE Id = 2');
    expect(await run('sync once', env)).toMatchObject(IN_STEP);
    expect(await items()).toEqual(ITEM_ROWS.slice(0, 1));
  });

  test('a queue in the target is refused, with the way out', async () => {
    const { target, run } = await openShop();
    const { url } = await startPgBouncer(target.url, 'session');
    expectRefusal(await run('sync once', { TARGET_URL: url }), 1, 'QUEUE_[A-Z_]+', 'PgBouncer', 'REDIS_URL');
    expect(await run('check', { TARGET_URL: url })).toMatchObject({
      stdout: expect.stringContaining('REDIS_URL'),
    });
  });
});
