import { surrogateId, t, twin } from 'twinsync';
import { describe, expect, it } from 'vitest';
import { numbers } from '../support/numbers.js';
import { BOTH_WAYS, setUp, written } from './harness.js';

const Shelf = twin('Shelf', { source: 'dbo.shelf', key: ['id'], fields: { id: t.int('id'), n: t.int('n') } });
const Box = twin('Box', {
  source: 'dbo.box',
  key: ['id'],
  fields: { id: t.int('id'), shelfId: t.ref(() => Shelf, 'shelf') },
});
const SHELVES = `
  CREATE TABLE dbo.shelf (id int PRIMARY KEY, n int NOT NULL);
  CREATE TABLE dbo.box (id int PRIMARY KEY, shelf int NOT NULL);`;
const shelvesWith = (onDelete) => `
  CREATE TABLE shelf (id int PRIMARY KEY, n int);
  CREATE TABLE box (id int PRIMARY KEY, shelf_id int NOT NULL REFERENCES shelf ${onDelete});`;

const Badge = twin('Badge', {
  source: 'dbo.badge',
  key: ['id'],
  fields: { id: t.int('id'), code: t.text('code') },
});
// Not UNIQUE here, since Babelfish could then not swap the codes.
const BADGES = `CREATE TABLE dbo.badge (id int PRIMARY KEY, code char(1) NOT NULL); INSERT dbo.badge VALUES (1,'A'), (2,'B')`;
const SWAP = `UPDATE dbo.badge SET code = CASE code WHEN 'A' THEN 'B' ELSE 'A' END`;

