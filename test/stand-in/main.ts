import { startStandIn } from './index.js';

const [postgresUrl, version] = process.argv.slice(2);
if (!postgresUrl) {
  console.error('Usage: tsx test/stand-in/main.ts <URL of a Postgres superuser> [version, such as 2008R2]');
  process.exit(2);
}

const { url, stop } = await startStandIn({ postgresUrl, version });
for (const signal of ['SIGINT', 'SIGTERM'])
  process.once(signal, () => void stop().finally(() => process.exit()));
console.log(url);
