import { listParked, t } from 'twinsync';
import { beforeAll, describe, expect, it } from 'vitest';
import { scene, simple, written } from '../cases/scene.js';

// Each obstacle lets the source's changes to rows 1, 2 and 3 pass, and silently drops those to rows 11, 12 and 13.
const OBSTACLES = {
  triggered: {
    shows: 'a trigger',
    raise: `CREATE FUNCTION skip() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN NULL; END';
      CREATE TRIGGER skip_new BEFORE INSERT ON triggered FOR EACH ROW WHEN (new.id > 10) EXECUTE FUNCTION skip();
      CREATE TRIGGER skip_old BEFORE UPDATE OR DELETE ON triggered FOR EACH ROW WHEN (old.id > 10)
        EXECUTE FUNCTION skip()`,
    lift: 'DROP FUNCTION skip CASCADE',
  },
  ruled: {
    shows: 'a rule',
    raise: `CREATE RULE no_insert AS ON INSERT TO ruled WHERE new.id > 10 DO INSTEAD NOTHING;
      CREATE RULE no_update AS ON UPDATE TO ruled WHERE old.id > 10 DO INSTEAD NOTHING;
      CREATE RULE no_delete AS ON DELETE TO ruled WHERE old.id > 10 DO INSTEAD NOTHING`,
    lift: 'DROP RULE no_insert ON ruled; DROP RULE no_update ON ruled; DROP RULE no_delete ON ruled',
  },
  diverted: {
    shows: 'a rule that writes elsewhere',
    raise: `CREATE TABLE elsewhere (id int);
      CREATE RULE on_insert AS ON INSERT TO diverted WHERE new.id > 10 DO INSTEAD INSERT INTO elsewhere VALUES (new.id);
      CREATE RULE on_update AS ON UPDATE TO diverted WHERE old.id > 10 DO INSTEAD INSERT INTO elsewhere VALUES (old.id);
      CREATE RULE on_delete AS ON DELETE TO diverted WHERE old.id > 10 DO INSTEAD INSERT INTO elsewhere VALUES (old.id)`,
    lift: 'DROP TABLE elsewhere CASCADE',
  },
  guarded: {
    shows: 'a policy that lets rows be read only',
    raise: `ALTER TABLE guarded ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY;
      CREATE POLICY reads ON guarded FOR SELECT USING (true); CREATE POLICY writes ON guarded USING (id < 10)`,
    lift: 'ALTER TABLE guarded DISABLE ROW LEVEL SECURITY',
  },
  hidden: {
    shows: 'a policy that hides rows',
    raise: `ALTER TABLE hidden ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY;
      CREATE POLICY visible ON hidden USING (id < 10)`,
    lift: 'ALTER TABLE hidden DISABLE ROW LEVEL SECURITY',
  },
};

const names = Object.keys(OBSTACLES);
const inEach = (statements: string) => names.map((name) => statements.replaceAll('$', name)).join(';\n');
const twins = names.map((name) => simple(name, { n: t.int('n') }));

let obstructed, parked, lifted;
const rows = { obstructed: {}, lifted: {} };

beforeAll(async () => {
  const at = await scene({
    source: inEach(
      'CREATE TABLE $ (id int PRIMARY KEY, n int); INSERT $ VALUES (1, 0), (2, 0), (11, 0), (12, 0)',
    ),
    target: inEach('CREATE TABLE $ (id int PRIMARY KEY, n int)'),
    tracked: names,
  });
  await at.sync(twins);
  for (const { raise } of Object.values(OBSTACLES)) await at.target.query(raise);
  await at.source.run(
    inEach(
      'UPDATE $ SET n = 1 WHERE id IN (1, 11); DELETE $ WHERE id IN (2, 12); INSERT $ VALUES (3, 1), (13, 1)',
    ),
  );
  obstructed = await at.sync(twins);
  parked = (await listParked(at.options(undefined))).rows;

  for (const { lift } of Object.values(OBSTACLES)) await at.target.query(lift);
  for (const name of names) rows.obstructed[name] = await at.table(name);
  lifted = await at.sync(twins);
  for (const name of names) rows.lifted[name] = await at.table(name);
});

describe.each(names.map((name) => [OBSTACLES[name].shows, name]))(
  'writes that are stopped by %s',
  (_, name) => {
    it('are parked and not counted, while the others go on', () => {
      expect(written(obstructed)[name]).toEqual({ inserted: 1, updated: 1, deleted: 1, parked: 3 });
      expect(rows.obstructed[name]).toEqual(['1|1', '3|1', '11|0', '12|0']);
      expect(parked.filter(({ twin }) => twin === name)).toHaveLength(3);
    });

    it('are made, and counted, once it is gone', () => {
      expect(written(lifted)[name]).toEqual({ inserted: 1, updated: 1, deleted: 1 });
      expect(rows.lifted[name]).toEqual(['1|1', '3|1', '11|1', '13|1']);
    });
  },
);

it('a run says that it is in step only once the rows are there', () => {
  expect([obstructed.outcome, lifted.outcome]).toEqual(['parked', 'synced']);
});
