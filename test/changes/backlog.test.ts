import { t } from 'twinsync';
import { beforeAll, describe, expect, it } from 'vitest';
import { has, scene, simple, written } from '../cases/scene.js';
import { numbers } from '../support/numbers.js';

/** A step holds about as many changes as a scan's range has rows. */
const stepsOf = (changes: number) => ({ tuning: { rangeRows: changes } });

describe.skipIf(!has('cdc'))('a CDC backlog', () => {
  it('is committed in several steps, none of which splits a source transaction', async () => {
    const Head = simple('head');
    const twins = [Head, simple('line', { headId: t.ref(() => Head, 'head') })];
    const COMMIT = 'committed_in bigint DEFAULT txid_current()';
    const { source, sync, rows } = await scene({
      source: 'CREATE TABLE head (id int PRIMARY KEY); CREATE TABLE line (id int PRIMARY KEY, head int)',
      target: `CREATE TABLE head (id int PRIMARY KEY, ${COMMIT});
        CREATE TABLE line (id int PRIMARY KEY, head_id int REFERENCES head, ${COMMIT})`,
      feed: 'cdc',
    });
    await sync(twins);
    for (const [id, lines] of [3, 3, 9, 1, 3, 3].entries()) {
      await source.run(`BEGIN TRAN; INSERT head VALUES (${id});
        INSERT line SELECT ${id} * 10 + n, ${id} FROM ${numbers(lines)}; COMMIT`);
    }
    expect(written(await sync(twins, stepsOf(4)))).toEqual({ head: { inserted: 6 }, line: { inserted: 22 } });

    const [[steps, split]] = await rows(`
      SELECT count(DISTINCT head.committed_in)::int AS steps,
        count(*) FILTER (WHERE line.committed_in <> head.committed_in)::int AS split
      FROM head JOIN line ON head_id = head.id`);
    expect(steps).toBeGreaterThan(2);
    expect(split).toBe(0);
  });
});

describe.skipIf(!has('cdc'))(
  "a reload that spans the steps of a CDC backlog keeps the application's data",
  () => {
    const [STEP, ROWS] = [20, 24];
    const Big = simple('big');
    const twins = [Big, simple('small', { bigId: t.ref(() => Big, 'big').nullable() })];
    const fillBig = `INSERT big (id) SELECT n FROM ${numbers(ROWS)}`;
    const fillSmall = 'INSERT small (id) VALUES (1), (2), (3)';
    let at;
    beforeAll(async () => {
      at = await scene({
        source: `CREATE TABLE big (id int PRIMARY KEY); CREATE TABLE small (id int PRIMARY KEY, big int);
        ${fillBig}; ${fillSmall}`,
        target: `CREATE TABLE big (id int PRIMARY KEY, note text);
        CREATE TABLE small (id int PRIMARY KEY, big_id int REFERENCES big, note text)`,
        feed: 'cdc',
      });
      await at.sync(twins);
    });

    // Each statement is a transaction of its own.
    it.each([
      ['where one statement deletes all rows', `DELETE big; ${fillBig}`],
      [
        'where the rows are deleted one by one',
        `${Array.from({ length: ROWS }, (_, id) => `DELETE big WHERE id = ${id + 1};`).join(' ')} ${fillBig}`,
      ],
      [
        "where a small table is empty while another table's changes end the step",
        `DELETE small; INSERT big SELECT 100 + n FROM ${numbers(ROWS)}; INSERT big VALUES (200); ${fillSmall}`,
      ],
      [
        'where the step that deletes the rows also brings more new ones',
        `DELETE big WHERE id <= 12; INSERT big SELECT 300 + n FROM ${numbers(ROWS)}; INSERT big SELECT n FROM ${numbers(12)}`,
      ],
    ])('%s', async (_, script) => {
      await at.target.query(`UPDATE big SET note = 'kept'; UPDATE small SET note = 'kept'`);
      await at.source.run(script);
      expect((await at.sync(twins, stepsOf(STEP))).outcome).toBe('synced');
      const kept = (table) => `(SELECT count(note) FROM ${table} WHERE id <= ${ROWS}) AS ${table}`;
      expect(await at.lines(`SELECT ${kept('big')}, ${kept('small')}`)).toEqual([`${ROWS}|3`]);
    });
  },
);
