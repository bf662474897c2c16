import { surrogateId, t, twin } from 'twinsync';
import { describe, expect, it } from 'vitest';
import { scene, simple, written } from '../cases/scene.js';
import { BOTH_WAYS } from '../sync/harness.js';

const CASE_BLIND = 'COLLATE Latin1_General_CI_AS';

describe("a reference that holds its parent's source key", () => {
  // Each room's number is another room's id, so a match by the wrong one finds a parent too.
  const Room = twin('Room', {
    source: 'dbo.room',
    use: [surrogateId()],
    key: ['number'],
    fields: { number: t.int('num') },
  });
  const desk = (options?) => [Room, simple('desk', { roomId: t.ref(() => Room, 'room', options) })];

  async function rooms(feed, constraint = '') {
    const at = await scene({
      source: `CREATE TABLE room (id int PRIMARY KEY, num int NOT NULL); INSERT room VALUES (1, 2), (2, 3), (3, 1);
        CREATE TABLE desk (id int PRIMARY KEY, room int NOT NULL ${constraint}); INSERT desk VALUES (10, 1), (20, 2)`,
      feed,
    });
    const desks = () => at.lines('SELECT d.id, number FROM desk d JOIN room r ON r.id = room_id ORDER BY 1');
    return { ...at, desks };
  }

  it("goes by the source's foreign key, where there is one", async () => {
    const { sync, desks } = await rooms('scan', 'REFERENCES room (id)');
    await sync(desk());
    expect(await desks()).toEqual(['10|2', '20|3']);
  });

  it.each(BOTH_WAYS)("goes by: 'sourceKey', also once the parents have other ids, with %s", async (feed) => {
    const twins = desk({ by: 'sourceKey' });
    const { source, sync, desks, expectVerified } = await rooms(feed);
    await sync(twins);
    expect(await desks()).toEqual(['10|2', '20|3']);

    await source.run('DELETE room; INSERT room VALUES (1, 3), (2, 1), (3, 2)');
    expect((await sync(twins)).outcome).toBe('synced');
    expect(await desks()).toEqual(['10|3', '20|1']);
    await expectVerified(twins);
  });

  it('waits for the parent with that id, although another has it for a number', async () => {
    const twins = desk({ by: 'sourceKey' });
    const { source, sync, desks } = await rooms(BOTH_WAYS.at(-1));
    await source.run('INSERT room VALUES (4, 5); INSERT desk VALUES (30, 5)');
    expect(written(await sync(twins)).desk).toEqual({ inserted: 2, parked: 1 });
    await source.run('INSERT room VALUES (5, 6)');
    expect((await sync(twins)).outcome).toBe('synced');
    expect(await desks()).toEqual(['10|2', '20|3', '30|6']);
  });
});

it("a column shared by a key and a reference takes the parent's spelling, and follows it", async () => {
  const Order = twin('Order', {
    source: 'dbo.head',
    target: 'head',
    key: ['firm', 'number'],
    fields: { firm: t.text('firm'), number: t.int('num') },
  });
  const Line = twin('Line', {
    source: 'dbo.line',
    key: ['firm', 'number', 'place'],
    fields: {
      firm: t.text('firm'),
      number: t.int('num'),
      place: t.int('place'),
      order: t.ref(() => Order, ['firm', 'num']).column('firm', 'number'),
    },
  });
  const twins = [Order, Line];
  const { source, target, sync, table, expectVerified } = await scene({
    source: `CREATE TABLE head (firm varchar(9) ${CASE_BLIND}, num int, PRIMARY KEY (firm, num));
        CREATE TABLE line (firm varchar(9) ${CASE_BLIND}, num int, place int, PRIMARY KEY (firm, num, place));
        INSERT head VALUES ('Acme', 1); INSERT line VALUES ('ACME', 1, 1), ('acme ', 1, 2)`,
    feed: BOTH_WAYS.at(-1),
  });
  const lines = () => table('line', 'place, firm, note');
  expect((await sync(twins)).outcome).toBe('synced');
  await target.query(`ALTER TABLE line ADD note text; UPDATE line SET note = 'kept'`);
  expect(await lines()).toEqual(['1|Acme|kept', '2|Acme|kept']);

  await source.run(`UPDATE head SET firm = 'AcMe'`);
  expect((await sync(twins)).outcome).toBe('synced');
  expect(await lines()).toEqual(['1|AcMe|kept', '2|AcMe|kept']);
  await expectVerified(twins);
});

