import { readFileSync, rmSync } from 'node:fs';
import { dirname } from 'node:path';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { connectToSource, identifyEngine } from '../../support/source-database.js';
import { waitFor } from '../../support/wait.js';

// Drops the databases that a conformance run has left. It is a process of its own, which waits for its input to
// close, so that it does its work however the run ends.
const { TEST_SOURCE_URL: url, CONFORMANCE_JOURNAL: journal } = process.env;

async function drop(admin, name: string) {
  if ((await identifyEngine(admin)) !== 'babelfish')
    await admin
      .run(`ALTER DATABASE [${name}] SET SINGLE_USER WITH ROLLBACK IMMEDIATE`)
      .catch(() => undefined);
  await admin.run(`DROP DATABASE [${name}]`);
}

let left: string[];

async function sweep(names: string[]) {
  const admin = await connectToSource(url);
  try {
    const databases = await admin.query('SELECT name FROM sys.databases');
    left = names.filter((name) => databases.some((database) => database.name === name));
    for (const name of left) await drop(admin, name).catch(() => undefined);
    return left.length === 0;
  } finally {
    await admin.close();
  }
}

const endedInOrder = (await text(process.stdin)) === 'done';
// The server may still be working on a CREATE DATABASE whose client has gone.
if (!endedInOrder) await sleep(3000);
const names = readFileSync(journal, 'utf8').split('\n').filter(Boolean);
rmSync(dirname(journal), { recursive: true });
left = names;
try {
  if (names.length > 0) await waitFor(() => sweep(names), 'the scratch databases to be dropped', 60_000);
} catch {
  console.error(`These scratch databases may still be on the server. Drop them by hand: ${left.join(', ')}`);
  process.exitCode = 1;
}
