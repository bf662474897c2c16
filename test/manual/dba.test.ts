import { t, twin } from 'twinsync';
import { expect, test } from 'vitest';
import { cleanUpLater } from '../support/cleanup.js';
import { PASSWORD, sourceSupports } from '../support/databases.js';
import { changeUrl, uniqueName } from '../support/urls.js';
import { openBooks } from './books.js';
import { examplesOf } from './pages.js';

const [LOGIN, TRACKING, NO_TRACKING, SNAPSHOT, NO_SNAPSHOT, CDC, NO_CDC, INDEX, ...others] = examplesOf(
  'docs/dba.md',
  'sql',
);

const Customer = twin('Customer', {
  source: 'dbo.AR_CUST',
  key: ['id'],
  fields: { id: t.int('CUST_ID'), code: t.text('CUST_NO').trim() },
});
const Employee = twin('Employee', {
  source: 'dbo.PR_EMP',
  key: ['id'],
  fields: { id: t.int('EMP_NO'), name: t.text('EMP_NAME') },
});

test.runIf(sourceSupports.cdc && sourceSupports.columnGrants)(
  "the DBA's statements give the rights and the feeds that the page promises, and take them back",
  async () => {
    const { source, sync, rows } = await openBooks();
    const login = uniqueName('login');
    const run = (script) =>
      source.run(
        script.replaceAll('Books', source.name).replaceAll('twinsync', login).replace('…', PASSWORD),
      );
    const asLogin = { sourceUrl: changeUrl(source.url, { username: login, password: PASSWORD }) };
    let edits = 0;
    /** Runs some of the page's scripts, and gives the feed by which an edit then arrives. */
    const feedAfter = async (...scripts) => {
      for (const script of scripts) await run(script);
      await source.run(`UPDATE dbo.AR_CUST SET CUST_NO = 'E${++edits}'`);
      const { twins } = await sync([Customer], asLogin);
      expect(await rows('SELECT code FROM customer')).toEqual([[`E${edits}`]]);
      return twins[0].feed;
    };

    expect(await feedAfter(LOGIN, INDEX)).toBe('scan');
    // A login that still has a session cannot be dropped.
    cleanUpLater(() => source.run(`DROP LOGIN ${login}`).catch(() => undefined));
    await sync([Employee], asLogin);
    expect(await rows('SELECT name FROM employee')).toEqual([['Ann']]);
    expect(await feedAfter(TRACKING, SNAPSHOT)).toBe('changeTracking');
    expect(await feedAfter(NO_TRACKING, NO_SNAPSHOT, CDC)).toBe('cdc');
    expect(await feedAfter(NO_CDC)).toBe('scan');
    expect(others).toEqual([]);
  },
);
