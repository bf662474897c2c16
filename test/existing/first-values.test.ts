import { check, history, t, twin } from 'twinsync';
import { describe, expect, it } from 'vitest';
import { scene, simple, written } from '../cases/scene.js';
import { BOTH_WAYS } from '../sync/harness.js';

describe('a field with .onInsert()', () => {
  const Team = simple('team');
  const fields = {
    name: t.text('name'),
    role: t.text('role').onInsert(),
    theme: t.constant('light').onInsert(),
    teamId: t
      .ref(() => Team, 'team')
      .nullable()
      .onInsert(),
  };

  it.each(BOTH_WAYS)('is written for new rows only, and never compared, with %s', async (feed) => {
    const twins = [Team, simple('member', fields, { use: [history()] })];
    const { source, target, sync, table, expectVerified } = await scene({
      source: `CREATE TABLE team (id int PRIMARY KEY); INSERT team VALUES (1), (2);
        CREATE TABLE member (id int PRIMARY KEY, name varchar(9), role varchar(9), team int);
        INSERT member VALUES (1, 'Ann', 'clerk', 1), (2, 'Bob', 'clerk', 1)`,
      target: `CREATE TABLE member (id int PRIMARY KEY, name text, role text, theme text NOT NULL, team_id int);
        INSERT INTO member VALUES (2, 'Bobby', 'boss', 'dark', NULL)`,
      feed,
    });
    await sync(twins);
    expect(await table('member')).toEqual(['1|Ann|clerk|light|1', '2|Bob|boss|dark|∅']);

    await target.query(`UPDATE member SET theme = 'blue' WHERE id = 1`);
    await source.run(
      `UPDATE member SET role = 'porter', team = 2; INSERT member VALUES (3, 'Cy', 'cook', 2)`,
    );
    expect(written(await sync(twins))).toEqual({ member: { inserted: 1 } });
    await expectVerified(twins);

    await source.run(`UPDATE member SET name = 'Anna' WHERE id = 1`);
    await sync(twins);
    expect(await table('member')).toEqual(['1|Anna|clerk|blue|1', '2|Bob|boss|dark|∅', '3|Cy|cook|light|2']);
  });

  it('is filled in rows that refer to each other', async () => {
    const Pair = simple('pair', {
      otherId: t
        .ref(() => Pair, 'other')
        .nullable()
        .onInsert(),
    });
    const { sync, table } = await scene({
      source:
        'CREATE TABLE pair (id int PRIMARY KEY, other int); INSERT pair VALUES (1, 2), (2, 1), (3, 4), (4, NULL)',
    });
    expect(written(await sync([Pair]))).toEqual({ pair: { inserted: 4 } });
    expect(await table('pair')).toEqual(['1|2', '2|1', '3|4', '4|∅']);
  });

  it('is what check suggests for a column that nothing fills', async () => {
    const { options } = await scene({
      source: 'CREATE TABLE member (id int PRIMARY KEY)',
      target: 'CREATE TABLE member (id int PRIMARY KEY, theme text NOT NULL, token uuid NOT NULL UNIQUE)',
    });
    const { findings } = await check(options([simple('member')]));
    expect(findings.filter(({ severity }) => severity === 'error').map(({ remedy }) => remedy)).toEqual([
      expect.stringContaining('t.constant(…).onInsert()'),
      expect.stringContaining("t.generated('uuid')"),
    ]);
  });
});

