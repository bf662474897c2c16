import { appendFileSync } from 'node:fs';
import sql from 'mssql';
import { SERVER_WIDE } from './selection.js';

let guarding = false;

/**
 * Watches what the tests send. A database's name goes into `journal` before the database is made, so that the
 * janitor knows which are this run's. A server-wide statement that the selection missed is not sent.
 */
export function guardServer(journal: string) {
  if (guarding) return;
  guarding = true;
  const { batch } = sql.Request.prototype;
  sql.Request.prototype.batch = function (text: string, ...rest) {
    if (SERVER_WIDE.test(text)) {
      const error = new Error('A conformance test may not change the server as a whole.');
      return Promise.reject(Object.assign(error, { code: 'SERVER_WIDE' }));
    }
    const [, name] = /^CREATE DATABASE \[(\w+)\]/.exec(text) ?? [];
    if (name) appendFileSync(journal, `${name}\n`);
    return batch.call(this, text, ...rest);
  };
}
