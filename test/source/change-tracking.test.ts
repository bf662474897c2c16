import sql from 'mssql';
import { beforeAll, describe, expect, it, vi } from 'vitest';
import { createSource, enableChangeTracking, sourceSupports } from '../support/databases.js';
import { collect, countRequests, follow, open, select } from './fixture.js';

for (const snapshot of [true, false]) {
  describe.skipIf(!sourceSupports.changeTracking)(
    `Change Tracking ${snapshot ? 'with' : 'without'} snapshots`,
    () => {
      let database, source;
      let tables = 0;
      beforeAll(async () => {
        database = await createSource();
        await database.run('CREATE TABLE busy (id int IDENTITY PRIMARY KEY)');
        await enableChangeTracking(database, ['busy'], { snapshot });
        source = open(database.url);
      });
      const changeAnotherTable = () => database.run('INSERT busy DEFAULT VALUES');

      async function start() {
        const table = `t${++tables}`;
        await database.run(
          `CREATE TABLE ${table} (id int PRIMARY KEY, n int)\nGO\nINSERT ${table} VALUES (1, 0), (2, 0)`,
        );
        await enableChangeTracking(database, [table], { snapshot });
        return { table, follower: await follow(source, await select(source, table), 'auto') };
      }

      it("asks in a window only about that window's tables", async () => {
        const [{ follower }, other] = [await start(), await start()];
        const query = vi.spyOn(sql.Request.prototype, 'query');
        await follower.advance();
        const named = (await Promise.all(query.mock.results.map(({ value }) => value))).flatMap(
          ({ recordsets }) => recordsets.flat().flatMap((row) => ('min_version' in row ? row.object_id : [])),
        );
        expect(new Set(named)).toEqual(new Set([follower.feed.selection.relation.objectId]));
        expect(named).not.toContain(other.follower.feed.selection.relation.objectId);
      });

      it('says what it guarantees', async () => {
        const { feed } = (await start()).follower;
        expect(feed).toMatchObject({ kind: 'changeTracking', retentionSeconds: 2 * 86_400 });
        expect(feed.guarantee.includes('whole transactions')).toBe(snapshot);
        expect(feed.upgrade).toEqual(
          snapshot ? [] : [expect.stringContaining('ALLOW_SNAPSHOT_ISOLATION ON')],
        );
      });

      it('gives a changed key as a delete and a row, and a row that came and went as a delete', async () => {
        const { table, follower } = await start();
        await database.run(`UPDATE ${table} SET id = 5 WHERE id = 1; INSERT ${table} VALUES (7, 0); DELETE ${table} WHERE id = 7
        DELETE ${table} WHERE id = 2; INSERT ${table} VALUES (2, 9)`);
        const { rows, deletedKeys } = await follower.advance();
        expect({ rows, deletedKeys }).toEqual({
          rows: [
            [2, 9],
            [5, 0],
          ],
          deletedKeys: [[1], [7]],
        });
      });

      it('loses nothing that is committed while a window is open', async () => {
        const { table, follower } = await start();
        await database.run(`UPDATE ${table} SET n = 1`);
        const rows = await source.withWindow([follower], async ({ parts: [part], session, confirm }) => {
          expect(session.consistent).toBe(snapshot);
          await database.run(`DELETE ${table} WHERE id = 1; UPDATE ${table} SET n = 2`);
          const batches = await collect(part.changes());
          await confirm();
          follower.position = part.next;
          return batches.flatMap((batch) => batch.rows).sort();
        });
        expect(rows).toEqual(
          snapshot
            ? [
                [1, 1],
                [2, 1],
              ]
            : [[2, 2]],
        );
        expect(await follower.advance()).toMatchObject({ rows: [[2, 2]], deletedKeys: [[1]] });
      });

      it('advances a quiet table while another is busy', async () => {
        const { follower } = await start();
        const { version } = follower.position;
        await changeAnotherTable();
        expect(await follower.poll()).toBe(true);
        expect(BigInt(follower.position.version)).toBe(BigInt(version) + 1n);
      });

      const toggle = (table) =>
        `ALTER TABLE ${table} DISABLE CHANGE_TRACKING\nGO\nDELETE ${table} WHERE id = 1\nGO\nALTER TABLE ${table} ENABLE CHANGE_TRACKING`;
      it.each([
        ['TRUNCATE', (table) => `TRUNCATE TABLE ${table}`, true],
        ['TRUNCATE before any tracked commit', (table) => `TRUNCATE TABLE ${table}`, false],
        ['off and on', toggle, true],
        ['off and on before any tracked commit', toggle, false],
      ])('notices %s, although it was caught up', async (_, damage, afterCommit) => {
        const { table, follower } = await start();
        if (afterCommit) await changeAnotherTable();
        expect(await follower.poll()).toBe(true);
        await database.run(damage(table));
        expect(await follower.poll()).toBe(false);
        expect(await follower.advance()).toEqual({
          lost: expect.stringContaining('was truncated, or'),
          broken: true,
        });
      });

      it('notices that it is off, and gives no new position', async () => {
        const { table, follower } = await start();
        await database.run(`ALTER TABLE ${table} DISABLE CHANGE_TRACKING`);
        expect(await follower.advance()).toEqual({ lost: expect.stringContaining('no longer on') });
        await expect(source.startPositions([follower.feed])).rejects.toMatchObject({
          code: 'FEED_UNAVAILABLE',
        });
      });

      it.each([
        [{ version: '0' }, 'retention', undefined],
        [{ version: '999999' }, 'restored', true],
        [{ fork: 'another' }, 'restored', true],
        [{ version: '0', fork: 'another' }, 'restored', true],
      ])('does not trust the position %o', async (part, cause, broken) => {
        await changeAnotherTable();
        const { follower } = await start();
        Object.assign(follower.position, part);
        expect(await follower.poll()).toBe(false);
        expect(await follower.advance()).toEqual({ lost: expect.stringContaining(cause), broken });
      });

      if (!snapshot) {
        it('does not confirm a window whose changes were discarded meanwhile', async () => {
          const { table, follower } = await start();
          await database.run(`UPDATE ${table} SET n = 1`);
          const work = async ({ confirm }) => {
            await database.run(`TRUNCATE TABLE ${table}`);
            await confirm();
          };
          await expect(source.withWindow([follower], work)).rejects.toMatchObject({ code: 'SOURCE_BUSY' });
        });
      }

      it('polls 500 twins in as many requests as 5, and finds the one that changed', async () => {
        const [quiet, changed] = [await start(), await start()];
        const crowd = (count) =>
          Array.from({ length: count }, (_, n) => ({ ...(n === 3 ? changed : quiet).follower }));
        const requestsFor = (count) => countRequests(() => source.poll(crowd(count)));
        expect([await requestsFor(5), await requestsFor(500)]).toEqual([1, 1]);

        await database.run(`UPDATE ${changed.table} SET n = 1`);
        let results;
        expect([
          await requestsFor(5),
          await countRequests(async () => (results = await source.poll(crowd(500)))),
        ]).toEqual([4, 4]);
        expect(results.flatMap((result, n) => (result.quiet ? [] : [n]))).toEqual([3]);

        const versions = await source.withWindow(crowd(5), async ({ parts }) =>
          parts.map(({ next }) => next.version),
        );
        expect(new Set(versions).size).toBe(1);
      });

      it('warns of a short retention', async () => {
        await database.run(
          `ALTER DATABASE [${database.name}] SET CHANGE_TRACKING (CHANGE_RETENTION = 2 HOURS)`,
        );
        const { feed } = (await start()).follower;
        expect(feed.warnings.map(({ message }) => message)).toContainEqual(
          expect.stringContaining('120 minutes'),
        );
      });
    },
  );
}
