import { t, twin } from 'twinsync';
import { expect, test } from 'vitest';
import { numbers } from '../support/numbers.js';
import { BOTH_WAYS, setUp, written } from '../sync/harness.js';

const Reading = twin('Reading', { source: 'dbo.reading', key: ['id'], fields: { id: t.int('id') } });

// Every fifth row is refused, so the good ones lie in 90 separate runs. Sequences count, since no rollback undoes them.
const WATCHED = `
  CREATE TABLE reading (id int PRIMARY KEY CHECK (id % 5 <> 0));
  CREATE SEQUENCE looks; CREATE SEQUENCE overflows;
  CREATE FUNCTION look() RETURNS trigger LANGUAGE plpgsql AS $$
  BEGIN
    PERFORM pg_stat_clear_snapshot();
    PERFORM nextval('looks'), CASE WHEN subxact_overflowed THEN nextval('overflows') END
      FROM pg_stat_get_backend_idset() backend, pg_stat_get_backend_subxact(backend)
      WHERE pg_stat_get_backend_pid(backend) = pg_backend_pid();
    RETURN NULL;
  END $$;
  CREATE TRIGGER look AFTER INSERT ON reading EXECUTE FUNCTION look()`;

test.for(BOTH_WAYS)(
  'many bad rows in one transaction do not overflow the cached subtransactions, with the feed %s',
  async (feed, { skip }) => {
    const { source, target, sync, rows } = await setUp({
      source: 'CREATE TABLE dbo.reading (id int PRIMARY KEY)',
      target: WATCHED,
      feed,
    });
    skip(!(await target.value(`SELECT to_regproc('pg_stat_get_backend_subxact')`)), 'needs Postgres 16');
    await sync([Reading]);
    await source.run(`INSERT INTO dbo.reading SELECT n FROM ${numbers(450)}`);

    expect(written(await sync([Reading]))).toEqual({ Reading: { inserted: 360, parked: 90 } });
    expect(await target.value('SELECT count(*)::int FROM reading')).toBe(360);
    expect(
      await rows('SELECT looks.is_called AS looked, overflows.is_called AS overflowed FROM looks, overflows'),
    ).toEqual([[true, false]]);
  },
);
