import { cleanUpLater } from './cleanup.js';
import { connectToSource, type Source } from './source-database.js';
import { changeUrl, sharedServer, uniqueName } from './urls.js';

export const PASSWORD = 'Only-reads-1';

/** A login that is a user of the source, with each of `grants`, such as `SELECT ON dbo.item`. */
export async function createLogin(source: Source, grants: string[], options = '') {
  const name = uniqueName('login');
  const server = await connectToSource(
    changeUrl(source.url, { pathname: new URL(sharedServer('SOURCE')).pathname }),
  );
  await server.run(`CREATE LOGIN ${name} WITH PASSWORD = '${PASSWORD}'${options && `, ${options}`}`);
  // A login that still has a session cannot be dropped.
  cleanUpLater(() => server.run(`DROP LOGIN ${name}`).catch(() => undefined));
  await source.run(`CREATE USER ${name} FOR LOGIN ${name}`);
  const grant = (what: string) => source.run(`GRANT ${what} TO ${name}`);
  for (const what of grants) await grant(what);
  return { name, grant, url: changeUrl(source.url, { username: name, password: PASSWORD }) };
}
