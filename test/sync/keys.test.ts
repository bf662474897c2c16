import { surrogateId, t, twin } from 'twinsync';
import { describe, expect, it } from 'vitest';
import { BOTH_WAYS, setUp, written } from './harness.js';

const ONE_BY_ONE = { tuning: { batchRows: 1, rangeRows: 1 } };
const ACCOUNTS = `CREATE TABLE dbo.acct (id int PRIMARY KEY, code varchar(9) NOT NULL, n int NOT NULL);
  CREATE TABLE dbo.post (id int PRIMARY KEY, code varchar(9) NOT NULL);
  INSERT dbo.acct VALUES (1,'a',1), (2,'b',2); INSERT dbo.post VALUES (1,'a'), (2,'b')`;

function accounts(use) {
  const Account = twin('Account', {
    source: 'dbo.acct',
    use,
    key: ['code'],
    fields: { code: t.text('code'), n: t.int('n') },
  });
  const Post = twin('Post', {
    source: 'dbo.post',
    key: ['id'],
    fields: { id: t.int('id'), account: t.ref(() => Account, 'code') },
  });
  return [Account, Post];
}

describe.each(BOTH_WAYS)('keys, with %s', (feed) => {
  it('keeps one row when part of a key changes only by case', async () => {
    const Bin = twin('Bin', {
      source: 'dbo.bin',
      key: ['area', 'slot'],
      fields: { area: t.text('area'), slot: t.int('slot') },
    });
    const { source, sync, rows } = await setUp({
      source: `CREATE TABLE dbo.bin (area varchar(10) COLLATE Latin1_General_CI_AS, slot int, PRIMARY KEY (area, slot));
        INSERT dbo.bin VALUES ('north',1), ('NORTH',2), ('north',3)`,
      feed,
    });
    expect(written(await sync([Bin], ONE_BY_ONE))).toEqual({ Bin: { inserted: 3 } });
    await source.run(`UPDATE dbo.bin SET area = 'North' WHERE slot = 1`);
    expect(written(await sync([Bin], ONE_BY_ONE))).toEqual({ Bin: { updated: 1 } });
    expect(await rows('SELECT * FROM bin ORDER BY slot')).toEqual([
      ['North', 1],
      ['NORTH', 2],
      ['north', 3],
    ]);
  });

  it('leaves a row with its key when another source row takes that key', async () => {
    const twins = accounts([surrogateId()]);
    const { source, sync, rows } = await setUp({ source: ACCOUNTS, feed });
    await sync(twins);
    const [[id]] = await rows(`SELECT id FROM account WHERE code = 'a'`);
    await source.run(`UPDATE dbo.acct SET code = 'z' WHERE id = 1; INSERT dbo.acct VALUES (3,'a',3)`);
    expect((await sync(twins)).outcome).toBe('synced');
    expect(await rows(`SELECT id FROM account WHERE code = 'a'`)).toEqual([[id]]);
    expect(
      await rows('SELECT p.id, code, n FROM post p JOIN account a ON a.id = account ORDER BY 1'),
    ).toEqual([
      [1, 'a', 3],
      [2, 'b', 2],
    ]);
  });

  it('moves children along when a key that they store is spelled anew', async () => {
    const twins = accounts([]);
    const { source, sync, rows } = await setUp({ source: ACCOUNTS, feed });
    await sync(twins);
    await source.run(`UPDATE dbo.acct SET code = 'A' WHERE id = 1`);
    expect((await sync(twins)).outcome).toBe('synced');
    expect(await rows('SELECT code FROM account ORDER BY n')).toEqual([['A'], ['b']]);
    expect(await rows('SELECT account FROM post ORDER BY id')).toEqual([['A'], ['b']]);
  });

  it('lets rows swap their keys', async () => {
    const twins = accounts([surrogateId()]);
    const { source, sync, rows } = await setUp({ source: ACCOUNTS, feed });
    await sync(twins);
    await source.run(`UPDATE dbo.acct SET code = CASE code WHEN 'a' THEN 'b' ELSE 'a' END`);
    expect((await sync(twins, ONE_BY_ONE)).outcome).toBe('synced');
    expect(
      await rows('SELECT p.id, code, n FROM post p JOIN account a ON a.id = account ORDER BY 1'),
    ).toEqual([
      [1, 'a', 2],
      [2, 'b', 1],
    ]);
  });

  it('parks the second source row with one target key, and writes it when the first goes', async () => {
    const [Account] = accounts([surrogateId()]);
    const { source, sync, rows } = await setUp({ source: ACCOUNTS, feed });
    await sync([Account]);
    await source.run(`INSERT dbo.acct VALUES (3,'A',3)`);
    expect(written(await sync([Account]))).toEqual({ Account: { parked: 1 } });
    await source.run('DELETE dbo.acct WHERE id = 1');
    expect((await sync([Account])).outcome).toBe('synced');
    expect(await rows('SELECT code, n FROM account ORDER BY n')).toEqual([
      ['b', 2],
      ['A', 3],
    ]);
  });

  it('writes the last of several changes to one key', async () => {
    const Job = twin('Job', {
      source: 'dbo.job',
      key: ['id'],
      fields: { id: t.int('id'), state: t.text('st') },
    });
    const { source, sync, rows } = await setUp({
      source: 'CREATE TABLE dbo.job (id int PRIMARY KEY, st varchar(10))',
      feed,
    });
    await sync([Job]);
    await source.run(
      `INSERT dbo.job VALUES (1,'new'); UPDATE dbo.job SET st = 'run'; UPDATE dbo.job SET st = 'done'`,
    );
    await sync([Job]);
    expect(await rows('SELECT * FROM job')).toEqual([[1, 'done']]);
  });

  it('soft-deletes rows that go or leave the filter, and brings them back', async () => {
    const Account = twin('Account', {
      source: 'dbo.acct',
      key: ['code'],
      deletes: 'soft',
      filter: (row) => row.n > 0,
      fields: { code: t.text('code'), n: t.int('n') },
    });
    const { source, sync, rows } = await setUp({ source: ACCOUNTS, feed });
    const state = () => rows('SELECT code, n, deleted_at IS NOT NULL FROM account ORDER BY code');
    await sync([Account]);
    await source.run('DELETE dbo.acct WHERE id = 1; UPDATE dbo.acct SET n = 0');
    expect(written(await sync([Account]))).toEqual({ Account: { deleted: 2 } });
    expect(await state()).toEqual([
      ['a', 1, true],
      ['b', 2, true],
    ]);
    await source.run(`INSERT dbo.acct VALUES (7,'a',1); UPDATE dbo.acct SET n = 5 WHERE id = 2`);
    await sync([Account]);
    expect(await state()).toEqual([
      ['a', 1, false],
      ['b', 5, false],
    ]);
  });
});