describe('a field from t.generated', () => {
  const PEOPLE = `CREATE TABLE person (code varchar(9) PRIMARY KEY, name varchar(9), boss varchar(9));
    INSERT person VALUES ('a', 'Ann', 'b'), ('b', 'Bob', 'a'), ('c', 'Cy', 'a')`;
  const person = (id, more = {}) => {
    const Person = twin('Person', {
      source: 'dbo.person',
      key: ['code'],
      fields: {
        id,
        code: t.text('code'),
        name: t.text('name'),
        bossId: t.ref(() => Person, 'boss'),
        ...more,
      },
    });
    return [Person];
  };
  const BOSSES = 'SELECT p.code, b.code AS boss FROM person p JOIN person b ON b.id = p.boss_id ORDER BY 1';

  it.each([
    ['uuid', 'uuid', /^[\da-f]{8}-[\da-f]{4}-4/],
    ['uuidv7', 'text', /^[\da-f]{8}-[\da-f]{4}-7/],
    ['cuid2', 'text', /^[a-z][a-z\d]{23}$/],
    ['ulid', 'varchar(26)', /^[\dA-HJKMNP-TV-Z]{26}$/],
  ])('gives each row a %s once, which references store', async (format, type, pattern) => {
    const twins = person(t.generated(format));
    const { source, sync, lines, table, expectVerified } = await scene({
      source: PEOPLE,
      target: `CREATE TABLE person (id ${type} PRIMARY KEY, code text UNIQUE, name text, boss_id ${type} NOT NULL REFERENCES person)`,
    });
    expect(written(await sync(twins))).toEqual({ Person: { inserted: 3 } });
    const ids = await table('person', 'id');
    expect(ids).toEqual(Array(3).fill(expect.stringMatching(pattern)));

    await source.run(`UPDATE person SET name = 'New'; INSERT person VALUES ('d', 'Di', 'c')`);
    expect(written(await sync(twins))).toEqual({ Person: { inserted: 1, updated: 3 } });
    expect(await table(`person WHERE code < 'd'`, 'id')).toEqual(ids);
    expect(await lines(BOSSES)).toEqual(['a|b', 'b|a', 'c|a', 'd|c']);
    await expectVerified(twins);
  });

  it('is the primary key of a new table, if it is named id', async () => {
    const { sync, lines } = await scene({ source: PEOPLE });
    expect((await sync(person(t.generated('cuid2')))).outcome).toBe('synced');
    expect(await lines(BOSSES)).toEqual(['a|b', 'b|a', 'c|a']);
  });

  it('calls a function for new rows only', async () => {
    let made = 0;
    const twins = [simple('ticket', { serial: t.generated(() => ++made).as('int'), n: t.int('n') })];
    const { source, sync, table } = await scene({
      source: 'CREATE TABLE ticket (id int PRIMARY KEY, n int); INSERT ticket VALUES (1, 0), (2, 0)',
    });
    await sync(twins);
    await source.run('UPDATE ticket SET n = 1; INSERT ticket VALUES (3, 1)');
    await sync(twins);
    expect([made, await table('ticket', 'id, serial')]).toEqual([3, ['1|1', '2|2', '3|3']]);
  });

  it('fills the rows that a lookup makes, and those of a table with no key', async () => {
    const id = t.generated('cuid2');
    const tagId = t.lookup({ target: 'tag', key: ['name'], fields: { id, name: t.text('tag') } });
    const twins = [twin('Note', { source: 'dbo.note', key: [], fields: { id, tagId } })];
    const { source, sync, lines, table, expectVerified } = await scene({
      source: `CREATE TABLE note (tag varchar(9)); INSERT note VALUES ('x'), ('x'), ('y')`,
      target: `CREATE TABLE tag (id text PRIMARY KEY, name text NOT NULL);
        CREATE TABLE note (id text PRIMARY KEY, tag_id text NOT NULL REFERENCES tag)`,
    });
    await sync(twins);
    const ids = await table('note', 'id');
    await source.run(`INSERT note VALUES ('z')`);
    expect(written(await sync(twins))).toEqual({ Note: { inserted: 1 } });
    expect(await table('note', 'id')).toEqual(expect.arrayContaining(ids));
    expect(await lines('SELECT name FROM note JOIN tag ON tag.id = tag_id ORDER BY 1')).toEqual([...'xxyz']);
    await expectVerified(twins);
  });
});

it('NOT NULL columns may be left to a domain, and with a warning to a trigger', async () => {
  const twins = [simple('item')];
  const { options, sync, table } = await scene({
    source: 'CREATE TABLE item (id int PRIMARY KEY); INSERT item VALUES (1), (2)',
    target: `CREATE DOMAIN state AS text NOT NULL DEFAULT 'new'; CREATE DOMAIN stage AS state;
      CREATE TABLE item (id int PRIMARY KEY, slug text NOT NULL, stage stage);
      CREATE FUNCTION slug() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN new.slug = nullif(new.id, 2); RETURN new; END $$;
      CREATE TRIGGER slug BEFORE INSERT ON item FOR EACH ROW EXECUTE FUNCTION slug()`,
  });
  const { findings } = await check(options(twins));
  expect(findings.filter(({ message }) => message.includes('NOT NULL and'))).toMatchObject([
    { severity: 'warning', message: expect.stringContaining('"slug"') },
  ]);
  expect(written(await sync(twins))).toEqual({ item: { inserted: 1, parked: 1 } });
  expect(await table('item')).toEqual(['1|1|new']);
});
