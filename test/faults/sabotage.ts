import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { builtPackage } from '../support/cli.js';

/** Each takes one safeguard out of the copy that the test runs, to show that the test would notice. */
const SABOTAGE = {
  lock: { file: 'state/twins.js', from: 'ORDER BY id FOR UPDATE', to: '' },
  transaction: {
    file: 'sync/jobs/follow-group.js',
    from: 'await finishWindow(',
    to: `await run.tx.execute('COMMIT AND CHAIN'); await finishWindow(`,
  },
};

export function sabotage(name) {
  const { file, from, to } = SABOTAGE[name];
  const path = join(builtPackage(), 'dist', file);
  const code = readFileSync(path, 'utf8');
  if (!code.includes(from)) throw new Error(`${file} no longer has the code that "${name}" takes out.`);
  writeFileSync(path, code.replace(from, to));
}