describe('keys', () => {
  const HITS = `CREATE TABLE dbo.hit (ts datetime2(0), msg varchar(10));
    INSERT dbo.hit VALUES ('2024-01-01','x'), ('2024-01-01','x'), ('2024-01-02',NULL)`;
  const fields = { ts: t.timestamp('ts'), msg: t.text('msg').nullable() };

  it('replaces a table with no key whole, equal rows included', async () => {
    const Hit = twin('Hit', { source: 'dbo.hit', key: [], fields });
    const { source, sync, rows } = await setUp({ source: HITS });
    expect(written(await sync([Hit]))).toEqual({ Hit: { inserted: 3 } });
    expect(written(await sync([Hit]))).toEqual({});
    await source.run(`DELETE dbo.hit WHERE msg IS NULL; INSERT dbo.hit VALUES ('2024-01-01','x')`);
    expect(written(await sync([Hit]))).toEqual({ Hit: { inserted: 1, deleted: 1 } });
    expect(await rows('SELECT msg FROM hit')).toEqual([['x'], ['x'], ['x']]);
  });

  it('refuses a key that the source does not have, before writing anything', async () => {
    const { sync, rows } = await setUp({ source: HITS });
    const options = { source: 'dbo.hit', key: ['ts'], fields };
    await expect(sync([twin('Hit', options)])).rejects.toMatchObject({ code: 'SOURCE_KEY_MISSING' });
    await expect(sync([twin('Hit', { ...options, sourceKey: ['ts'] })])).rejects.toMatchObject({
      code: 'SOURCE_KEY_NOT_UNIQUE',
    });
    expect(await rows(`SELECT FROM pg_tables WHERE schemaname !~ '^(pg_|information)'`)).toEqual([]);
  });

  it('leaves the sequence of an identity column ahead of the copied values', async () => {
    const Account = twin('Account', { source: 'dbo.acct', key: ['id'], fields: { id: t.int('id') } });
    const { source, sync, rows } = await setUp({
      source: ACCOUNTS,
      target: 'CREATE TABLE account (id int GENERATED ALWAYS AS IDENTITY PRIMARY KEY)',
    });
    await sync([Account]);
    await source.run(`INSERT dbo.acct VALUES (40,'c',0)`);
    await sync([Account]);
    expect(await rows('INSERT INTO account DEFAULT VALUES RETURNING id')).toEqual([[41]]);
  });

  it('never removes a row that it did not write, nor spends ids on unchanged ones', async () => {
    const [Account] = accounts([]);
    const { source, target, sync, rows } = await setUp({
      source: ACCOUNTS,
      target: 'CREATE TABLE account (id serial PRIMARY KEY, code text UNIQUE, n int)',
    });
    await sync([Account]);
    await sync([Account]);
    await target.query(`INSERT INTO account (code) VALUES ('own')`);
    await source.run('DELETE dbo.acct');
    await sync([Account]);
    expect(await rows('SELECT id, code FROM account')).toEqual([[3, 'own']]);
  });

  it('finds its rows again after the source key is declared otherwise', async () => {
    const [Account] = accounts([surrogateId()]);
    const { source, sync, rows } = await setUp({ source: ACCOUNTS });
    await sync([Account]);
    const [[id]] = await rows(`SELECT id FROM account WHERE code = 'b'`);
    await source.run('DELETE dbo.acct WHERE id = 1');
    expect(written(await sync([Account.extend({ sourceKey: ['code'] })]))).toEqual({
      Account: { deleted: 1 },
    });
    expect(await rows('SELECT id, code FROM account')).toEqual([[id, 'b']]);
  });
});
