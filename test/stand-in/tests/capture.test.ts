import { describe, expect, it } from 'vitest';
import { createSource, enableCdc, waitForCapture } from '../../support/databases.js';
import { isAtLeast, probing, runsCdcTests } from './helpers.js';

const ORDER = 'ORDER BY __$start_lsn, __$command_id, __$seqval, __$operation';
const itInOrder = it.runIf(isAtLeast('2012'));
const [MIN, MAX] = [`sys.fn_cdc_get_min_lsn('dbo_t')`, 'sys.fn_cdc_get_max_lsn()'];

async function captured(columns: string, rows: string, changes: string) {
  const source = probing(await createSource());
  await source.run(`CREATE TABLE t (id int PRIMARY KEY, ${columns}); INSERT t VALUES ${rows}`);
  await enableCdc(source, ['t']);
  await source.run(changes);
  await waitForCapture(source);
  return source;
}

describe.runIf(runsCdcTests)('Change Data Capture', () => {
  itInOrder('withholds computed columns, and large values that did not change', async () => {
    const source = await captured(
      'n int, twice AS n * 2, old text, long varchar(max)',
      `(1, 1, 'o', 'l')`,
      'UPDATE t SET n = 2; DELETE t',
    );
    expect(await source.lines(`SELECT __$operation, n, twice, old, long FROM cdc.dbo_t_CT ${ORDER}`)).toEqual(
      ['3|1|NULL|NULL|NULL', '4|2|NULL|o|l', '1|2|NULL|NULL|l'],
    );
    expect(await source.errorOf('TRUNCATE TABLE t')).toBe(4711);
  });

  itInOrder('records a change of key as deletes, then inserts, which share sequence values', async () => {
    const source = await captured('n int', '(1, 0), (2, 0)', 'UPDATE t SET id = id + 1');
    expect(await source.lines(`SELECT __$operation, id FROM cdc.dbo_t_CT ${ORDER}`)).toEqual([
      '1|1',
      '1|2',
      '2|2',
      '2|3',
    ]);
    expect(
      await source.lines(
        'SELECT COUNT(DISTINCT __$seqval) AS s, COUNT(DISTINCT __$start_lsn) AS l FROM cdc.dbo_t_CT',
      ),
    ).toEqual(['2|1']);
  });

  it('keeps the columns of an instance, and allows two instances', async () => {
    const enable = (name) =>
      `EXEC sys.sp_cdc_enable_table N'dbo', N't', @role_name = NULL, @capture_instance = N'${name}'`;
    const source = await captured(
      'n int',
      '(1, 0)',
      `ALTER TABLE t ADD more int; ALTER TABLE t DROP COLUMN n\nGO\n${enable('second')}\nGO\nINSERT t VALUES (2, 5)`,
    );
    expect(
      await source.lines('SELECT id, n FROM cdc.dbo_t_CT UNION ALL SELECT id, more FROM cdc.second_CT'),
    ).toEqual(['2|NULL', '2|5']);
    expect(await source.errorOf(enable('third'))).toBe(22962);
  });

  it('looks idle while its job is stopped, and refuses a range that was cleaned up', async () => {
    const source = await captured('n int', '(1, 0)', 'UPDATE t SET n = 1');
    const read = (from) =>
      `DECLARE @from binary(10) = ${from}, @to binary(10) = ${MAX}; SELECT n FROM cdc.fn_cdc_get_all_changes_dbo_t(@from, @to, N'all')`;
    await source.run('EXEC sys.sp_cdc_stop_job; UPDATE t SET n = 2');
    expect(await source.lines(read(MIN))).toEqual(['1']);
    await source.run('EXEC sys.sp_cdc_start_job');
    await waitForCapture(source);
    expect(await source.lines(read(MIN))).toEqual(['1', '2']);
    const [first] = await source.lines(`SELECT CONVERT(varchar(22), ${MIN}, 1) AS lsn`);
    await source.run(
      `DECLARE @mark binary(10) = ${MAX}; EXEC sys.sp_cdc_cleanup_change_table N'dbo_t', @mark`,
    );
    expect([await source.lines(read(MIN)), await source.errorOf(read(first))]).toEqual([[], 313]);
  });
});
