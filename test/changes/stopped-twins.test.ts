import { t } from 'twinsync';
import { beforeAll, describe, expect, it } from 'vitest';
import { resultFor, scene, simple, written } from '../cases/scene.js';
import { numbers } from '../support/numbers.js';
import { library } from './library.js';

describe('of twins that refer to each other', () => {
  let at;
  beforeAll(async () => {
    at = await library();
  });

  it('none starts over when a source column is widened, and only the value that does not fit is parked', async () => {
    await at.source.run(`ALTER TABLE author ALTER COLUMN name varchar(40)
      GO
      UPDATE author SET name = IIF(code = 'a', 'Annabella', 'Bobby'); INSERT book VALUES (3, 'Three', 'a')`);
    const result = await at.sync(at.twins);
    expect(written(result)).toEqual({ author: { updated: 1, parked: 1 }, book: { inserted: 1 } });
    expect(result.warnedScans).toEqual({});
    expect(await at.table('author', 'name')).toEqual(['Ann', 'Bobby']);
  });

  it('the child goes on when the parent stops, and only rows that need a new parent wait', async () => {
    await at.source.run(`EXEC sp_rename 'author.name', 'pen_name', 'COLUMN'
      GO
      INSERT author VALUES ('c', 'Cy'); INSERT book VALUES (4, 'Four', 'b'), (5, 'Five', 'c')`);
    const result = await at.sync(at.twins);
    expect(result.outcome).toBe('failed');
    expect(resultFor(result, 'author').problem?.message).toContain('name');
    expect(written(result).book).toEqual({ inserted: 1, parked: 1 });
    expect(await at.books()).toEqual(['1|a', '2|b', '3|a', '4|b']);
  });

  it('those rows are written when the parent is mended', async () => {
    await at.source.run(`EXEC sp_rename 'author.pen_name', 'name', 'COLUMN'
      GO
      UPDATE author SET name = 'Anna' WHERE code = 'a'`);
    expect(written(await at.sync(at.twins))).toEqual({
      author: { inserted: 1, updated: 1 },
      book: { inserted: 1 },
    });
    expect(await at.books()).toContain('5|c');
  });

  it('the parent goes on when the child stops, but keeps a row that the child still refers to', async () => {
    await at.target.query('ALTER TABLE book DROP title');
    await at.source.run(
      `INSERT author VALUES ('d', 'Di'); DELETE book WHERE id = 5; DELETE author WHERE code = 'c'`,
    );
    expect(written(await at.sync(at.twins))).toEqual({
      author: { inserted: 1, parked: 1 },
      book: { problem: 'TARGET_MISMATCH' },
    });
    expect(await at.books()).toContain('5|c');
  });
});

it('an allowance for a mass delete reaches only the twin named, not one that advances with it', async () => {
  const Batch = simple('batch');
  const twins = [Batch, simple('entry', { batchId: t.ref(() => Batch, 'batch').nullable() })];
  const { source, sync, lines } = await scene({
    source: `CREATE TABLE batch (id int PRIMARY KEY); INSERT batch SELECT n FROM ${numbers(1001)};
      CREATE TABLE entry (id int PRIMARY KEY, batch int); INSERT entry (id) SELECT id FROM batch`,
  });
  await sync(twins);
  await source.run('TRUNCATE TABLE entry; TRUNCATE TABLE batch');
  expect(written(await sync(twins, { twins: ['entry'], allowMassDelete: true }))).toEqual({
    batch: { problem: 'MASS_DELETE' },
    entry: { deleted: 1001 },
  });
  expect(await lines('SELECT count(*) FROM batch')).toEqual(['1001']);
});
