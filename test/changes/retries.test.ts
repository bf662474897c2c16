import { t } from 'twinsync';
import { beforeAll, describe, expect, it } from 'vitest';
import { resultFor, scene, simple } from '../cases/scene.js';
import { numbers } from '../support/numbers.js';

const ROWS = 60;
/** Halving a batch of 60 down to single rows tries each row 7 times. A cost that is quadratic would be far above this. */
const ATTEMPTS_PER_ROW = 20;

const CHANGES = {
  swapped: {
    shows: 'swap unique values in pairs',
    unique: 'UNIQUE DEFERRABLE',
    place: 'IIF(id % 2 = 1, id + 1, id - 1)',
  },
  rotated: {
    shows: 'pass unique values round a ring',
    unique: 'UNIQUE DEFERRABLE',
    place: `id % ${ROWS} + 1`,
  },
  shifted: { shows: "each need the next one's unique value", unique: 'UNIQUE', place: 'id + 1' },
  spoiled: {
    shows: 'pass unique values round a ring, while two more clash',
    unique: 'UNIQUE DEFERRABLE',
    place: `IIF(id > ${ROWS - 2}, 99, id % ${ROWS - 2} + 1)`,
    parked: 1,
  },
  refused: {
    shows: 'swap values that cannot be deferred',
    unique: 'UNIQUE',
    place: 'IIF(id % 2 = 1, id + 1, id - 1)',
    parked: ROWS,
  },
};
const names = Object.keys(CHANGES);

describe(`${ROWS} rows`, () => {
  let at, result;
  beforeAll(async () => {
    // A sequence is not rolled back, so it counts the writes that failed too.
    const counted = (name) => `CREATE TABLE ${name} (id int PRIMARY KEY, place int ${CHANGES[name].unique});
      CREATE SEQUENCE ${name}_attempts;
      CREATE TRIGGER attempt BEFORE INSERT OR UPDATE ON ${name} FOR EACH ROW EXECUTE FUNCTION attempt()`;
    at = await scene({
      source: names
        .map(
          (name) =>
            `CREATE TABLE ${name} (id int PRIMARY KEY, place int); INSERT ${name} SELECT n, n FROM ${numbers(ROWS)}`,
        )
        .join(';\n'),
      target: `CREATE FUNCTION attempt() RETURNS trigger LANGUAGE plpgsql AS
        $$ BEGIN PERFORM nextval('public.' || TG_TABLE_NAME || '_attempts'); RETURN new; END $$; ${names.map(counted).join(';\n')}`,
      tracked: names,
    });
    const twins = names.map((name) => simple(name, { place: t.int('place') }));
    await at.sync(twins);
    for (const name of names) {
      await at.target.query(`ALTER SEQUENCE ${name}_attempts RESTART`);
      await at.source.run(`UPDATE ${name} SET place = ${CHANGES[name].place}`);
    }
    result = await at.sync(twins);
  });

  describe.each(names.map((name) => [CHANGES[name].shows, name]))('that %s', (_, name) => {
    it('take attempts in proportion to their number', async () => {
      const attempts = await at.target.value(`SELECT last_value::int FROM ${name}_attempts`);
      expect(attempts).toBeGreaterThan(1);
      expect(attempts).toBeLessThanOrEqual(ROWS * ATTEMPTS_PER_ROW);
    });

    it('are each counted once', async () => {
      const { parked = 0 } = CHANGES[name];
      expect(resultFor(result, name)).toMatchObject({
        read: ROWS,
        inserted: 0,
        updated: ROWS - parked,
        deleted: 0,
        parked,
      });
      expect(await at.table(`${name} WHERE place <> id`)).toHaveLength(ROWS - parked);
    });
  });
});
