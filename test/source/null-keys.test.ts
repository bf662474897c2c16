import { describe, expect, it } from 'vitest';
import { enableCdc, sourceSupports } from '../support/databases.js';
import { createSourceWithRowversions, follow, open, readRange, select } from './fixture.js';

const { cdc, minActiveRowversion } = sourceSupports;

for (const [title, choice, others, served] of [
  ['CDC', 'cdc', ['n'], cdc],
  ['CDC, read from the table', 'cdc', ['twice'], cdc],
  ['rowversion', 'rowversion', ['n'], minActiveRowversion],
  ['a cursor', { cursor: 'n' }, ['n'], true],
]) {
  describe.skipIf(!served)(title, () => {
    it.each([[['a']], [['a', 'b']], [['a', 'c']]])('follows a row with NULL in its key %j', async (key) => {
      const database = await createSourceWithRowversions();
      await database.run(`CREATE TABLE t (a int NULL, b varchar(5) NULL, c int NOT NULL DEFAULT 0, n int,
          twice AS n * 2, rv rowversion, UNIQUE (${key.join(', ')}))
        GO
        INSERT t (a, n) VALUES (1, 1)`);
      if (choice === 'cdc') await enableCdc(database, ['t']);
      const source = open(database.url);
      const selection = await select(source, 't', key, others);
      const follower = await follow(source, selection, choice);

      const changes = ['INSERT t (a, n) VALUES (NULL, NULL)', 'UPDATE t SET n = 2'];
      if (follower.feed.seesDeletes) {
        changes.push(
          'UPDATE t SET a = 2 WHERE a IS NULL',
          'UPDATE t SET a = NULL WHERE a = 1',
          'DELETE t WHERE a IS NULL',
        );
      }
      for (const change of changes) {
        await database.run(change);
        await follower.advance();
        expect(follower.rows(), change).toEqual(await readRange(source, selection));
      }
    });
  });
}