describe.each(BOTH_WAYS)('order of writes, with %s', (feed) => {
  it.each(['', 'ON DELETE CASCADE'])('writes parents first and deletes them last (%s)', async (onDelete) => {
    const { source, sync, rows } = await setUp({ source: SHELVES, target: shelvesWith(onDelete), feed });
    await sync([Shelf, Box]);
    await source.run(
      `INSERT dbo.shelf VALUES (10,0), (11,0); INSERT dbo.box VALUES (1,10), (2,11); UPDATE dbo.shelf SET n = 1`,
    );
    expect(written(await sync([Shelf, Box]))).toEqual({ Shelf: { inserted: 2 }, Box: { inserted: 2 } });

    await source.run(`UPDATE dbo.box SET shelf = 11 WHERE id = 1; DELETE dbo.shelf WHERE id = 10`);
    expect(written(await sync([Shelf, Box]))).toEqual({ Shelf: { deleted: 1 }, Box: { updated: 1 } });
    expect(await rows('SELECT * FROM box ORDER BY id')).toEqual([
      [1, 11],
      [2, 11],
    ]);

    await source.run(`DELETE dbo.shelf; DELETE dbo.box`);
    expect(written(await sync([Shelf, Box]))).toEqual({ Shelf: { deleted: 1 }, Box: { deleted: 2 } });
  });

  it('parks a delete rather than let a cascade take a row that the source still has', async () => {
    const { source, sync, rows } = await setUp({
      source: `${SHELVES} INSERT dbo.shelf VALUES (1,0), (2,0); INSERT dbo.box VALUES (1,1)`,
      target: shelvesWith('ON DELETE CASCADE'),
      feed,
    });
    await sync([Shelf, Box]);
    await source.run('DELETE dbo.shelf WHERE id = 1');
    expect(written(await sync([Shelf, Box]))).toEqual({ Shelf: { parked: 1 } });
    expect(await rows('SELECT * FROM box')).toEqual([[1, 1]]);
    await source.run('UPDATE dbo.box SET shelf = 2');
    expect(written(await sync([Shelf, Box]))).toEqual({ Shelf: { deleted: 1 }, Box: { updated: 1 } });
  });

  it("parks a delete that the application's own rows forbid, and does it once they are gone", async () => {
    const { source, target, sync } = await setUp({
      source: `${SHELVES} INSERT dbo.shelf VALUES (1,0), (2,0), (3,0)`,
      target: `${shelvesWith('')} CREATE TABLE label (shelf_id int REFERENCES shelf)`,
      feed,
    });
    await sync([Shelf]);
    await target.query('INSERT INTO label VALUES (2)');
    await source.run('DELETE dbo.shelf');
    expect(written(await sync([Shelf]))).toEqual({ Shelf: { deleted: 2, parked: 1 } });
    await target.query('DELETE FROM label');
    expect(written(await sync([Shelf]))).toEqual({ Shelf: { deleted: 1 } });
  });

  it('orders by foreign keys that no reference names', async () => {
    const Plain = twin('Box', {
      source: 'dbo.box',
      key: ['id'],
      fields: { id: t.int('id'), shelfId: t.int('shelf') },
    });
    const { source, sync } = await setUp({
      source: `${SHELVES} INSERT dbo.shelf VALUES (1,0); INSERT dbo.box VALUES (1,1)`,
      target: shelvesWith(''),
      feed,
    });
    expect(written(await sync([Plain, Shelf]))).toEqual({ Shelf: { inserted: 1 }, Box: { inserted: 1 } });
    await source.run('DELETE dbo.box; DELETE dbo.shelf');
    expect(written(await sync([Plain, Shelf]))).toEqual({ Shelf: { deleted: 1 }, Box: { deleted: 1 } });
  });

  it('reuses a unique value, and swaps two where the constraint is deferrable', async () => {
    const { source, sync, rows } = await setUp({
      source: BADGES,
      target: 'CREATE TABLE badge (id int PRIMARY KEY, code char(1) NOT NULL UNIQUE DEFERRABLE)',
      feed,
    });
    await sync([Badge]);
    await source.run(`BEGIN TRAN; DELETE dbo.badge WHERE id = 1; INSERT dbo.badge VALUES (3,'A'); COMMIT`);
    expect(written(await sync([Badge]))).toEqual({ Badge: { updated: 1 } });
    await source.run(SWAP);
    expect(written(await sync([Badge], { tuning: { batchRows: 1 } }))).toEqual({ Badge: { updated: 2 } });
    expect(await rows('SELECT * FROM badge ORDER BY id')).toEqual([
      [2, 'A'],
      [3, 'B'],
    ]);
  });

  it('says that a constraint must be deferrable when a swap cannot be applied', async () => {
    const { source, sync, rows } = await setUp({
      source: BADGES,
      target: 'CREATE TABLE badge (id int PRIMARY KEY, code char(1) NOT NULL UNIQUE)',
      feed,
    });
    await sync([Badge]);
    await source.run(SWAP);
    expect(written(await sync([Badge]))).toEqual({ Badge: { parked: 2 } });
    expect(await rows(`SELECT DISTINCT problem ->> 'remedy' FROM twinsync.parked`)).toEqual([
      [expect.stringContaining('DEFERRABLE')],
    ]);
  });

  it('writes and deletes a long chain that refers to itself, children first in the source', async () => {
    const Link = twin('Link', {
      source: 'dbo.link',
      use: [surrogateId()],
      key: ['code'],
      fields: { code: t.int('id'), nextId: t.ref(() => Link, 'next').nullable() },
    });
    const { source, sync, rows } = await setUp({
      source: `CREATE TABLE dbo.link (id int PRIMARY KEY, next int);
        INSERT dbo.link SELECT n, n % 300 + 1 FROM ${numbers(300)}; INSERT dbo.link VALUES (900, 900)`,
      feed,
    });
    const tuning = { batchRows: 40, rangeRows: 100 };
    expect(written(await sync([Link], { tuning }))).toEqual({ Link: { inserted: 301 } });
    const wrong =
      'SELECT a.code FROM link a LEFT JOIN link b ON b.id = a.next_id WHERE b.code IS DISTINCT FROM a.code % 300 + 1';
    expect(await rows(wrong)).toEqual([[900]]);
    await source.run('DELETE dbo.link');
    expect(written(await sync([Link], { tuning }))).toEqual({ Link: { deleted: 301 } });
  });

  it('unties a cycle in which a row needs the key that a later one gives up', async () => {
    const Node = twin('Node', {
      source: 'dbo.node',
      key: ['code'],
      fields: { code: t.int('code'), id: t.int('id'), up: t.ref(() => Node, 'up', { by: 'id' }).nullable() },
    });
    const { source, sync, rows } = await setUp({
      source:
        'CREATE TABLE dbo.node (id int PRIMARY KEY, code int NOT NULL, up int); INSERT dbo.node VALUES (8, 7, NULL)',
      feed,
    });
    await sync([Node]);
    await source.run('INSERT dbo.node VALUES (1, 7, 1); UPDATE dbo.node SET code = 5, up = 1 WHERE id = 8');
    expect((await sync([Node], { tuning: { batchRows: 1 } })).outcome).toBe('synced');
    expect(await rows('SELECT id, code, up FROM node ORDER BY id')).toEqual([
      [1, 7, 7],
      [8, 5, 7],
    ]);
  });

  it('follows a parent that gets another key and another spelling, away from its old row', async () => {
    const Owner = twin('Owner', {
      source: 'dbo.owner',
      key: ['code'],
      fields: { code: t.int('code'), name: t.text('name') },
    });
    const Pet = twin('Pet', {
      source: 'dbo.pet',
      key: ['id'],
      fields: { id: t.int('id'), ownerCode: t.ref(() => Owner, 'owner', { by: 'name' }) },
    });
    const { source, sync, rows } = await setUp({
      source: `CREATE TABLE dbo.owner (name varchar(9) PRIMARY KEY, code int NOT NULL); INSERT dbo.owner VALUES ('ann', 1);
        CREATE TABLE dbo.pet (id int PRIMARY KEY, owner varchar(9) NOT NULL); INSERT dbo.pet VALUES (1, 'ann')`,
      target: `CREATE TABLE owner (code int PRIMARY KEY, name text); CREATE TABLE pet (id int PRIMARY KEY, owner_code int REFERENCES owner)`,
      feed,
    });
    await sync([Owner, Pet]);
    await source.run(`UPDATE dbo.owner SET name = 'ANN', code = 2`);
    expect((await sync([Owner, Pet])).outcome).toBe('synced');
    expect(await rows('SELECT code, name, id FROM owner LEFT JOIN pet ON owner_code = code')).toEqual([
      [2, 'ANN', 1],
    ]);
  });

  it('writes and deletes a cycle between two tables whose foreign keys cannot be deferred', async () => {
    const Team = twin('Team', {
      source: 'dbo.team',
      key: ['id'],
      fields: { id: t.int('id'), leadId: t.ref(() => Agent, 'lead').nullable() },
    });
    const Agent = twin('Agent', {
      source: 'dbo.agent',
      key: ['id'],
      fields: { id: t.int('id'), teamId: t.ref(() => Team, 'team') },
    });
    const { source, sync, rows } = await setUp({
      source: `CREATE TABLE dbo.team (id int PRIMARY KEY, lead int); CREATE TABLE dbo.agent (id int PRIMARY KEY, team int NOT NULL);
        INSERT dbo.team VALUES (1, 10), (2, 99); INSERT dbo.agent VALUES (10, 1), (20, 2)`,
      target: `CREATE TABLE team (id int PRIMARY KEY, lead_id int); CREATE TABLE agent (id int PRIMARY KEY, team_id int NOT NULL REFERENCES team);
        ALTER TABLE team ADD FOREIGN KEY (lead_id) REFERENCES agent`,
      feed,
    });
    expect(written(await sync([Team, Agent]))).toEqual({
      Team: { inserted: 1, parked: 1 },
      Agent: { inserted: 1, parked: 1 },
    });
    expect(await rows('SELECT * FROM team')).toEqual([[1, 10]]);
    await source.run(
      'DELETE dbo.team WHERE id = 1; DELETE dbo.agent WHERE id = 10; UPDATE dbo.team SET lead = 20',
    );
    expect(written(await sync([Team, Agent]))).toEqual({
      Team: { inserted: 1, deleted: 1 },
      Agent: { inserted: 1, deleted: 1 },
    });
    expect(await rows('SELECT * FROM team')).toEqual([[2, 20]]);
  });
});
