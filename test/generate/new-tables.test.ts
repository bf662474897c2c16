import { expect, test } from 'vitest';
import { init } from '../../src/api/init.js';
import { syncOnce } from '../../src/api/sync-once.js';
import { cleanUpLater } from '../support/cleanup.js';
import { connectToSource, sourceSupports } from '../support/databases.js';
import { changeUrl, sharedServer, uniqueName } from '../support/urls.js';
import { expectPretty, linesOf, setUp } from './helpers.js';

test.skipIf(!sourceSupports.sevenDigits)(
  'indexes are carried over as far as they take every valid row, and the rest is listed',
  async () => {
    const { source, target, options, read, paths } = await setUp({
      sourceSql: `CREATE TABLE Item (Id int IDENTITY PRIMARY KEY, Code char(4) NOT NULL UNIQUE, Ean int NULL, Slot int NULL,
        Live bit NOT NULL DEFAULT 1, Seen datetime2(7) NULL UNIQUE, Memo varchar(1500) NULL, CONSTRAINT positive CHECK (Slot > 0));
      CREATE UNIQUE INDEX by_ean ON Item (Ean) WHERE Ean IS NOT NULL;
      CREATE UNIQUE INDEX by_slot ON Item (Slot) WHERE Live = 1;
      CREATE INDEX by_live ON Item (Live, Code DESC) INCLUDE (Ean);
      CREATE INDEX by_memo ON Item (Memo);
      INSERT Item (Code, Ean, Slot, Live, Seen) VALUES ('a', NULL, 1, 1, '2024-01-01T00:00:00.0000001'),
        ('b', NULL, 1, 0, '2024-01-01T00:00:00.0000002'), ('c', 3, 2, 1, '2024-01-02');
      CREATE TABLE Reading (At datetime2(7) PRIMARY KEY, Value int NULL, Filed datetime NULL);
      CREATE TABLE Remark (Id int PRIMARY KEY, Taken datetime2(7) NULL REFERENCES Reading (At));
      INSERT Reading VALUES ('2024-01-01T00:00:00.0000001', 1, NULL), ('2024-01-01T00:00:00.0000002', 2, '2024-07-01T12:00:00');
      INSERT Remark VALUES (1, '2024-01-01T00:00:00.0000002');
      CREATE TABLE Status (Id int PRIMARY KEY); CREATE TABLE Counter (Id int PRIMARY KEY); CREATE TABLE Item_Code_Key (Id int PRIMARY KEY);`,
      targetSql: `CREATE TYPE status AS ENUM ('on'); CREATE SEQUENCE counter;`,
    });
    const server = await connectToSource(sharedServer('SOURCE'));
    const [username, password] = [uniqueName('reader'), 'Only-reads-1'];
    await server.run(`CREATE LOGIN ${username} WITH PASSWORD = '${password}'`);
    cleanUpLater(() => server.run(`DROP LOGIN ${username}`));
    await source.run(
      `CREATE USER ${username} FOR LOGIN ${username}; GRANT SELECT ON SCHEMA::dbo TO ${username}`,
    );
    const { notes, todo } = await init({
      ...options,
      sourceUrl: changeUrl(source.url, { username, password }),
      zone: 'Europe/Paris',
    });
    await expectPretty(paths());
    expect(todo).toEqual([]);
    expect(notes).toContain('status2.ts: the table is named public.status_2.');
    expect(notes.at(-1)).toMatch(
      /Not carried over.*identity \(1\), defaults \(1\), checks \(1\), indexes \(3\)/,
    );
    expect(read('item.ts').replaceAll('\n//', '')).toMatch(
      /identity \(Id\); defaults \(Live\); checks \(positive\); indexes .*by_slot \(as unique\)/,
    );

    expect(await syncOnce(options)).toMatchObject({ outcome: 'synced' });
    expect(
      await linesOf(
        target,
        `SELECT substring(indexdef from '\\((.*)\\)') AS columns, indexdef LIKE '%UNIQUE%' FROM pg_indexes WHERE tablename = 'item' ORDER BY 1`,
      ),
    ).toBe('code,true ean,true id,true live, code,false seen,false slot,false');
    expect(
      await linesOf(target, 'SELECT value, at, filed FROM remark JOIN reading ON at_exact = taken_exact'),
    ).toBe('2,2024-01-01 00:00:00,2024-07-01 10:00:00+00');

    // Two rows swap a unique value, and a new row takes that of a deleted one.
    await source.run(`UPDATE Item SET Code = CASE Code WHEN 'a' THEN 'b' ELSE 'a' END WHERE Id < 3;
    DELETE Item WHERE Id = 3; INSERT Item (Code, Ean, Seen) VALUES ('c', 3, '2024-01-03');`);
    expect(await syncOnce(options)).toMatchObject({ outcome: 'synced' });
    expect(await linesOf(target, 'SELECT id, code FROM item ORDER BY 1')).toBe('1,b 2,a 4,c');
  },
);