describe('tables with surrogate ids that refer to each other through NOT NULL columns', () => {
  const Ship = twin('Ship', {
    source: 'dbo.ship',
    use: [surrogateId()],
    key: ['code'],
    fields: { code: t.text('code'), captainId: t.ref(() => Sailor, 'captain') },
  });
  const Sailor = twin('Sailor', {
    source: 'dbo.sailor',
    use: [surrogateId()],
    key: ['code'],
    fields: { code: t.text('code'), shipId: t.ref(() => Ship, 'ship') },
  });
  const twins = [Ship, Sailor];
  const UNDEFERRED = `CREATE TABLE ship (id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY, code text UNIQUE,
      captain_id bigint NOT NULL);
    CREATE TABLE sailor (id bigserial PRIMARY KEY, code text UNIQUE, ship_id bigint NOT NULL REFERENCES ship);
    ALTER TABLE ship ADD FOREIGN KEY (captain_id) REFERENCES sailor`;

  it.each([
    ['that twinsync makes', '', BOTH_WAYS[0]],
    ['whose foreign keys cannot be deferred', UNDEFERRED, BOTH_WAYS.at(-1)],
  ])('are filled, added to and deleted from, in tables %s', async (_, target, feed) => {
    const { source, sync, lines } = await scene({
      source: `CREATE TABLE ship (code varchar(9) PRIMARY KEY, captain varchar(9) NOT NULL);
        CREATE TABLE sailor (code varchar(9) PRIMARY KEY, ship varchar(9) NOT NULL);
        INSERT ship VALUES ('ark', 'zoe'), ('bark', 'ann');
        INSERT sailor VALUES ('ann', 'bark'), ('max', 'ark'), ('zoe', 'ark')`,
      target,
      feed,
    });
    const crews = () =>
      lines(`SELECT s.code AS sailor, ship.code AS ship, c.code AS captain
        FROM sailor s JOIN ship ON ship.id = s.ship_id JOIN sailor c ON c.id = captain_id ORDER BY 1`);
    expect(written(await sync(twins))).toEqual({ Ship: { inserted: 2 }, Sailor: { inserted: 3 } });
    expect(await crews()).toEqual(['ann|bark|ann', 'max|ark|zoe', 'zoe|ark|zoe']);

    await source.run(`DELETE ship WHERE code = 'ark'; DELETE sailor WHERE ship = 'ark';
      INSERT ship VALUES ('cog', 'ida'); INSERT sailor VALUES ('ida', 'cog')`);
    expect(written(await sync(twins))).toEqual({
      Ship: { inserted: 1, deleted: 1 },
      Sailor: { inserted: 1, deleted: 2 },
    });
    expect(await crews()).toEqual(['ann|bark|ann', 'ida|cog|ida']);
  });
});

it.each(BOTH_WAYS)(
  'a row takes the unique value of the deleted parent that it leaves, with %s',
  async (feed) => {
    const Node = simple('node', { code: t.text('code'), upId: t.ref(() => Node, 'up').nullable() });
    const { source, sync, table } = await scene({
      source: `CREATE TABLE node (id int PRIMARY KEY, code varchar(9), up int); INSERT node VALUES (1, 'a', NULL), (2, 'b', 1)`,
      target: 'CREATE TABLE node (id int PRIMARY KEY, code text UNIQUE, up_id int REFERENCES node)',
      feed,
    });
    await sync([Node]);
    await source.run(`DELETE node WHERE id = 1; UPDATE node SET code = 'a', up = NULL`);
    expect(written(await sync([Node]))).toEqual({ node: { updated: 1, deleted: 1 } });
    expect(await table('node')).toEqual(['2|a|∅']);
  },
);
